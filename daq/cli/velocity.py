"""`underlane velocity` and `underlane hyperbola`."""


def velocity() -> None:
    raise NotImplementedError


def hyperbola() -> None:
    raise NotImplementedError

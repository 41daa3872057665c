"""`underlane batch`."""


def batch() -> None:
    raise NotImplementedError

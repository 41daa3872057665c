"""`underlane export`."""


def export() -> None:
    raise NotImplementedError

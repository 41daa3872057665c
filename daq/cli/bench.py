"""`underlane bench`."""


def bench() -> None:
    raise NotImplementedError

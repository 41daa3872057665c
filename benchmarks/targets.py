"""A Markdown table of measurements, each beside the target it can miss."""

import sys


class Table:
    def __init__(self, *columns: str) -> None:
        self.missed = 0
        print(f"| {' | '.join(columns)} | Met |\n|{'---|' * (len(columns) + 1)}")

    def row(self, *cells: object, met: bool | None = None) -> None:
        """A row with no `met` is there for comparison and has no target."""
        self.missed += met is not None and not met
        word = "" if met is None else "yes" if met else "**no**"
        print(f"| {' | '.join(map(str, cells))} | {word} |", flush=True)

    def exit(self) -> None:
        sys.exit(1 if self.missed else 0)

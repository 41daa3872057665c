"""Reads the manual, for the tests that hold it to the code."""

from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(page, first_heading):
    """The cells of each row of the table whose first column has this heading."""
    text = (DOCS / page).read_text("utf-8")
    lines = text[text.index(f"\n| {first_heading} |") :].strip().split("\n\n")[0].splitlines()
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines[2:]]

"""HTML in which every string is text unless it is marked as `Html`."""

import html
import math
from collections.abc import Iterable, Sequence
from importlib import metadata, resources
from pathlib import Path

from daq.office.deliverables.writers.table import printable
from daq.storage.archive import replacing

MOST_ROWS = 1000
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class Html(str):
    __slots__ = ()


def tag(name: str, *children: str, kind: str = "") -> Html:
    inner = "".join(one if isinstance(one, Html) else html.escape(printable(one)) for one in children)
    opening = f'{name} class="{kind}"' if kind else name
    return Html(f"<{opening}>{inner}</{name}>")


def number(value: float | None, decimals: int = 0, signed: bool = False) -> str:
    if value is None or not math.isfinite(value):
        return ""
    signed = signed and round(float(value), decimals) != 0
    return f"{float(value):{'+' if signed else ''}z.{decimals}f}".replace("-", "\u2212")


def distance(length_m: float) -> str:
    return f"{length_m / 1e3:.2f} km" if length_m >= 1e4 else f"{round(length_m, 1):g} m"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count or 'No'} {one if count == 1 else many or one + 's'}"


def largest(count: int) -> str:
    return "It" if count == 1 else "The largest"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith("."))


def section(title: str, *children: str, kind: str = "") -> Html:
    return tag("section", tag("h2", title), *children, kind=kind)


def note(text: str) -> Html:
    return tag("p", text, kind="note")


def bullets(items: Iterable[str], kind: str = "") -> Html:
    found = [tag("li", item) for item in items]
    return tag("ul", *found, kind=kind) if found else Html()


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", value)) for name, value in pairs if value))


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], words: Sequence[int] = ()) -> Html:
    """Columns are set to the right, except those listed in `words`. An empty one is left out."""
    shown = [column for column in range(len(headings)) if any(row[column] for row in rows)]

    def line(name: str, cells: Sequence[str]) -> Html:
        return tag("tr", *(tag(name, cells[n], kind="words" if n in words else "") for n in shown))

    if not rows:
        return Html()
    body = tag("tbody", *(line("td", row) for row in rows[:MOST_ROWS]))
    more = [note(f"The first {MOST_ROWS} of {len(rows)} are listed.")] if len(rows) > MOST_ROWS else []
    return tag("div", tag("table", tag("thead", line("th", headings)), body), *more, kind="table")


def figure(svg: str, caption: str) -> Html:
    return tag("figure", Html(svg), tag("figcaption", caption))


def write_page(path: Path, road: str, subject: str, parts: Iterable[str]) -> None:
    style = (resources.files(__package__) / "style.css").read_text("utf-8")
    head = tag(
        "head",
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'),
        tag("title", f"{road}: {subject.lower()}"),
        tag("style", Html(style)),
    )
    header = tag("header", tag("p", subject), tag("h1", road))
    footer = tag(
        "footer", f"Written by Underlane {metadata.version('underlane')} from ground penetrating radar."
    )
    with replacing(path) as file:
        file.write(
            f'<!doctype html>\n<html lang="en">{head}{tag("body", header, *parts, footer)}</html>\n'.encode()
        )

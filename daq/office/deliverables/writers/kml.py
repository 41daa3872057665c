"""KML 2.2, coloured by one column."""

import html
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from daq.office.deliverables.colours import Scale
from daq.office.deliverables.writers.table import Table, printable
from daq.storage.archive import replacing

_CLASSES = 9
_UNKNOWN = "ff999999"


@dataclass(frozen=True, eq=False)
class Folder:
    name: str
    table: Table
    rows: np.ndarray
    column: str  # names each placemark and, with a scale, colours it
    scale: Scale | None = None
    visible: bool = True


def write_kml(path: Path, title: str, notes: list[str], folders: list[Folder]) -> None:
    with replacing(path) as file:
        file.writelines(line.encode() + b"\n" for line in _document(title, notes, folders))


def _balloon(lines: list[str]) -> str:
    """A viewer reads a description as HTML, so text is escaped for HTML and then again for XML."""
    return f"<description>{escape('<br>'.join(html.escape(printable(line)) for line in lines))}</description>"


def _style(name: str, colour: str, label: bool) -> str:
    # The default balloon would show the placemark's name as HTML.
    return (
        f'<Style id="{name}"><IconStyle><color>{colour}</color><scale>0.7</scale></IconStyle>'
        f"<LabelStyle><scale>{0.8 * label:g}</scale></LabelStyle>"
        f"<LineStyle><color>{colour}</color><width>6</width></LineStyle>"
        "<BalloonStyle><text>$[description]</text></BalloonStyle></Style>"
    )


def _document(title: str, notes: list[str], folders: list[Folder]) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
    yield f"<name>{escape(printable(title))}</name><open>1</open>{_balloon(notes)}<styleUrl>#plain</styleUrl>"
    yield _style("plain", "ff00d7ff", label=True) + _style("unknown", _UNKNOWN, label=False)
    scales = list(dict.fromkeys(folder.scale for folder in folders if folder.scale))
    for number, scale in enumerate(scales):
        for grade, rgb in enumerate(scale.classes(_CLASSES)):
            yield _style(f"s{number}c{grade}", "ff" + rgb[5:7] + rgb[3:5] + rgb[1:3], label=False)
    for folder in folders:
        yield from _folder(folder, f"s{scales.index(folder.scale)}" if folder.scale else "")
    yield "</Document></kml>"


def _folder(folder: Folder, style: str) -> Iterator[str]:
    table, scale, visibility = folder.table, folder.scale, f"<visibility>{folder.visible:d}</visibility>"
    yield f"<Folder><name>{escape(printable(folder.name))}</name>{visibility}"
    if scale:
        edges = np.linspace(scale.low, scale.high, _CLASSES + 1)
        key = [
            f'<font color="{rgb}">&#9632;</font> {edges[n]:.4g} to {edges[n + 1]:.4g}'
            for n, rgb in enumerate(scale.classes(_CLASSES))
        ]
        yield f"<description>{escape('<br>'.join([folder.column, *key]))}</description>"
    # Spreads and percentiles would triple the file; the other formats have them.
    shown = [name for name in table.columns if not any(part in name for part in ("_p1", "_p5", "_p9", "_sd"))]
    for row, shape in table.features(folder.rows):
        if not shape:
            continue
        cells = dict(zip(table.columns, row, strict=True))
        value, look = cells[folder.column], "plain"
        if scale and value is not None:
            grade = int(_CLASSES * (value - scale.low) / (scale.high - scale.low))
            look = f"{style}c{min(max(grade, 0), _CLASSES - 1)}"
        elif scale:
            look = "unknown"
        name = f"{cells['from_m']:.10g} to {cells['to_m']:.10g} m" if "from_m" in cells else str(value)
        lines = [f"{key}: {cells[key]}" for key in shown if cells[key] not in (None, "")]
        where = f"<coordinates>{' '.join(f'{x:.8f},{y:.8f}' for x, y in shape)}</coordinates>"
        where = (
            f"<Point>{where}</Point>"
            if table.points
            else f"<LineString><tessellate>1</tessellate>{where}</LineString>"
        )
        yield (
            f"<Placemark><name>{escape(name)}</name>{visibility}{_balloon(lines)}"
            f"<styleUrl>#{look}</styleUrl>{where}</Placemark>"
        )
    yield "</Folder>"

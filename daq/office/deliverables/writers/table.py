"""A table whose rows may each have a point or a line."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from processing.profiles.route import Route

Shape = list[list[float]]  # [longitude, latitude] of each vertex; empty where the position is unknown
_CHUNK = 2000
_VERTEX_M, _MOST_VERTICES = 5.0, 200
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    return _NOT_IN_XML.sub(" ", text)


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    columns: dict[str, np.ndarray]  # of floats, integers, or text as objects
    decimals: dict[str, int] = field(default_factory=dict)  # 3 where not given
    shapes: Callable[[np.ndarray], list[Shape]] | None = None  # of the given rows
    points: bool = False

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def _chunks(self, chosen: np.ndarray | None) -> Iterator[np.ndarray]:
        chosen = np.arange(len(self)) if chosen is None else chosen
        return (chosen[start : start + _CHUNK] for start in range(0, len(chosen), _CHUNK))

    def rows(self, chosen: np.ndarray | None = None) -> Iterator[tuple[Any, ...]]:
        """Plain values, with None for the unknown."""
        for chunk in self._chunks(chosen):
            yield from zip(*(self._plain(name, chunk) for name in self.columns), strict=True)

    def features(self, chosen: np.ndarray | None = None) -> Iterator[tuple[tuple[Any, ...], Shape]]:
        for chunk in self._chunks(chosen):
            yield from zip(
                self.rows(chunk), self.shapes(chunk) if self.shapes else [[]] * len(chunk), strict=True
            )

    def _plain(self, name: str, chunk: np.ndarray) -> list[Any]:
        values = self.columns[name][chunk]
        if values.dtype.kind == "f":
            rounded = (values.astype(float).round(self.decimals.get(name, 3)) + 0.0).astype(object)
            rounded[~np.isfinite(values)] = None
            return rounded.tolist()
        if values.dtype.kind == "i":
            return values.tolist()
        texts = {text: printable(text) for text in set(values.tolist())}
        return [texts[text] for text in values.tolist()]


def point_table(name: str, columns: dict[str, np.ndarray], degrees: np.ndarray) -> Table:
    def shapes(rows: np.ndarray) -> list[Shape]:
        return [[] if np.isnan(point).any() else [point[::-1].round(8).tolist()] for point in degrees[rows]]

    position = {"latitude": degrees[:, 0], "longitude": degrees[:, 1]}
    return Table(name, columns | position, dict.fromkeys(position, 8), shapes, points=True)


def lines_along(
    route: Route, from_m: np.ndarray, to_m: np.ndarray, place: np.ndarray
) -> Callable[[np.ndarray], list[Shape]]:
    """Each row's stretch of its own place's track, through the points where that is known."""

    def shapes(rows: np.ndarray) -> list[Shape]:
        chords = np.clip(np.ceil((to_m[rows] - from_m[rows]) / _VERTEX_M), 1, _MOST_VERTICES).astype(int)
        found: list[Shape] = [[] for _ in rows]
        for number, count in set(zip(place[rows].tolist(), chords.tolist(), strict=True)):
            at = np.flatnonzero((place[rows] == number) & (chords == count))
            lines = route.degrees(np.linspace(from_m[rows[at]], to_m[rows[at]], count + 1, axis=1), number)
            for row, line in zip(at.tolist(), lines[..., ::-1].round(8).tolist(), strict=True):
                known = [vertex for vertex in line if vertex[0] == vertex[0]]
                found[row] = known if len(known) > 1 else []
        return found

    return shapes

"""Which of the stated materials each measured layer is, and the moisture that follows from that."""

import itertools
from dataclasses import replace

import numpy as np

from processing.moisture.construction import JOIN, UNSTATED, Construction
from processing.moisture.relations import Relation
from processing.moisture.settings import MoistureSettings
from processing.survey.results import Flag, ScanResult, end_to_end

# A road is not built as drawn: a stated interface moves to a measured one this near, as a core's does.
NEAR_MM, NEAR_SHARE = 40.0, 0.3
LEAST_SHARE = 0.2  # of a layer's thickness, for a material to be in its name
_BOTTOMLESS_MM = 100.0  # with no bottom, a permittivity is that of about a wavelength below the top


class Namer:
    """Gives rows a number in `names`, which grows as it meets layers that hold several materials."""

    def __init__(self, construction: Construction, moisture: MoistureSettings) -> None:
        self._construction, self._moisture = construction, moisture
        self._extents_m = np.array([course.extent_m for course in construction.courses]).reshape(-1, 4)
        self._along_m = np.unique(self._extents_m[:, :2])
        self._across_m = np.unique(self._extents_m[:, 2:])
        self.names = [""]  # where nothing is stated
        self._relations: dict[str, Relation] = {}

    def relation(self, name: str) -> Relation:
        if name not in self._relations:
            self._relations[name] = self._construction.relation(name, self._moisture)
        return self._relations[name]

    def of_layers(self, rows: np.ndarray, chainage_m: np.ndarray, scan: np.ndarray) -> np.ndarray:
        """The rows of one scan and place come together, top first. A void has no name."""
        if not self._construction.courses:
            return np.zeros(len(rows), int)
        first = np.ones(len(rows), bool)
        first[1:] = (np.diff(scan) != 0) | (np.diff(rows["lateral_m"]) != 0)
        stack = np.cumsum(first) - 1
        position = np.arange(len(rows)) - np.flatnonzero(first)[stack]
        bottom_mm = np.full((int(first.sum()), position.max(initial=0) + 1), np.nan)
        bottom_mm[stack, position] = rows["depth_mm"]
        top_mm = np.fmax.accumulate(np.pad(bottom_mm[:, :-1], ((0, 0), (1, 0))), axis=1)
        found = self._name(chainage_m[first], rows["lateral_m"][first], top_mm, bottom_mm, bottom_mm)
        measured = np.isfinite(rows["depth_mm"]) | np.isfinite(rows["permittivity"])
        return found[stack, position] * (measured & (rows["flags"] & int(Flag.VOID) == 0))

    def of_subgrade(self, rows: np.ndarray, chainage_m: np.ndarray) -> np.ndarray:
        """Where the deepest interface goes unseen, what passes for subgrade is a course."""
        if not self._construction.courses:
            return np.zeros(len(rows), int)
        top_mm = np.nan_to_num(rows["depth_mm"].astype(float))[:, None]
        interfaces_mm = np.where(top_mm > 0, top_mm, np.nan)
        return self._name(chainage_m, rows["lateral_m"], top_mm, top_mm * np.nan, interfaces_mm)[:, 0]

    def _name(self, chainage_m: np.ndarray, lateral_m: np.ndarray, *depths_mm: np.ndarray) -> np.ndarray:
        """[stack, layer], from the same of tops, bottoms and measured interfaces."""
        # As the tables round them, so that a row on a boundary keeps its name when it is read again.
        chainage_m, lateral_m = chainage_m.round(4), lateral_m.astype(float).round(3)
        zone = np.searchsorted(self._along_m, chainage_m, "right") * (len(self._across_m) + 1)
        zone += np.searchsorted(self._across_m, lateral_m, "right")
        found = np.zeros(depths_mm[0].shape, int)
        for number, first in zip(*np.unique(zone, return_index=True), strict=True):
            materials, stated_mm = self._courses_at(chainage_m[first], lateral_m[first])
            held = _held(stated_mm, *(values[zone == number] for values in depths_mm))
            _, examples, kind = np.unique(held @ (1 << np.arange(len(materials))), True, True)
            numbers = np.array([self._number(materials[held[row]].tolist()) for row in examples])
            found[zone == number] = numbers[kind].reshape(-1, depths_mm[0].shape[1])
        return found

    def _courses_at(self, chainage_m: float, lateral_m: float) -> tuple[np.ndarray, np.ndarray]:
        """The materials from the top, and the depths between them."""
        spot_m, extents_m = np.array([chainage_m, lateral_m]), self._extents_m
        covering = np.flatnonzero(((extents_m[:, ::2] <= spot_m) & (spot_m < extents_m[:, 1::2])).all(axis=1))
        courses = [self._construction.courses[n] for n in covering]
        by_depth = {np.inf: UNSTATED} | {one.depth_mm or np.inf: one.material for one in courses}
        depths_mm = sorted(by_depth)
        return np.array([by_depth[depth_mm] for depth_mm in depths_mm], object), np.array(depths_mm[:-1])

    def _number(self, materials: list[str]) -> int:
        name = JOIN.join(dict.fromkeys(materials))
        if name == UNSTATED:
            return 0
        if name not in self.names:
            self.names.append(name)
        return self.names.index(name)

    def named(self, results: list[ScanResult]) -> list[ScanResult]:
        """With the materials' names, and by their relations. Rows with no name keep their moisture."""
        if not (results and self._construction.courses):
            return results
        chainage_m = np.array([result.stamp.chainage_m for result in results])
        layers, scan = end_to_end([result.layers for result in results])
        of_layers = self._apply(layers, self.of_layers(layers, chainage_m[scan], scan), scan, len(results))
        ground, scan = end_to_end([result.subgrade for result in results])
        of_ground = self._apply(ground, self.of_subgrade(ground, chainage_m[scan]), scan, len(results))
        return [
            replace(result, layers=upper, subgrade=lower, materials=(*names, *below))
            for result, (upper, names), (lower, below) in zip(results, of_layers, of_ground, strict=True)
        ]

    def _apply(
        self, rows: np.ndarray, numbers: np.ndarray, scan: np.ndarray, scans: int
    ) -> list[tuple[np.ndarray, list[str]]]:
        """Each scan's rows and their names."""
        rows = rows.copy()
        self.add_moisture(rows, numbers)
        edges = np.searchsorted(scan, np.arange(scans + 1)).tolist()
        names = [self.names[number] for number in numbers.tolist()]
        return [(rows[start:stop], names[start:stop]) for start, stop in itertools.pairwise(edges)]

    def add_moisture(self, rows: np.ndarray, numbers: np.ndarray) -> None:
        from processing.survey.moisture import change_relation  # the compiler is slow to load

        rows["flags"] &= ~np.uint32(Flag.MIXED_MATERIALS)
        for number in np.unique(numbers[numbers > 0]).tolist():
            name, chosen = self.names[number], numbers == number
            change_relation(rows, chosen, self.relation(name))
            if JOIN in name:
                rows["flags"][chosen] |= np.uint32(Flag.MIXED_MATERIALS)


def _held(
    stated_mm: np.ndarray, top_mm: np.ndarray, bottom_mm: np.ndarray, interfaces_mm: np.ndarray
) -> np.ndarray:
    """[stack and layer, course]: whether the layer holds enough of the course to be named after it."""
    moved_mm = np.tile(stated_mm, (len(top_mm), 1))
    if len(stated_mm):
        # A stated and a measured interface are one if each is the other's nearest, so pairs never cross.
        off_mm = np.nan_to_num(abs(interfaces_mm[:, :, None] - stated_mm), nan=np.inf)
        nearest = off_mm.argmin(axis=1)
        mutual = np.take_along_axis(off_mm.argmin(axis=2), nearest, 1) == np.arange(len(stated_mm))
        # Where all pair off and none is left over, there is less doubt which is which.
        one_for_one = mutual.all(axis=1) & (np.isfinite(interfaces_mm).sum(axis=1) == len(stated_mm))
        reach_mm = np.outer(1 + one_for_one, np.maximum(NEAR_MM, NEAR_SHARE * stated_mm))
        paired = mutual & (off_mm.min(axis=1) <= reach_mm)
        moved_mm[paired] = np.take_along_axis(interfaces_mm, nearest, 1)[paired]
    edges_mm = np.pad(moved_mm, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))[:, None]
    bounded = bottom_mm > top_mm
    bottom_mm = np.where(bounded, bottom_mm, top_mm + _BOTTOMLESS_MM)
    inside_mm = np.diff(np.clip(edges_mm, top_mm[..., None], bottom_mm[..., None]), axis=2)
    held = (inside_mm >= LEAST_SHARE * (bottom_mm - top_mm)[..., None]) & bounded[..., None]
    np.put_along_axis(held, inside_mm.argmax(axis=2)[..., None], True, 2)
    return held.reshape(-1, held.shape[2])

"""What one drive shows: its sections, its wet stretches, where to core, and its errors against cores."""

from collections import defaultdict

import numpy as np

from daq.office.deliverables.objects import objects_along, outline_m
from daq.office.deliverables.overlay import Overlay
from daq.office.deliverables.reduction import Results
from daq.storage.calibration_file import CoreRow
from processing.profiles import stretches
from processing.profiles.cores import match_core, suggest_cores
from processing.profiles.gradients import gradients
from processing.profiles.profile import Profile
from processing.profiles.sections import sections
from processing.profiles.statistics import runs
from processing.survey.buried import Buried

_CLEAR_M = 1.0  # between a suggested core and an object


class Assessment:
    def __init__(
        self,
        results: Results,
        cores: list[CoreRow],
        overlay: Overlay | None,
        min_section_m: float | None,
        wet_above_pct: float | None,
    ) -> None:
        self.results, self.profile, self.overlay = results, results.profile, overlay
        profile = self.profile
        self.min_section_m = min_section_m or min(max(round((profile.end_m - profile.start_m) / 10), 5), 100)
        self.wet_above_pct = wet_above_pct
        self.sections = sections(profile, self.min_section_m)
        self.wet = stretches.wet_stretches(profile, wet_above_pct)
        self.gradients = gradients(profile)
        self.voids = [
            void
            for void in results.drive.voids
            if max(void.from_m, void.to_m) >= profile.start_m and min(void.from_m, void.to_m) <= profile.end_m
        ]
        self.objects = objects_along(results)
        self.sites = suggest_cores(profile, self.sections, self.wet, _keep_off(profile, self.objects or []))
        self.cores = _against_cores(profile, cores)
        inside = np.zeros(profile.count, bool)
        for stretch in self.wet:
            inside[stretch.start : stretch.stop] = True
        self.wet_m = [(profile.edge_m(start), profile.edge_m(stop)) for start, stop in runs(inside)]


def _keep_off(profile: Profile, objects: list[Buried]) -> np.ndarray:
    """[cell, place] that are too near an object to drill. A mesh may be cored, and may run all the way."""
    near = np.zeros((profile.count, len(profile.places_m)), bool)
    for one in objects:
        if one.kind != "mesh":
            corners_m = outline_m(one, profile.direction)
            (from_m, left_m), (to_m, right_m) = (
                corners_m.min(axis=0) - _CLEAR_M,
                corners_m.max(axis=0) + _CLEAR_M,
            )
            first, last = (max(int((at_m - profile.start_m) / profile.cell_m), 0) for at_m in (from_m, to_m))
            near[first : last + 1] |= (profile.places_m >= left_m) & (profile.places_m <= right_m)
    return near


def _against_cores(profile: Profile, cores: list[CoreRow]) -> list[tuple[CoreRow, int | str]]:
    holes = defaultdict(list)
    for core in sorted(cores, key=lambda core: (core.chainage_m, core.lateral_m, core.layer)):
        holes[core.chainage_m, core.lateral_m].append(core)
    return [
        pair
        for hole, own in holes.items()
        for pair in zip(own, match_core(profile, *hole, [core.depth_mm for core in own]), strict=True)
    ]

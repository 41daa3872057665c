"""What the report says of road with no layer, or that may lack one."""

import bisect
from dataclasses import dataclass, field

import numpy as np

from daq.office.deliverables.pages.charts import sides
from daq.office.deliverables.pages.markup import MOST_ROWS, Html, distance, note, number, table, tag
from daq.office.deliverables.reduction import Results
from daq.storage.results import folder as names
from daq.storage.results.remarks import Remark, explanation
from processing.profiles.patches import patches
from processing.profiles.profile import Profile
from processing.profiles.statistics import runs

_HOLE_M = 2.0


@dataclass
class _Stretch:
    from_m: float
    to_m: float
    why: str
    places_m: set[float] = field(default_factory=set)  # none for all of them
    depths_mm: list[float] = field(default_factory=list)

    def cells(self, places: int) -> list[str]:
        where = sides(self.places_m) if 0 < len(self.places_m) < places else "all"
        depths_mm = [depth_mm for depth_mm in self.depths_mm if np.isfinite(depth_mm)]
        depths = " to ".join(dict.fromkeys(number(pick(depths_mm)) for pick in (min, max) if depths_mm))
        ends = number(self.from_m, 1), number(self.to_m, 1)
        return [*ends, distance(self.to_m - self.from_m), depths, where * (places > 1), self.why]


def _ends_m(remark: Remark, profile: Profile) -> tuple[float, float]:
    """Each scan stands for the road halfway to the next."""
    from_m, to_m = remark.span_m
    half_m = (to_m - from_m) / max(remark.scans - 1, 1) / 2
    ends_m = np.clip([from_m - half_m, to_m + half_m], profile.start_m, profile.end_m)
    return float(ends_m[0]), float(ends_m[1])


def _stretches(results: Results, no_layer: bool) -> list[_Stretch]:
    """Places that share a stretch share a row, as do those of one patch on a map."""
    found: dict[tuple[int, int, str], _Stretch] = {}
    own = [one for one in results.remarks if one.no_layer == no_layer]
    spans = [(one.reason, one.lateral_m, one.first_scan, one.first_scan + one.scans) for one in own]
    for patch in patches(spans):
        parts = [own[n] for n in patch]
        key = parts[0].first_scan, max(spans[n][3] for n in patch), parts[0].reason
        ends_m = [end_m for one in parts for end_m in _ends_m(one, results.profile)]
        stretch = found.setdefault(key, _Stretch(min(ends_m), max(ends_m), parts[0].explanation))
        stretch.places_m |= {round(one.lateral_m, 2) for one in parts}
        stretch.depths_mm += [depth_mm for one in parts for depth_mm in (one.depth_mm, one.deepest_mm)]
    return list(found.values())


def _lost(results: Results) -> list[_Stretch]:
    profile, lost = results.profile, []
    for gap in results.drive.gaps:
        ends_m = sorted(at_m for at_m in (gap.from_m, gap.to_m) if at_m is not None)
        if ends_m and ends_m[-1] >= profile.start_m and ends_m[0] <= profile.end_m:
            lost.append(_Stretch(ends_m[0], ends_m[-1], f"{gap.scans} lost: {gap.cause}"))
    return lost


def _unstated(results: Results, stated: list[_Stretch]) -> list[_Stretch]:
    """Road with no result that neither a remark nor a loss accounts for."""
    profile = results.profile
    empty, middles_m = profile.quality().max(axis=1) == 0, profile.chainage_m.tolist()
    for one in stated:
        empty[bisect.bisect(middles_m, one.from_m - 1) : bisect.bisect(middles_m, one.to_m + 1)] = False
    why = "Not scanned" if (results.folder / names.REMARKS).exists() else "no layer found"
    holes = [_Stretch(profile.edge_m(start), profile.edge_m(stop), why) for start, stop in runs(empty)]
    return [one for one in holes if one.to_m - one.from_m >= _HOLE_M]


def _table(results: Results, heading: str, stretches: list[_Stretch]) -> list[Html]:
    if not stretches:
        return []
    longest = sorted(stretches, key=lambda one: one.from_m - one.to_m)[:MOST_ROWS]
    places = len(results.profile.places_m)
    rows = [one.cells(places) for one in sorted(longest, key=lambda one: (one.from_m, one.to_m))]
    headings = ["From, m", "To, m", "Length", "Depth, mm", "Place", "Reason"]
    parts = [tag("h3", heading), table(headings, rows, words=[4, 5])]
    if len(stretches) > len(longest):
        where = f"{names.REMARKS} and {names.SUMMARY} have them all"
        parts.append(note(f"The longest {len(longest)} of {len(stretches)} are listed; {where}."))
    return parts


def tables(results: Results) -> list[Html]:
    stated = _stretches(results, no_layer=True) + _lost(results)
    return [
        *_table(results, "Gaps", stated + _unstated(results, stated)),
        *_table(results, "Where a layer may be missing", _stretches(results, no_layer=False)),
    ]


def findings(results: Results) -> list[str]:
    """A sentence for each reason that holds over a metre or more."""
    lines = []
    for no_layer, opening in ((True, "No layer was found"), (False, "A layer may be missing")):
        own = [one for one in results.remarks if one.no_layer == no_layer]
        for reason in sorted({one.reason for one in own}):
            length_m = _length_m([_ends_m(one, results.profile) for one in own if one.reason == reason])
            where = " at one place or more" * (len(results.profile.places_m) > 1)
            if length_m >= 1:
                lines.append(f"{opening}{where} over {distance(length_m)}: {explanation(reason).lower()}.")
    return lines


def _length_m(spans_m: list[tuple[float, float]]) -> float:
    """Of the road that any of them covers."""
    length_m, reached_m = 0.0, -np.inf
    for from_m, to_m in sorted(spans_m):
        length_m += max(to_m - max(from_m, reached_m), 0)
        reached_m = max(reached_m, to_m)
    return length_m

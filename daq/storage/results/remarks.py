"""remarks.csv: the stretches where a place has no layer or may lack one, each with its reason.

A row never crosses a multiple of BLOCK_M, so the table grows as the drive goes and little is held back.
Its rows depend on the scans alone, not on how they were divided among calls or among a batch's workers.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from daq.configuration.tables.headings import Column
from daq.configuration.tables.sheet import read_sheet
from daq.errors import UserError
from daq.storage.results import folder as names
from processing.survey.results import Reason, ScanResult
from processing.survey.scan import Stamp

BLOCK_M = 10.0
MOST_HELD = 10_000  # rows of one block, which only scans that share a chainage can reach
WARN_SHARE = 0.1  # of a drive with no layer
COLUMNS = (
    *("from_m", "to_m", "lateral_m", "reason", "no_layer", "depth_mm", "deepest_mm", "time_ns"),
    *("first_scan", "scans", "explanation", "version"),
)
_WORDS, _MAY_BE_EMPTY = ("reason", "no_layer", "explanation"), COLUMNS[5:8]
_HEADER = ",".join(COLUMNS) + "\n"
_ROW = re.compile(
    r"(-?\d{1,12}\.\d{3,4},){3}\w+,(yes|no),((-?\d+(\.\d+)?)?,){3}-?\d{1,15},\d{1,15},[^,]*,\d+\n"
)
_HALF_ROW = re.compile(r"-?(\d+(\.\d*(,[-\w. ]*){0,10},?)?)?\0*")
_EXPLANATIONS = {reason.label: reason.explanation for reason in Reason}


@dataclass(slots=True)
class Remark:
    """One reason at one place, over consecutive scans. Unknown is NaN."""

    from_m: float  # of the first scan and the last, in the order driven
    to_m: float
    lateral_m: float
    reason: str
    no_layer: bool  # false where the place has layers, and only another may be missing
    depth_mm: float  # the least over the stretch, the greatest, and the earliest time
    deepest_mm: float
    time_ns: float
    first_scan: int
    scans: int

    @property
    def explanation(self) -> str:
        return explanation(self.reason)

    @property
    def span_m(self) -> tuple[float, float]:
        return min(self.from_m, self.to_m), max(self.from_m, self.to_m)

    def extend(self, more: "Remark") -> None:
        self.to_m, self.scans = more.to_m, self.scans + more.scans
        self.depth_mm = _known(min, self.depth_mm, more.depth_mm)
        self.deepest_mm = _known(max, self.deepest_mm, more.deepest_mm)
        self.time_ns = _known(min, self.time_ns, more.time_ns)

    def line(self) -> str:
        cells = [
            *(_cell(self.from_m, 4), _cell(self.to_m, 4), _cell(self.lateral_m, 3)),
            *(self.reason, "yes" if self.no_layer else "no"),
            *(_cell(self.depth_mm, 0), _cell(self.deepest_mm, 0), _cell(self.time_ns, 2)),
            *(self.first_scan, self.scans, self.explanation, names.REMARKS_VERSION),
        ]
        return ",".join(map(str, cells)) + "\n"


def explanation(reason: str) -> str:
    """A reason from a later version has only its name."""
    return _EXPLANATIONS.get(reason, reason.replace("_", " ").capitalize())


def _known(choose: Callable[[float, float], float], one: float, other: float) -> float:
    return other if math.isnan(one) else one if math.isnan(other) else choose(one, other)


def _cell(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if math.isfinite(value) else ""


def _block(chainage_m: float) -> float:
    return round(chainage_m, 4) // BLOCK_M


def _order(remark: Remark) -> tuple[int, float, str]:
    return remark.first_scan, remark.lateral_m, remark.reason


class _Joiner:
    """Joins each remark to the first of its kind that ends at the scan before."""

    def __init__(self) -> None:
        self.remarks: list[Remark] = []
        self._open: dict[tuple[float, str, bool, int], list[Remark]] = {}  # by kind and next scan

    def add(self, remark: Remark) -> None:
        kind = remark.lateral_m, remark.reason, remark.no_layer
        waiting = self._open.pop((*kind, remark.first_scan), [])
        # Scans are numbered straight through a pause, so a long step between two is road not scanned.
        if waiting and abs(remark.from_m - waiting[0].to_m) <= BLOCK_M:
            waiting[0].extend(remark)
            remark = waiting.pop(0)
        else:
            self.remarks.append(remark)
        if waiting:
            self._open[*kind, waiting[0].first_scan + waiting[0].scans] = waiting
        self._open.setdefault((*kind, remark.first_scan + remark.scans), []).append(remark)


class RemarkTable:
    def __init__(self, path: Path) -> None:
        # Not truncated, like the other tables: a restarted chain writes the same bytes over what is there.
        path.touch()
        self._file = path.open("r+b")
        self._put(_HEADER)
        self._held, self._block = _Joiner(), math.nan
        # Places of scans, by reason and by how many places those scans have.
        self._no_layer: Counter[tuple[str, int]] = Counter()
        self._may_lack: Counter[tuple[str, int]] = Counter()

    def write(self, results: Iterable[ScanResult]) -> None:
        for run in _runs(results):
            first, last = run[0].stamp, run[-1].stamp
            self._enter(first.chainage_m)
            if not len(run[0].remarks):
                continue
            layered_m = run[0].layers["lateral_m"][np.isfinite(run[0].layers["depth_mm"])].tolist()
            reasons: dict[float, set[Reason]] = {}
            for lateral_m, reason, depth_mm, time_ns in run[0].remarks.tolist():
                reasons.setdefault(lateral_m, set()).add(Reason(reason))
                where = first.chainage_m, last.chainage_m, lateral_m
                why = Reason(reason).label, lateral_m not in layered_m
                self._held.add(Remark(*where, *why, depth_mm, depth_mm, time_ns, first.number, len(run)))
            places = len({*layered_m, *reasons})
            for lateral_m, own in reasons.items():
                if lateral_m in layered_m:
                    self._may_lack.update({(reason.label, places): len(run) for reason in own})
                else:
                    self._no_layer[min(own).label, places] += len(run)

    def add(self, remark: Remark) -> None:
        """A row of another table, to join tables end to end. It is not counted in the figures."""
        self._enter(remark.from_m)
        self._held.add(remark)

    def figures(self, places: int) -> dict[str, dict[str, int]]:
        """Places of scans, by reason. A place with no layer counts once, under the first of its reasons.

        An array's first pulse can change its places, so every scan counts as if it had this many.
        """
        return {
            "no_layer": _by_reason(self._no_layer, places),
            "layer_may_be_missing": _by_reason(self._may_lack, places),
        }

    def position(self) -> Any:
        """How far the table has got, with the rows held back, for `go_to`."""
        return self._file.tell(), self._held, self._block, self._no_layer, self._may_lack

    def go_to(self, position: Any) -> None:
        offset, self._held, self._block, self._no_layer, self._may_lack = position
        self._file.seek(offset)

    def close(self) -> None:
        self._flush()
        self._file.close()

    def _enter(self, chainage_m: float) -> None:
        if _block(chainage_m) != self._block or len(self._held.remarks) >= MOST_HELD:
            self._flush()
            self._block = _block(chainage_m)

    def _flush(self) -> None:
        if self._held.remarks:
            held, self._held = self._held, _Joiner()
            self._put("".join(remark.line() for remark in sorted(held.remarks, key=_order)))

    def _put(self, text: str) -> None:
        self._file.write(text.encode())
        self._file.flush()


def _by_reason(counts: Counter[tuple[str, int]], places: int) -> dict[str, int]:
    found: Counter[str] = Counter()
    for (reason, own_places), count in sorted(counts.items()):
        found[reason] += math.ceil(count * places / own_places)
    return dict(found)


def _follows(one: Stamp, other: Stamp) -> bool:
    return other.number == one.number + 1 and _block(other.chainage_m) == _block(one.chainage_m)


def _runs(results: Iterable[ScanResult]) -> Iterator[list[ScanResult]]:
    """Consecutive scans of one block that share their remarks, as a station's do."""
    run: list[ScanResult] = []
    for result in results:
        if run and not (
            result.remarks is run[-1].remarks
            and (not len(result.remarks) or _follows(run[-1].stamp, result.stamp))
        ):
            yield run
            run = []
        run.append(result)
    if run:
        yield run


def read_remarks(folder: Path) -> Iterator[Remark]:
    """Row by row, in the order written. A folder from before the table existed has none."""
    path = folder / names.REMARKS
    if not path.is_file():
        return
    for row in _as_written(path) if _is_as_written(path) else _resaved(path):
        if row["version"] > names.REMARKS_VERSION:
            raise UserError(f"{path} was written by a later version; upgrade Underlane")
        row |= {"no_layer": row["no_layer"].lower() == "yes"} | {
            name: int(row[name]) for name in COLUMNS[8:10]
        }
        yield Remark(*(row[name] for name in COLUMNS[:10]))


def _whole_lines(path: Path) -> Iterator[str]:
    """Without the half row of a run that is going."""
    with path.open(encoding="ascii", errors="replace", newline="") as file:
        yield from (line for line in iter(lambda: file.readline(4096), "") if not _HALF_ROW.fullmatch(line))


def _is_as_written(path: Path) -> bool:
    lines = _whole_lines(path)
    return next(lines, _HEADER) == _HEADER and all(map(_ROW.fullmatch, lines))


def _as_written(path: Path) -> Iterator[dict[str, Any]]:
    for line in itertools.islice(_whole_lines(path), 1, None):
        cells = zip(COLUMNS, line.split(","), strict=True)
        yield {name: cell if name in _WORDS else float(cell or "nan") for name, cell in cells}


def _resaved(path: Path) -> Iterator[dict[str, Any]]:
    """A table that a spreadsheet has sorted or saved."""
    sheet = read_sheet(path, [Column((name,), name not in _WORDS, name != "explanation") for name in COLUMNS])
    for name in sheet.numbers.keys() - _MAY_BE_EMPTY:
        if (empty := np.isnan(sheet.numbers[name])).any():
            raise UserError(
                f"{sheet.where(int(empty.argmax()))} has no {name}; fill it in, or delete the row"
            )
    columns = {name: values.tolist() for name, values in sheet.numbers.items()} | sheet.texts
    for row in np.argsort(sheet.numbers["first_scan"], kind="stable").tolist():
        yield {name: values[row] for name, values in columns.items()}


def whole_stretches(remarks: Iterable[Remark]) -> list[Remark]:
    """The table's rows, joined across its blocks."""
    joiner = _Joiner()
    for remark in remarks:
        joiner.add(replace(remark))
    return joiner.remarks


def no_layer_words(summary: dict[str, Any]) -> tuple[float, str]:
    """From a summary: the share of the places of scans that have no layer, and why, in a clause."""
    counts = Counter(summary.get("no_layer") or {})
    total = max(summary.get("scans_solved", 0) * summary.get("places", 1), 1)
    why = [f"{explanation(reason).lower()} ({_percent(n / total)})" for reason, n in counts.most_common(3)]
    share = counts.total() / total
    return share, f"{_percent(share)} of the drive has no layer: {'; '.join(why)}"


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.01 else "under 1 %"

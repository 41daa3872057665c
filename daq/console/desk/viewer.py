"""A finished drive, a results folder or a radar file, answered a screenful at a time."""

import math
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator
from starlette.routing import BaseRoute

from daq.configuration.loader import validate
from daq.console.desk import remarks
from daq.console.desk.edits import Edits
from daq.console.desk.image import Image
from daq.console.desk.layers import SAME_M, Results, read_summary
from daq.console.desk.scans import Scans
from daq.console.pictures import Array, at_place
from daq.console.server import call
from daq.errors import UserError
from daq.solving.radar import radar_of_survey
from daq.storage.opening import open_survey, split_part
from daq.storage.recording.drive import Drive
from daq.storage.results import folder as names
from daq.storage.survey import Survey
from processing.settings import ChainSettings, Seed

MAX_COLUMNS = 600
_ROUTE_POINTS = 300
# What `process` was given that its settings do not hold.
_KEPT_OPTIONS = ("--air", "--plate", "--height-m", "--separation-m", "--spacing-m")
_MAX_LISTED = 10_000  # gaps, and marks

Chainage = Annotated[float, Field(ge=-1e9, le=1e9)]


class Nothing(BaseModel):
    pass


class Span(BaseModel):
    from_m: Chainage
    to_m: Chainage

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.to_m < self.from_m + 1e-3:
            raise ValueError("to_m must be above from_m")
        return self


class Look(Span):
    channel: int = Field(0, ge=0)
    place: int = Field(0, ge=0)
    original: bool = False  # leave out what has been reprocessed


class SeedChange(BaseModel):
    add: Seed | None = None
    remove: Seed | None = None


def _find_source(folder: Path, summary: dict[str, Any]) -> Path | None:
    """The summary names it as it was typed, perhaps from another folder or on another computer."""
    if Drive.recognises(folder):
        return folder
    if not isinstance(named := summary.get("source"), str):
        return None
    above = folder.resolve().parents
    tries = [*(parent / named for parent in above), Path(named), above[0] / PureWindowsPath(named).name]
    return next(
        (path for path in tries if split_part(path)[0].exists() and path.resolve() != folder.resolve()), None
    )


def _bins(from_m: float, to_m: float, most: int) -> tuple[np.ndarray, np.ndarray, float]:
    """On a fixed grid, so that panning shows the same scans. It lies between the tables' round chainages."""
    step_m = 1e-3 * 2 ** max(math.ceil(math.log2(1e3 * (to_m - from_m) / most)), 0)
    edges_m = np.arange(math.floor(from_m / step_m) - 1, math.ceil(to_m / step_m) + 2) * step_m - 5e-5
    return edges_m[:-1], edges_m[1:], step_m


class Viewer:
    def __init__(
        self,
        path: Path,
        source: Path | None = None,
        edits: Path | None = None,
        calibration: Path | None = None,
    ) -> None:
        solved = (path / names.LAYERS).is_file()
        self._summary = summary = read_summary(path) if solved else {}
        self._image = Image(path)
        volume = self._image.volume
        self._image_alone = bool(volume) and not (solved or source or Drive.recognises(path))
        if not (source or self._image_alone):
            source = _find_source(path, summary) if solved else path
        self._source = source
        self._survey: Survey | None = open_survey(source) if source else None
        self._results = Results(path) if solved else None
        self._remarked = (path / names.REMARKS).is_file()
        self._given = {n: value for n, value in summary.get("options", {}).items() if n in _KEPT_OPTIONS}
        if calibration:
            self._given["--calibration"] = calibration.resolve()
        if self._survey and "--spacing-m" in self._given:
            self._survey.respace(float(self._given["--spacing-m"]))
        self._scans = Scans(self._survey) if self._survey else None
        self._name = summary.get("road") or (self._drive and self._drive.setup.road) or path.resolve().name
        settings = self._survey.settings if self._survey else ChainSettings()
        if "settings" in summary:
            settings = validate(ChainSettings, summary["settings"], str(path / names.SUMMARY))
        beside = path / "edits" if path.is_dir() else path.with_name(f"{path.name}.edits")
        self.edits = Edits((edits or beside).resolve(), settings)

        solved_m = self._results.range_m if self._results else None
        range_m = self._survey.chainage_range_m if self._survey else solved_m
        range_m = range_m or (volume["range_m"] if volume else None)
        if range_m is None:
            raise UserError(
                f"{path} has no layers, and its radar file was not found; name that with --source"
            )
        if solved_m and (solved_m[0] < range_m[0] - 0.01 or solved_m[1] > range_m[1] + 0.01):
            raise UserError(f"{source} does not cover the results in {path}; name their own with --source")
        self._range_m, self._solved_m = range_m, solved_m
        self._sample = self._results_in(*_bins(range_m[0], range_m[1] + 1e-3, _ROUTE_POINTS)[:2], False)
        places_m = {row["lateral_m"] for result in self._sample for row in result["layers"]}
        self._places_m = sorted(
            places_m | set(self._remarks_in(-np.inf, np.inf, False)["lateral_m"].tolist())
        )
        self._array = None
        if survey := self._survey:
            settings = radar_of_survey(survey).suited(settings)
            self._array = Array(survey.geometry, survey.dt_ns, survey.samples, settings, self._places_m)
            self._places_m = self._array.places_m

    @property
    def _drive(self) -> Drive | None:
        return self._survey if isinstance(self._survey, Drive) else None

    def routes(self) -> list[BaseRoute]:
        return [
            call("/about", Nothing, self.about),
            call("/stretch", Look, self.stretch),
            call("/scan", Look, self.scan),
            call("/edits", Nothing, lambda _: self.edits.state()),
            call("/seeds", SeedChange, self._change_seeds),
            call("/reprocess", Span, self._reprocess),
            call("/cancel", Nothing, self._cancel),
            *self._image.routes(),
        ]

    def warnings(self) -> list[str]:
        if self._survey:
            return self._survey.warnings() + self._image.warnings
        if self._image_alone:
            return self._image.warnings
        named = self._summary.get("source", "the radar file")
        return [
            f"{named} was not found, so there is no radargram; name it with --source",
            *self._image.warnings,
        ]

    def about(self, _: Nothing) -> dict[str, Any]:
        facts = self._drive.describe() if self._drive else self._summary
        measured = self._summary.get("distance_known", not self._survey or self._survey.distance_known)
        places = [{"lateral_m": at_m, "channel": 0} for at_m in self._places_m or [0.0]]
        return {
            "name": self._name,
            "source": self._survey and self._survey.path.resolve().name,
            "unit": "m" if measured else "tr",
            "no_editing": self._why_no_editing(),
            "range_m": self._range_m,
            "solved_m": self._solved_m,
            "rising": self._rising(),
            "array": self._array.describe() if self._array else {"places": places, "channels": []},
            "route": self._route() or (self._image.volume or {}).get("route", []),
            "scans_lost": facts.get("scans_lost", 0),
            "gaps": facts.get("gaps", [])[:_MAX_LISTED],
            "marks": facts.get("marks", [])[:_MAX_LISTED],
            "warnings": self.warnings(),
            "volume": self._image.volume,
            "objects": self._image.objects,
        }

    def _rising(self) -> bool:
        if self._scans:
            return self._scans.rising
        if self._results:
            return self._results.layers.rising
        return not self._image.volume or self._image.volume["rising"]

    def _route(self) -> list[tuple[float, ...]]:
        points = [(r["chainage_m"], r["latitude"], r["longitude"]) for r in self._sample]
        if self._scans:
            low_m, high_m, _ = _bins(self._range_m[0], self._range_m[1] + 1e-3, _ROUTE_POINTS)
            points = [found[:3] for found in self._scans.last_in(low_m, high_m, slice(0)).values()]
        return [point for point in points if None not in point]

    def _results_in(self, low_m: np.ndarray, high_m: np.ndarray, original: bool) -> list[dict[str, Any]]:
        """The newest try at each stretch lies over the earlier ones."""
        found = self._results.last_in(low_m, high_m) if self._results else {}
        for stretch in () if original else self.edits.stretches:
            if stretch.from_m <= high_m[-1] and stretch.to_m >= low_m[0]:
                within = stretch.from_m - SAME_M, stretch.to_m + SAME_M
                found = {n: r for n, r in found.items() if not within[0] <= r["chainage_m"] <= within[1]}
                found |= stretch.results.last_in(low_m, high_m)
        return [found[number] for number in sorted(found)]

    def _remarks_in(self, from_m: float, to_m: float, original: bool) -> np.ndarray:
        """With the tries laid over them in the same way."""
        found = remarks.within(
            self._results.remarks if self._results else np.empty(0, remarks.ROW), from_m, to_m
        )
        for stretch in () if original else self.edits.stretches:
            before = remarks.within(found, -np.inf, stretch.from_m - SAME_M)
            after = remarks.within(found, stretch.to_m + SAME_M, np.inf)
            found = np.concatenate([before, remarks.within(stretch.results.remarks, from_m, to_m), after])
        return found

    def _place_m(self, look: Look) -> float:
        places_m = self._places_m or [0.0]
        channels = self._survey.geometry.channels if self._survey else 1
        if look.place >= len(places_m) or look.channel >= channels:
            raise UserError(f"choose a place below {len(places_m)} and a channel below {channels}")
        return places_m[look.place]

    def stretch(self, look: Look) -> dict[str, Any]:
        """At most MAX_COLUMNS scans, however long the stretch."""
        place_m = self._place_m(look)
        low_m, high_m, step_m = _bins(look.from_m, look.to_m, MAX_COLUMNS)
        results, traces = self._results_in(low_m, high_m, look.original), []
        if self._scans and (array := self._array):
            found = self._scans.last_in(low_m, high_m, slice(look.channel, look.channel + 1))
            traces = [
                array.trace(scan.traces[0]) | {"chainage_m": scan.chainage_m} for scan in found.values()
            ]
            for result in results:  # where each reflection lies on this channel, whatever its offset
                arrivals_ns = array.arrivals_ns(result["layers"], place_m)
                for row in at_place(result["layers"], place_m):
                    if row["layer"] in arrivals_ns:
                        row["time_ns"] = round(float(arrivals_ns[row["layer"]][look.channel]), 3)
            spacing_m = self._scans.spacing_m
        else:
            steps_m = np.diff([result["chainage_m"] for result in results])
            spacing_m = float(steps_m.min()) if len(steps_m) else 0.0
        noted = self._remarks_in(low_m[0], high_m[-1], look.original)
        for result in results:
            self._add_places(result, noted)
        return {
            "remarks": remarks.shown(noted[np.abs(noted["lateral_m"] - place_m) < 2e-3], step_m),
            "traces": traces,
            "results": results,
            "step_m": max(step_m, spacing_m),
            "every": round(step_m / spacing_m) if self._scans and spacing_m else None,
        }

    def _add_places(self, result: dict[str, Any], noted: np.ndarray) -> None:
        """A scan has a layer or a remark at each of its places."""
        if self._remarked:
            at_m = result["chainage_m"]
            here = (noted["from_m"] <= at_m + SAME_M) & (noted["to_m"] >= at_m - SAME_M)
            layered_m = {row["lateral_m"] for row in result["layers"]}
            result["places_m"] = sorted(layered_m | set(noted["lateral_m"][here].tolist()))

    def scan(self, look: Look) -> dict[str, Any]:
        """The gathers and the result of the last scan in a short span."""
        place_m, span_m = self._place_m(look), (np.array([look.from_m]), np.array([look.to_m]))
        found = self._scans.last_in(*span_m, slice(None)).get(0) if self._scans else None
        if found:
            span_m = np.array([found.chainage_m - SAME_M]), np.array([found.chainage_m + SAME_M])
        result = next(iter(self._results_in(*span_m, look.original)), None)
        stated = self._remarks_in(span_m[0][0], span_m[1][0], look.original)
        noted = remarks.shown(stated, 1.0)
        if result or noted:
            nothing: dict[str, Any] = {
                "chainage_m": (look.from_m + look.to_m) / 2,
                "layers": [],
                "subgrade": [],
            }
            result = (result or nothing) | {"remarks": noted}
            self._add_places(result, stated)
        if not (found and self._array):
            return {"result": result, "gathers": None}
        gathers = self._array.gathers(found.traces, result["layers"] if result else [], place_m)
        place = {"chainage_m": found.chainage_m, "latitude": found.latitude, "longitude": found.longitude}
        return {"result": (result or {"layers": [], "subgrade": []}) | place, "gathers": gathers | place}

    def _change_seeds(self, change: SeedChange) -> dict[str, Any]:
        self.edits.change_seeds(change.add, change.remove)
        return self.edits.state()

    def _why_no_editing(self) -> str | None:
        if self._image_alone:
            return "This is an image alone, with no layers to reprocess."
        if self._survey is None:
            return "To reprocess, open these results again with --source."
        if self._summary.get("calibrated") and not (
            "--calibration" in self._given or self._survey.calibration
        ):
            return "These results used a calibration. To reprocess, open them again with --calibration."
        return None

    def _reprocess(self, span: Span) -> dict[str, Any]:
        if refusal := self._why_no_editing():
            raise UserError(refusal)
        assert self._source
        self.edits.reprocess(self._source, span.from_m, span.to_m, self._given)
        return self.edits.state()

    def _cancel(self, _: Nothing) -> dict[str, Any]:
        self.edits.cancel()
        return self.edits.state()

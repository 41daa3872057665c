"""An array's survey, a swath of one offset, or several lines of one channel, made ready to image."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from daq.errors import UserError
from daq.office.velocity.antennas import known_antenna
from daq.solving.single_channel import Completed
from daq.storage.survey import Arrays, Survey, listed
from processing.imaging.array import ArrayImager
from processing.imaging.lines import Line, geometry_of, side_by_side, spacing_of
from processing.imaging.one_offset import Swath, SwathImager, sound
from processing.imaging.slabs import Slab
from processing.survey.geometry import Geometry
from processing.survey.scan import Scan

LEAST_SCANS, SPACING_SCANS = 8, 64  # the first ones give the spacing and the direction
SWATH_SCANS, SWATH_SAMPLES = 1000, 20_000_000  # and a swath's pulse and velocity
SPACINGS_M = (0.001, 0.25)
MOST_LINES, MOST_SAMPLES = 400, 100_000_000  # lines are held in memory
MOST_HEIGHT_M = 0.06  # with one offset, the bounce of lifted antennas is not followed


@dataclass(frozen=True, eq=False)
class Source:
    title: str
    imager: ArrayImager | SwathImager
    slabs: Iterator[Slab]
    length_m: float
    warnings: Callable[[], list[str]]  # once the slabs have been read
    facts: dict[str, Any]


@dataclass(frozen=True)
class Options:
    """By the command line's names."""

    depth_mm: float | None = None
    line_spacing_m: float | None = None
    zigzag: bool = False
    permittivity: float | None = None
    separation_m: float | None = None

    def __post_init__(self) -> None:
        limits = {
            "depth_mm": (1, 1e5),
            "line_spacing_m": (0.005, 5),
            "permittivity": (1, 81),
            "separation_m": (0, 20),
        }
        for name, (least, most) in limits.items():
            value = getattr(self, name)
            if value is not None and not least <= (abs(value) if name == "line_spacing_m" else value) <= most:
                raise UserError(f"--{name.replace('_', '-')} is {value:g}; give {least:g} to {most:g}")


def from_array(survey: Survey, whole: Completed, calibration: Arrays | None, options: Options) -> Source:
    first = list(itertools.islice(_moving(survey.scans()), SPACING_SCANS))
    spacing_m = _spacing_m(survey, first)
    imager = ArrayImager(whole.radar(calibration), whole.settings, first, spacing_m, options.depth_mm)
    path, slabs = survey.path.resolve(), imager.slabs(whole.stretches())
    facts = {"source": str(path), "settings": whole.settings.model_dump(mode="json")}
    return Source(
        path.name, imager, slabs, _length_m(survey), lambda: survey.warnings() + whole.warnings, facts
    )


def from_swath(survey: Survey, options: Options) -> Source:
    _check_on_the_ground(survey)
    geometry, notes, path = survey.geometry, list[str](), survey.path.resolve()
    if options.separation_m is not None or not survey.separation_known:
        middle_m, half_m = (
            (geometry.tx_m + geometry.rx_m) / 2,
            [0, _separation(survey, options, notes)[0] / 2],
        )
        geometry = replace(geometry, tx_m=middle_m + half_m, rx_m=middle_m - half_m)
    first = _first(_moving(survey.scans()), geometry, survey.samples)
    swath = Swath(geometry, survey.dt_ns, first)
    imager, facts = _imager(swath, _spacing_m(survey, first), survey, options, notes)
    slabs, facts["source"] = imager.slabs(survey.scans()), str(path)
    return Source(path.name, imager, slabs, _length_m(survey), lambda: survey.warnings() + notes, facts)


def from_lines(surveys: list[Survey], window_m: tuple[float, float], options: Options) -> Source:
    first, notes = surveys[0], list[str]()
    if options.line_spacing_m is None:
        raise UserError("several files are taken as parallel lines; give --line-spacing-m")
    if sum(survey.scan_count * survey.samples for survey in surveys) > MOST_SAMPLES:
        raise UserError(f"the lines hold over {MOST_SAMPLES:,} samples; image fewer at a time")
    lines = [
        _line(one, first, options.zigzag and n % 2 == 1, window_m, notes) for n, one in enumerate(surveys)
    ]
    spacing_m = _checked(spacing_of(lines), first)
    separation_m, ground_share = _separation(first, options, notes)
    geometry = geometry_of(len(lines), options.line_spacing_m, separation_m)
    scans = _first(side_by_side(lines), geometry, first.samples)
    swath = Swath(geometry, first.dt_ns, scans, ground_share, one_antenna=True)
    imager, facts = _imager(swath, spacing_m, first, options, notes)
    facts["sources"] = [str(survey.path.resolve()) for survey in surveys]
    notes += [warning for survey in surveys for warning in survey.warnings()]
    length_m = max(line.along_m[-1] for line in lines) - imager.grid.origin_m
    title = f"{len(lines)} lines from {first.path.name}"
    return Source(title, imager, imager.slabs(side_by_side(lines)), length_m, lambda: notes, facts)


def _moving(scans: Iterator[Scan]) -> Iterator[Scan]:
    return (next(own) for _, own in itertools.groupby(scans, lambda scan: scan.stamp.chainage_m))


def _first(scans: Iterator[Scan], geometry: Geometry, samples: int) -> list[Scan]:
    most = min(SWATH_SCANS, max(SWATH_SAMPLES // (geometry.channels * samples), LEAST_SCANS))
    return list(itertools.islice(scans, most))


def _length_m(survey: Survey) -> float:
    (least_m, greatest_m), (from_m, to_m) = survey.chainage_range_m, survey.window_m
    return min(greatest_m, to_m) - max(least_m, from_m)


def _spacing_m(survey: Survey, first: list[Scan]) -> float:
    """Negative where chainage falls."""
    if len(first) < LEAST_SCANS:
        raise UserError(
            f"{survey.path} has scans at {len(first)} places there; an image needs {LEAST_SCANS} or more"
        )
    steps_m = np.diff([scan.stamp.chainage_m for scan in first])
    usual = np.abs(steps_m / np.quantile(steps_m, 0.5, method="nearest") - 1) < 0.5
    return _checked(float(steps_m[usual].mean().round(6)), survey)


def _checked(spacing_m: float, survey: Survey) -> float:
    if not survey.distance_known:
        raise UserError(f"{survey.path} was triggered by time; if the speed was steady, give --spacing-m")
    if not SPACINGS_M[0] <= abs(spacing_m) <= SPACINGS_M[1]:
        raise UserError(
            f"the scans of {survey.path} are {abs(spacing_m):g} m apart; "
            f"an image needs {SPACINGS_M[0]:g} to {SPACINGS_M[1]:g} m"
        )
    return spacing_m


def _check_on_the_ground(survey: Survey) -> None:
    if survey.geometry.antenna_height_m > MOST_HEIGHT_M:
        raise UserError(
            f"{survey.path} is from lifted antennas; with one offset, an image needs them within "
            f"{1e3 * MOST_HEIGHT_M:.0f} mm of the ground"
        )


def _separation(survey: Survey, options: Options, notes: list[str]) -> tuple[float, float]:
    """Of transmitter and receiver, and the ground wave's share in the direct wave."""
    antenna = known_antenna(survey, 0)
    share = antenna.ground_share if antenna else 0.0
    if options.separation_m is not None:
        return options.separation_m, share
    if survey.separation_known:
        return float(survey.geometry.offset_m[0]), share
    if not antenna:
        notes.append(
            "the files do not say how far apart the antennas are, so 0 is taken; give --separation-m"
        )
    return antenna.separation_m if antenna else 0.0, share


def _imager(
    swath: Swath, spacing_m: float, survey: Survey, options: Options, notes: list[str]
) -> tuple[SwathImager, dict[str, Any]]:
    permittivity, origin, measured = options.permittivity, "given", False
    if permittivity is None:
        permittivity, count = swath.permittivity_from_bars()
        origin, measured = f"from {count} hyperbolae", math.isfinite(permittivity)
        if not measured:
            permittivity, origin = survey.typed_permittivity or 1.0, "from the header"
            if not 1 < permittivity <= 81:  # 1 is an instrument's blank
                raise UserError("there are no hyperbolae to measure the velocity from; give --permittivity")
            notes.append(
                f"depths rest on the permittivity in the header, {permittivity:g}; give --permittivity"
            )
    imager = SwathImager(swath, spacing_m, permittivity, measured, options.depth_mm)
    if imager.silent:
        notes.append(f"channels or lines {listed(np.array(imager.silent))} start blank, and are left out")
    return imager, {"permittivity": round(permittivity, 2), "permittivity_origin": origin}


def _line(
    survey: Survey, first: Survey, backwards: bool, window_m: tuple[float, float], notes: list[str]
) -> Line:
    path = survey.path
    if survey.geometry.channels > 1:
        raise UserError(
            f"{path} holds {survey.geometry.channels} channels; "
            f"give an array's file alone, or choose one channel, as in {path.name}#1"
        )
    if survey.samples != first.samples or not math.isclose(survey.dt_ns, first.dt_ns, rel_tol=1e-4):
        raise UserError(f"{path} is sampled otherwise than {first.path}; give lines that were recorded alike")
    _checked(SPACINGS_M[0], survey)
    _check_on_the_ground(survey)
    scans = [(scan.stamp, scan.traces[0].astype(np.float32)) for scan in survey.scans()]
    along_m = np.array([stamp.chainage_m for stamp, _ in scans])
    along_m = along_m.max() + along_m.min() - along_m if backwards else along_m
    traces = np.array([trace for _, trace in scans])
    inside, live = (along_m >= window_m[0]) & (along_m <= window_m[1]), sound(traces)
    if len(blank_m := along_m[inside & ~live]):
        notes.append(f"{path.name}: {len(blank_m)} blank traces, from {blank_m.min():.2f} m, are left out")
    kept = np.flatnonzero(live & inside)
    kept = kept[np.argsort(along_m[kept], kind="stable")]
    kept = kept[np.diff(along_m[kept], prepend=-np.inf) > 0]
    if len(kept) < LEAST_SCANS:
        raise UserError(
            f"{path} has traces at {len(kept)} places there; an image needs {LEAST_SCANS} or more"
        )
    position = np.array([(stamp.latitude, stamp.longitude) for stamp, _ in scans])
    return Line(along_m[kept], traces[kept], position[kept])

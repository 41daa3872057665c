"""What a single-channel survey needs besides its file: shots, antenna positions, distances, velocities."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from daq.configuration.loader import validate
from daq.configuration.user_tables import read_table
from daq.errors import UserError
from daq.solving.radar import radar_of_survey
from daq.storage.calibration_file import CoreRow
from daq.storage.opening import open_survey
from daq.storage.survey import Arrays, Survey
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.survey.cores import Core
from processing.survey.geometry import Geometry, is_swath
from processing.survey.results import Flag, ScanResult
from processing.survey.scan import Scan
from processing.traces.scale import is_raised

MAX_SHOT_SAMPLES = 4_000_000  # read from a shot's file
MAX_VOIDS = 1000  # listed
_LIMITS = {"height_m": (0, 2), "separation_m": (0, 20)}
_FOR_ARRAYS = ("--air", "--plate", "--height-m", "--spacing-m")


class _Core(CoreRow):
    lateral_m: float = 0.0


@dataclass(frozen=True)
class Given:
    """The command line's options, by their names."""

    plate: Path | None = None
    air: Path | None = None
    permittivity: str | None = None
    cores: Path | None = None
    height_m: float | None = None
    separation_m: float | None = None
    spacing_m: float | None = None

    def __post_init__(self) -> None:
        for name, (least, most) in _LIMITS.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise UserError(f"--{name.replace('_', '-')} is {value:g}; give {least:g} to {most:g} metres")
        if self.permittivity is not None and self.cores is not None:
            raise UserError("--permittivity and --cores both set the velocity; give one of them")

    def options(self) -> dict[str, str]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {
            f"--{name.replace('_', '-')}": str(value.resolve() if isinstance(value, Path) else value)
            for name, value in values.items()
            if value is not None
        }


class Completed:
    """A survey with what the user added to it. Gathers take only an air shot, a height and a spacing."""

    def __init__(self, survey: Survey, settings: ChainSettings, given: Given) -> None:
        self._survey, self._given = survey, given
        self.settings, self.geometry = settings, survey.geometry
        self.warnings: list[str] = []
        if given.spacing_m is not None:
            survey.respace(given.spacing_m)
        self.distance_known = survey.distance_known
        if not self.distance_known:
            self.warnings.append(
                "the survey was triggered by time or has no sound step, so chainage_m counts traces "
                "and is no distance; if the speed was steady, give --spacing-m"
            )
            self._change(distance_known=False)
        one_offset = self.geometry.channels == 1 or is_swath(self.geometry)
        if not one_offset:
            if not survey.separation_known:
                place = ", or describe the antennas in array.yaml" * ("geometry_from" in survey.describe())
                raise UserError(
                    f"{survey.path} holds {self.geometry.channels} separate channels; "
                    f"choose one, as in {survey.path.name}#1{place}"
                )
            if unsuited := [name for name in given.options() if name not in _FOR_ARRAYS]:
                raise UserError(f"{unsuited[0]} is for a single channel, and {survey.path} is an array's")
            if given.height_m is None and not survey.height_known:
                self.warnings.append(
                    "the file does not give the antennas' height, so 0 is taken; give --height-m"
                )
        if given.height_m is not None:
            skid_mm = min(self.geometry.skid_mm, given.height_m * 1e3)
            self.geometry = replace(self.geometry, antenna_height_m=given.height_m, skid_mm=skid_mm)
        self.air = survey.air if given.air is None else _shot(given.air, "air", survey)
        self.plate = survey.plate if given.plate is None else _shot(given.plate, "plate", survey)
        if one_offset:
            self._place_antennas()
            self._settle()
        elif self.plate is not None:
            self._check_plate()

    def _check_plate(self) -> None:
        radar = self.radar()
        if radar.air is None or not is_raised(radar.geometry, radar.scale or 1.0):
            cause = "an array's plate shot serves only in the air, and together with an air shot"
            if self._given.plate is not None:
                raise UserError(f"{cause}; leave out --plate, or give --air and --height-m")
            self.warnings.append(f"{cause}, so this file's is not used")

    def radar(self, calibration: Arrays | None = None) -> Radar:
        own = radar_of_survey(self._survey, calibration)
        return replace(own, geometry=self.geometry, air=self.air, plate=self.plate)

    def stretches(self) -> Iterator[tuple[np.ndarray | None, Iterator[Scan]]]:
        for air, scans in self._survey.stretches():
            yield air if self._given.air is None else self.air, scans

    def _place_antennas(self) -> None:
        given, geometry = self._given, self.geometry
        if given.separation_m is not None or not self._survey.height_known:
            # Other makers' antennas lie side by side. Polarised along the road, that is across it.
            half_m = (geometry.offset_m if given.separation_m is None else given.separation_m) / 2
            tx_m, rx_m = (np.outer(geometry.midpoint_m + side_m, [1, 0]) for side_m in (-half_m, half_m))
            geometry = Geometry(tx_m, rx_m, geometry.antenna_height_m)
        if given.separation_m is None and not self._survey.separation_known:
            self.warnings.append(
                "the file does not say how far apart the antennas are, so 0 is taken; give --separation-m"
            )
        self.geometry = geometry

    def _settle(self) -> None:
        from processing.single_channel.chain import method_for

        survey, given, own = self._survey, self._given, self.settings.single_channel
        self._change(distance_known=self.distance_known, antenna_ghz=own.antenna_ghz or survey.antenna_ghz)
        if any(kind in str(survey.describe().get("survey_mode")).upper() for kind in ("CMP", "WARR")):
            self.warnings.append("the header calls this one gather, not a profile; use `underlane velocity`")
        if given.permittivity is not None:
            self._change(permittivity=_numbers(given.permittivity))
        if given.cores is not None:
            self._change(permittivity=(1.0,))  # until the cores are read
        method = method_for(self.geometry, self.settings, self.plate is not None)
        self.settings = self.settings.model_copy(update={"method": method})
        if given.cores is not None:
            self._use_cores(given.cores)
        elif method == "travel-time" and not self.settings.single_channel.permittivity:
            mend = "give --permittivity or --cores"
            if (typed := survey.typed_permittivity) and 1 < typed <= 81:  # 1 is an instrument's blank
                self._change(permittivity=(typed,), permittivity_sd_pct=max(own.permittivity_sd_pct, 30.0))
                self.warnings.append(
                    f"depths rest on the permittivity in the file's header, {typed:g}; {mend}"
                )
            else:
                self.warnings.append(f"echoes are tracked but have no depth; {mend}")

    def _change(self, **changes: object) -> None:
        values = self.settings.model_dump()
        values["single_channel"] |= changes
        self.settings = validate(ChainSettings, values, "the command line")

    def _use_cores(self, path: Path) -> None:
        from processing.single_channel.cores import from_cores

        survey, cores = self._survey, [Core(**row.model_dump()) for row in read_table(path, _Core)]
        with threadpool_limits(1):
            self.settings = from_cores(self.radar(), survey.scans(), cores, self.settings)


def _numbers(text: str) -> tuple[float, ...]:
    try:
        values = tuple(float(word) for word in text.split("/"))
    except ValueError:
        values = ()
    if not 0 < len(values) <= 8 or not all(1 <= value <= 81 for value in values):
        raise UserError(
            f"--permittivity is {text!r}; give 1 to 81, as in 6.5, or by layer from the top, as in 5.5/8"
        )
    return values


def _shot(path: Path, name: str, survey: Survey) -> np.ndarray:
    """[channel, sample]: the file's own shot of that name, or else the mean of its steady scans."""
    source, shape = open_survey(path), (survey.geometry.channels, survey.samples)
    if (source.geometry.channels, source.samples) != shape or not math.isclose(
        source.dt_ns, survey.dt_ns, rel_tol=1e-4
    ):
        raise UserError(
            f"{path} has {source.geometry.channels} x {source.samples} samples {source.dt_ns:g} ns apart and "
            f"{survey.path} {shape[0]} x {shape[1]} at {survey.dt_ns:g}; record the {name} shot as the survey"
        )
    if (own := getattr(source, name)) is not None:
        return own
    most = max(MAX_SHOT_SAMPLES // math.prod(shape), 8)
    scans = [np.ravel(scan.traces).astype(float) for scan in itertools.islice(source.scans(), most)]
    traces = np.array([scan for scan in scans if (np.abs(scan) < 1e16).all() and np.ptp(scan[2:])])
    if not len(traces):
        raise UserError(f"{path} holds only blank traces; take the {name} shot again")
    # Operators rock the vehicle over the plate, and a mean of all heights would dull the echo.
    typical = traces[np.square(traces - np.median(traces, axis=0)).sum(axis=1).argmin()]
    away = np.square(traces - typical).sum(axis=1)
    return traces[away <= 2 * np.sort(away)[min(1, len(away) - 1)]].mean(axis=0).reshape(shape)


@dataclass
class Voids:
    """The stretches whose rows carry the flag, for the summary."""

    stretches: list[dict[str, Any]] = field(default_factory=list)
    count: int = 0
    _open: dict[str, Any] | None = None

    def add(self, results: Iterable[ScanResult]) -> None:
        for result in results:
            rows, at_m = (
                result.layers[result.layers["flags"] & Flag.VOID > 0],
                round(result.stamp.chainage_m, 4),
            )
            if not len(rows):
                self._open = None
            elif self._open is not None:
                self._open["to_m"] = at_m
            else:
                top_mm = round(float(rows["depth_mm"][0] - rows["thickness_mm"][0]), 1)
                filling = "air" if rows["permittivity"][0] < 2 else "water"
                self._open = {"from_m": at_m, "to_m": at_m, "depth_mm": top_mm, "filling": filling}
                self.count += 1
                self.stretches += [self._open] * (self.count <= MAX_VOIDS)

    def lines(self) -> list[str]:
        shown = [
            f"Void of {void['filling']} from {void['from_m']:g} to {void['to_m']:g} m, "
            f"{void['depth_mm']:.0f} mm down."
            for void in self.stretches[:5]
        ]
        return shown + [f"{self.count - 5} more voids; layers.csv flags them."] * (self.count > 5)

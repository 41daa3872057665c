"""The ground's response at each station along the road, as the array's receivers would see it."""

import dataclasses
import functools
from typing import Protocol

import numpy as np
import scipy.fft
import scipy.special

from drivers import ArraySettings
from processing.errors import ProcessingError
from processing.survey.geometry import Geometry
from processing.waves.hankel import lagrange
from processing.waves.synthetic import ricker_spectrum
from simulators.ground.clutter import TILE_M, Clutter
from simulators.ground.electronics import Electronics
from simulators.ground.flat import FlatField, check_length
from simulators.ground.mean import mean_ground
from simulators.ground.road import Road

_FRESNEL_M = 0.05  # as a deviation
_DELAY_PERIODS, _HIGHEST_GHZ = 1.8, 3.0


class Scene(Protocol):
    """Spectra are [frequency, channel], from 0 Hz in steps of one over the code's period, in any one unit."""

    geometry: Geometry
    stations: int
    noise: float  # of a demodulated sample at 8 stacks of 511 chips, over the first station's peak
    has_air: bool

    def locate(self, distance_m: float) -> tuple[int, float]:
        """The station at or before this place, and the weight of the next one."""

    def spectra(self, station: int | None, settings: ArraySettings) -> np.ndarray:
        """Station None is with the antennas lifted."""


class RoadScene:
    """The full-wave field over a road model, through antennas that each have their own delay and gain."""

    noise = 0.006
    has_air = True

    def __init__(self, road: Road, geometry: Geometry) -> None:
        self.road, self.geometry = road, geometry
        check_length(road.antennas, geometry)
        self.stations = self._flat_stations = max(1, round(road.length_m / road.station_m))
        if road.scatters or road.antennas.jitter_ps:  # these change from one scan to the next
            self.stations = max(self.stations, round(road.length_m / TILE_M))
        random = np.random.default_rng(road.seed)
        self.delay_ns, self.gain = np.zeros(geometry.channels), np.ones(geometry.channels)
        for position_m in (geometry.tx_m, geometry.rx_m):
            antenna = np.unique(position_m, axis=0, return_inverse=True)[1].ravel()
            self.delay_ns += random.uniform(-0.05, 0.05, antenna.max() + 1)[antenna]
            self.gain *= random.uniform(0.9, 1.1, antenna.max() + 1)[antenna]
        self._strips = _strips(road, geometry.midpoint_m.round(4))
        self._period_ns = 0.0

    def locate(self, distance_m: float) -> tuple[int, float]:
        station, weight = divmod(distance_m / self.road.length_m * self.stations, 1)
        return int(station) % self.stations, weight

    def spectra(self, station: int | None, settings: ArraySettings) -> np.ndarray:
        if self._period_ns != settings.samples * settings.dt_ns:
            self._prepare(settings.samples * settings.dt_ns)
        road, spectra = self.road, np.zeros(self._antennas.shape, np.complex64)
        if station is None:
            spectra[1:] = self._electronics.air_shot(self._air).T
            return spectra * self._antennas
        before, remainder = divmod(station * self._flat_stations, self.stations)
        flat = self._flat(before)
        if remainder:
            flat = flat + remainder / self.stations * (self._flat((before + 1) % self._flat_stations) - flat)
        field, chainage_m = flat[0], station * road.length_m / self.stations
        if self._clutter:
            field = field + self._clutter.spectra(chainage_m) + self._clutter.objects(chainage_m)
            if road.surface_roughness_mm:
                field += flat[1] * self._clutter.surface_mm(chainage_m).astype(np.float32)[:, None]
        spectra[1:] = self._electronics.scan(field, (road.seed, road.stone_seed, 2, station)).T
        return spectra * self._antennas

    def _flat_at(self, station: int) -> np.ndarray:
        """The field of the flat layers and, if the surface is rough, its change as that falls 1 mm."""
        road, chainage_m = self.road, station * self.road.length_m / self._flat_stations
        fields = np.zeros((1 + bool(road.surface_roughness_mm), *self._air.shape), np.complex64)
        for lateral_m, weights in self._strips:
            gap_mm = self.geometry.gap_mm + 1e3 * lateral_m * road.roll_at(chainage_m)
            fields[0] += weights * self._field.over(mean_ground(road, chainage_m, lateral_m, gap_mm))
        if road.surface_roughness_mm:
            level, lower = (mean_ground(road, chainage_m, 0.0, self.geometry.gap_mm, worn) for worn in (0, 1))
            fields[1] = self._field.over(lower) - self._field.over(level)
        return fields

    def _prepare(self, period_ns: float) -> None:
        road, geometry = self.road, self.geometry
        frequency_ghz = np.arange(int(_HIGHEST_GHZ * period_ns) + 1) / period_ns
        centre_ghz = road.antennas.centre_ghz
        wavelet = np.transpose(
            [
                ricker_spectrum(frequency_ghz, centre_ghz, _DELAY_PERIODS / centre_ghz + late)
                for late in self.delay_ns
            ]
        )
        self._antennas = (wavelet * self.gain).astype(np.complex64)
        frequency_ghz = frequency_ghz[1:]
        self._field = FlatField(road.antennas, geometry, frequency_ghz, road.seed)
        self._air = self._field.lifted(mean_ground(road, 0.0, 0.0, geometry.gap_mm))
        air_wave = float(np.abs(self._air[:, np.searchsorted(frequency_ghz, centre_ghz)]).max())
        self._electronics = Electronics(road.antennas, geometry, frequency_ghz, air_wave, road.seed)
        self._clutter = Clutter(road, geometry, period_ns, frequency_ghz) if road.scatters else None
        self._flat = functools.lru_cache(4)(self._flat_at)
        self._period_ns = period_ns


def _strips(road: Road, midpoint_m: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """The places across at which the field of flat layers is wanted, each with its weights [channel, 1].

    Each channel sees flat layers like those under its midpoint, which is right to first order in dip.
    """
    if road.joints and not (road.changes_across or road.antennas.roll_deg):
        # One field for each side, mixed where a channel's Fresnel zone holds both.
        joints_m = np.unique([joint.lateral_m for joint in road.joints])
        places_m = np.append(joints_m[0], joints_m + 1e-6)
        beyond = scipy.special.ndtr((midpoint_m - joints_m[:, None]) / _FRESNEL_M)
        weights = -np.diff(beyond, axis=0, prepend=1, append=0)
    elif road.antennas.roll_deg and np.ptp(midpoint_m) and not (road.changes_across or road.joints):
        places_m = np.linspace(midpoint_m.min(), midpoint_m.max(), 3)  # the height changes little and evenly
        weights = lagrange(places_m, midpoint_m).T
    else:
        midpoint_m = midpoint_m * (road.changes_across or bool(road.antennas.roll_deg))
        places_m = np.unique(midpoint_m)
        weights = places_m[:, None] == midpoint_m
    return list(zip(places_m.tolist(), weights.astype(np.float32)[..., None], strict=True))


@dataclasses.dataclass(eq=False)
class GatherScene:
    """Demodulated gathers played in a loop. A trigger every `spacing_m` gives each scan once, in order.

    They already hold their own noise, delays and gains, so next to nothing is added.
    """

    geometry: Geometry
    traces: np.ndarray  # [scan, channel, sample]
    dt_ns: float
    spacing_m: float
    air: np.ndarray | None = None  # [channel, sample]

    def __post_init__(self) -> None:
        shape = self.traces.shape
        if len(shape) != 3 or shape[1] != self.geometry.channels or not self.traces.size:
            raise ProcessingError(
                f"traces has shape {shape}; it must be [scan, {self.geometry.channels}, sample]"
            )
        if self.air is not None and (self.air.ndim != 2 or len(self.air) != shape[1]):
            raise ProcessingError(f"air has shape {self.air.shape}; it must be [{shape[1]}, sample]")
        if not (self.dt_ns > 0 and self.spacing_m > 0):
            raise ProcessingError("gathers to play need dt_ns above 0 and scans at different chainages")
        self.stations, self.noise, self.has_air = shape[0], 1e-4, self.air is not None

    def locate(self, distance_m: float) -> tuple[int, float]:
        return int(distance_m / self.spacing_m + 0.5) % self.stations, 0.0

    def spectra(self, station: int | None, settings: ArraySettings) -> np.ndarray:
        gather = self.air if station is None else self.traces[station]
        assert gather is not None
        period_ns = settings.samples * settings.dt_ns
        kept = np.nan_to_num(
            gather[:, : round(period_ns / self.dt_ns)].T.astype(np.float32), posinf=0, neginf=0
        )
        if abs(self.dt_ns / settings.dt_ns - 1) < 1e-6:
            return scipy.fft.rfft(kept, settings.samples, axis=0)
        # The transform taken at the array's own frequencies resamples the traces, and cannot alias.
        frequency_ghz = np.arange(int(period_ns / (2 * max(self.dt_ns, settings.dt_ns))) + 1) / period_ns
        time_ns = np.arange(len(kept)) * self.dt_ns
        return (np.exp(-2j * np.pi * np.outer(frequency_ghz, time_ns)) @ kept).astype(np.complex64)

"""The ground's response at each station along the road, as the array's receivers would see it."""

import dataclasses
from typing import Protocol

import numpy as np
import scipy.fft

from drivers import ArraySettings
from processing.errors import ProcessingError
from processing.survey.geometry import Geometry
from processing.waves.synthetic import Synthesiser, ricker_spectrum
from simulators.ground.road import Road

_CENTRE_GHZ, _DELAY_NS, _HIGHEST_GHZ = 0.9, 2.0, 3.0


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
        self.stations = max(1, round(road.length_m / road.station_m))
        random = np.random.default_rng(road.seed)
        self.delay_ns, self.gain = np.zeros(geometry.channels), np.ones(geometry.channels)
        for position_m in (geometry.tx_m, geometry.rx_m):
            antenna = np.unique(position_m, axis=0, return_inverse=True)[1].ravel()
            self.delay_ns += random.uniform(-0.05, 0.05, antenna.max() + 1)[antenna]
            self.gain *= random.uniform(0.9, 1.1, antenna.max() + 1)[antenna]
        # Each channel sees flat layers like those under its midpoint, which is right to first order in dip.
        midpoint_m = geometry.midpoint_m.round(4) * road.changes_across
        self._strips = [(float(at_m), midpoint_m == at_m) for at_m in np.unique(midpoint_m)]
        self._period_ns = 0.0

    def locate(self, distance_m: float) -> tuple[int, float]:
        station, weight = divmod(distance_m / self.road.length_m * self.stations, 1)
        return int(station) % self.stations, weight

    def spectra(self, station: int | None, settings: ArraySettings) -> np.ndarray:
        if self._period_ns != settings.samples * settings.dt_ns:
            self._prepare(settings.samples * settings.dt_ns)
        field = np.zeros((self.geometry.channels, len(self._antennas)), np.complex64)
        if station is None:
            field[:, 1:] = self._synthesiser.air()
        else:
            chainage_m = station * self.road.length_m / self.stations
            for lateral_m, channels in self._strips:
                ground = self.road.truth(chainage_m, lateral_m, self.geometry.gap_mm)
                flat = dataclasses.replace(ground, slope=np.zeros(ground.layers))
                field[channels, 1:] = self._synthesiser.spectra(flat)[channels]
        return field.T * self._antennas

    def _prepare(self, period_ns: float) -> None:
        frequency_ghz = np.arange(int(_HIGHEST_GHZ * period_ns) + 1) / period_ns
        wavelet = np.transpose(
            [ricker_spectrum(frequency_ghz, _CENTRE_GHZ, _DELAY_NS + late) for late in self.delay_ns]
        )
        self._antennas = (wavelet * self.gain).astype(np.complex64)
        self._synthesiser = Synthesiser(self.geometry, frequency_ghz[1:])
        self._period_ns = period_ns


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

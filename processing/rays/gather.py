"""One place's channels as the ray methods see them: short zero-phase pulses, direct waves gone."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from processing.arrays import Bools1, Complex2, Ints1
from processing.compiled import kernel, squared
from processing.rays import slant
from processing.rays.direct import DirectWaves, SurfaceWaves
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.traces.band import Band
from processing.traces.levelling import Levelling
from processing.traces.scale import is_raised
from processing.traces.stations import Station

# Frequencies weaker than this share of the wavelet's peak are not lifted. A shielded antenna's
# spectrum in the air says less about that on the ground, so its level is higher.
WATER_LEVEL, WATER_LEVEL_PER_SHIELDING = 0.1, 0.6
MAX_TILT_NS_PER_M = 2.4  # about 7 degrees in gravel
NOISE_SDS = 4.5


@dataclass(slots=True)
class Event:
    """A reflection at the nearest offset, followed across the lane."""

    time_ns: float  # after time zero, under the place
    tilt_ns_per_m: float  # later to the right
    amplitude: complex  # against the direct waves' source, in 1/m


@dataclass(eq=False)
class Gather:
    band: Band
    spectra: np.ndarray  # [channel, frequency]
    weight: np.ndarray  # [channel], evens out the offsets; 0 where not live
    near: np.ndarray  # the live channels of the nearest offset
    near_offset_m: float
    ground_wave_permittivity: float
    scale: complex  # of the direct waves, which the spectra were divided by

    @functools.cached_property
    def traces(self) -> np.ndarray:
        """[channel, sample], analytic."""
        return self.band.analytic(self.spectra)

    @property
    def ground_wave_ns(self) -> float:
        """When it reaches the nearest offset."""
        return self.near_offset_m * math.sqrt(self.ground_wave_permittivity) / LIGHT_M_PER_NS


@dataclass(frozen=True, eq=False)
class _Live:
    """What follows from which channels are live, and so seldom changes."""

    key: bytes
    spreads: int
    near: np.ndarray
    near_offset_m: float
    tilt_step: float  # ns/m
    shifts: np.ndarray  # [tilt, near channel], samples


class Gatherer:
    def __init__(self, geometry: Geometry, band: Band, levelling: Levelling) -> None:
        self._band, self._spread_of = band, geometry.spreads()[1]
        self._offset_m, self._midpoint_m = geometry.offset_m, geometry.midpoint_m
        # A reflection has the shape of the far field, the wavelet's derivative. Ringing is left out.
        short = levelling.short_wavelets
        wavelet = short @ (short.conj().T @ levelling.wavelet)
        pulse = wavelet * -0.5j * band.frequency_ghz / LIGHT_M_PER_NS
        water = WATER_LEVEL + WATER_LEVEL_PER_SHIELDING * max(levelling.shielding, 0)
        level = np.abs(pulse) ** 2 + (water * np.abs(pulse).max()) ** 2
        taper = np.hanning(len(pulse) + 2)[1:-1] ** 0.7
        shape = taper * np.abs(pulse) ** 2 / level
        self._compression = (taper * pulse.conj() / level / shape.sum()).astype(np.complex64)
        self._noise_gain = float(np.sum(np.abs(self._compression) ** 2))
        self.centre_ghz = band.centre_ghz(shape)
        # How far apart two pulses must be to show as two.
        self.resolution_ns = float(band.window_ns * np.sum(shape**2) / shape.sum() ** 2)
        waves = SurfaceWaves if is_raised(geometry, levelling.scale) else DirectWaves
        self._direct = waves(geometry, band, wavelet * self._compression, levelling.shielding)
        self._last_ns = band.window_ns - levelling.zero_ns - self.resolution_ns
        self._live = self._with_live(np.ones(geometry.channels, bool))

    def gather(self, station: Station) -> Gather | None:
        """None where too few channels are live."""
        if self._live.key != station.live.tobytes():
            self._live = self._with_live(station.live)
        live = self._live
        if live.spreads < 3:
            return None
        residual = station.stack * self._compression
        if isinstance(self._direct, SurfaceWaves):
            permittivity, scale = self._direct.subtract(residual, station)
        else:
            permittivity, scale = self._direct.subtract(residual, station.live)
        if not scale:
            return None
        weight = _even_out(residual, self._spread_of, station.live)
        return Gather(self._band, residual, weight, live.near, live.near_offset_m, permittivity, scale)

    def events(self, station: Station, gather: Gather) -> list[Event]:
        """Peaks of the envelope, in order of time, each at the tilt that makes it strongest."""
        variance = sum(station.noise[gather.near].tolist()) * station.stack_share * self._noise_gain
        noise = math.sqrt(variance) / len(gather.near) / abs(gather.scale)  # in the near channels' mean
        live, dt_ns = self._live, self._band.fine_dt_ns
        samples = int(self._last_ns / dt_ns)
        peaks = np.empty((samples, 4))
        count = slant.peaks(gather.traces, live.near, live.shifts, samples, NOISE_SDS * noise, peaks)
        return [
            Event(sample * dt_ns, tilt * live.tilt_step, complex(real, imag))
            for sample, tilt, real, imag in peaks[:count].tolist()
        ]

    def scan_shifts_ns(self, station: Station, gather: Gather, events: list[Event]) -> np.ndarray:
        """[scan, event]: how much later each scan has each event than the station's stack, by its phase."""
        lines = np.array([(event.time_ns, event.tilt_ns_per_m) for event in events])
        phases = np.empty((len(station.chainage_m), len(events)))
        slant.scan_phases(
            station.select(gather.near).spectra,
            station.stack,
            self._compression * (1 / gather.scale),
            gather.spectra,
            gather.near,
            lines,
            self._midpoint_m,
            self._band.frequency_ghz,
            phases,
        )
        phases *= -1 / (2 * np.pi * self.centre_ghz)
        return phases

    def _with_live(self, live: np.ndarray) -> _Live:
        spreads = np.unique(self._spread_of[live])
        near = np.flatnonzero(live & (self._spread_of == spreads.min(initial=len(live))))
        across_m = self._midpoint_m[near]
        width_m = float(np.ptp(across_m)) if len(near) else 0.0
        step = 0.3 / (self.centre_ghz * max(width_m, 1e-3))
        reach = int(MAX_TILT_NS_PER_M / step)
        shifts = np.outer(np.arange(-reach, reach + 1) * step, across_m / self._band.fine_dt_ns)
        offset_m = float(self._offset_m[near[0]]) if len(near) else math.nan
        return _Live(live.tobytes(), len(spreads), near, offset_m, step, shifts)


@kernel
def _even_out(residual: Complex2, spread_of: Ints1, live: Bools1) -> np.ndarray:
    """One over the rms of the live channels at each channel's spread."""
    weight = np.empty(len(live), np.float32)
    energy, counts = np.zeros(len(weight)), np.zeros(len(weight))  # by spread
    for c in range(len(weight)):
        own = np.float32(0)
        for f in range(residual.shape[1]):
            own += squared(residual[c, f])
        energy[spread_of[c]] += own
        counts[spread_of[c]] += live[c]
    for c in range(len(weight)):
        weight[c] = 1 / np.sqrt(energy[spread_of[c]] / counts[spread_of[c]] + 1e-30) if live[c] else 0
    return weight

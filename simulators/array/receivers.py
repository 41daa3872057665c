"""The analogue half of the simulated array: the code through the ground, noise, and the converters."""

import functools
import math

import numpy as np
import scipy.fft

from drivers import ArraySettings
from processing.compiled import kernel
from processing.traces.code import code_chips
from simulators.faults import Defects, Fault
from simulators.ground.scenes import Scene

FULL_SCALE = 32767
_PEAK = 0.6 * FULL_SCALE  # of the strongest among the air shot and a dozen stations
_RESIDENT_BYTES = 256 * 2**20  # stations beyond this are rendered as they are passed
_NOISE_POOL = 2**20


class Receivers:
    """Raw samples for one choice of settings. The scan's number alone seeds its noise."""

    def __init__(
        self, scene: Scene, settings: ArraySettings, defects: Defects, chips: np.ndarray | None = None
    ) -> None:
        """`chips` is the code, if it is not our own."""
        self.settings, self._scene, self._defects = settings, scene, defects
        self.shape = (settings.samples, scene.geometry.channels)
        # One impulse a chip: the chip's own shape is part of the scene's response.
        code = np.zeros(settings.samples, np.float32)
        code[:: settings.samples_per_chip] = code_chips(settings.code_order) if chips is None else chips
        self._code = scipy.fft.rfft(code)[:, None]
        self._wiring = np.arange(self.shape[1])
        for one, other in defects.swapped_channels:
            self._wiring[[one, other]] = self._wiring[[other, one]]

        self._gain = 1.0
        probes = {*range(0, scene.stations, -(-scene.stations // 12)), None if scene.has_air else 0}
        self._gain = _PEAK / (max(float(np.abs(self._coded(station)).max()) for station in probes) or 1.0)
        trace = scipy.fft.irfft(scene.spectra(0, settings), settings.samples, axis=0)
        # Correlating 512 chips divides the noise by the root of that, as stacking does by the root of stacks.
        sigma = scene.noise * self._gain * np.abs(trace).max() * math.sqrt(512 * 8 / settings.stacks)
        pool = np.random.default_rng(0).standard_normal(_NOISE_POOL + math.prod(self.shape), np.float32)
        self._noise = _quantised(pool * (max(sigma, 0.5) * defects.noise_factor))

        resident = min(scene.stations, _RESIDENT_BYTES // (2 * math.prod(self.shape)))
        self._resident = np.empty((resident, *self.shape), np.int16)
        for station in range(resident):
            self._resident[station] = self._render(station)
        self._passing = functools.lru_cache(4)(self._render)
        self.sample(np.empty(self.shape, np.int16), 0, 0.0, 0.0, [])  # compile before the first trigger

    def sample(
        self, out: np.ndarray, number: int, distance_m: float | None, scanning_s: float, faults: list[Fault]
    ) -> np.ndarray:
        """Fill `out` [sample, channel] and return which channels clipped. No distance means lifted."""
        if distance_m is None:
            before, weight = self._passing(None), 0.0
        else:
            station, weight = self._scene.locate(distance_m)
            before = self._station(station)
        after = self._station((station + 1) % self._scene.stations) if weight else before
        defects = self._defects
        drifting = defects.jitter_ps or defects.drift_ps_per_s or defects.gain_drift_pct_per_s
        if faults or defects.dead_channels or drifting:
            signal = before + np.float32(weight) * (after.astype(np.float32) - before)
            if drifting:
                signal = self._drifted(signal, number, scanning_s)
            self._spoil(signal, number, faults)
            before = after = _quantised(signal)
        # A stride near the golden section of the pool: no two scans in a million share their noise.
        first = (number * 648_055 + (7919 if distance_m is None else 0)) % _NOISE_POOL
        noise = self._noise[first : first + out.size]
        if not _convert(before.ravel(), after.ravel(), weight, noise, out.ravel()):
            return np.zeros(self.shape[1], bool)
        return (out.max(axis=0) == FULL_SCALE) | (out.min(axis=0) <= -FULL_SCALE)

    def _station(self, station: int) -> np.ndarray:
        return self._resident[station] if station < len(self._resident) else self._passing(station)

    def _coded(self, station: int | None) -> np.ndarray:
        spectra = self._scene.spectra(station, self.settings)[: len(self._code), self._wiring]
        return scipy.fft.irfft(spectra * (self._gain * self._code[: len(spectra)]), self.shape[0], axis=0)

    def _render(self, station: int | None) -> np.ndarray:
        return _quantised(self._coded(station))

    def _drifted(self, signal: np.ndarray, number: int, scanning_s: float) -> np.ndarray:
        defects = self._defects
        late_ps = defects.drift_ps_per_s * scanning_s + np.random.default_rng(number).normal(
            0, defects.jitter_ps
        )
        frequency_ghz = scipy.fft.rfftfreq(len(signal), self.settings.dt_ns)[:, None]
        response = np.exp(
            defects.gain_drift_pct_per_s / 100 * scanning_s - 2e-3j * np.pi * frequency_ghz * late_ps
        )
        return scipy.fft.irfft(
            scipy.fft.rfft(signal, axis=0) * response.astype(np.complex64), len(signal), axis=0
        )

    def _spoil(self, signal: np.ndarray, number: int, faults: list[Fault]) -> None:
        for fault in faults:
            channels = list(fault.channels or range(self.shape[1]))
            if fault.kind == "dead_channel":
                signal[:, channels] = 0
            elif fault.kind == "clipping":
                signal[:, channels] *= 2 * FULL_SCALE / np.abs(signal[:, channels]).max(axis=0).clip(1)
            elif fault.kind == "interference":  # a carrier that knows nothing of our clock
                cycles = fault.frequency_ghz * self.settings.dt_ns * np.arange(len(signal))[:, None]
                phase = np.random.default_rng(number).random(len(channels))
                signal[:, channels] += fault.level * FULL_SCALE * np.sin(2 * np.pi * (cycles + phase))
        signal[:, list(self._defects.dead_channels)] = 0


def _quantised(signal: np.ndarray) -> np.ndarray:
    return np.rint(signal).clip(-FULL_SCALE, FULL_SCALE).astype(np.int16, order="C")


@kernel
def _convert(
    before: np.ndarray, after: np.ndarray, weight: float, noise: np.ndarray, out: np.ndarray
) -> bool:
    """Blend two stations, add noise and clip. True if any sample clipped."""
    # Each step is narrowed, or the loop would be vectorised in 64 bits.
    i16, i32, f32 = np.int16, np.int32, np.float32
    share, low, high = f32(weight), i16(0), i16(0)
    for i in range(len(out)):
        step = i32(np.rint(share * f32(i32(after[i] - before[i]))))
        value = i16(max(min(i32(i16(before[i] + step) + noise[i]), i32(FULL_SCALE)), i32(-FULL_SCALE - 1)))
        out[i] = value
        low, high = min(low, value), max(high, value)
    return bool(high == FULL_SCALE or low <= -FULL_SCALE)

"""What is joined to a simulated analyser's ports. Each gives [S11 or S21, frequency]."""

import functools
import time
from typing import Protocol

import numpy as np
import scipy.fft

from drivers import ArraySettings
from processing.single_channel.plane import reflection, transmission
from processing.survey.geometry import LIGHT_M_PER_NS
from simulators.ground.scenes import Scene
from simulators.vehicle import Vehicle


class Target(Protocol):
    def __call__(self, frequency_ghz: np.ndarray) -> np.ndarray: ...


def _delay(frequency_ghz: np.ndarray, time_ns: float) -> np.ndarray:
    return np.exp(-2j * np.pi * frequency_ghz * time_ns)


def cable(frequency_ghz: np.ndarray) -> np.ndarray:
    """A metre of coaxial cable from port to port: 5 ns, and 0.5 dB at 1 GHz."""
    through = 10 ** (-0.5 * np.sqrt(frequency_ghz) / 20) * _delay(frequency_ghz, 5.0)
    return np.array([0.02 * through**2, through])


class FreeSpace:
    """Two antennas face to face, with a slab between them, and its multiples, while `inserted` is true."""

    def __init__(self, permittivity: complex, thickness_mm: float) -> None:
        self._layers = np.array([permittivity, 1], complex), np.array([thickness_mm])
        self._slab_ns = thickness_mm / 1e3 / LIGHT_M_PER_NS
        self.inserted = False

    def __call__(self, frequency_ghz: np.ndarray) -> np.ndarray:
        # A bow-tie's pass band, with its feed and 10 mm of air. What it does not send comes back.
        ratio = frequency_ghz / 1.5
        passed = 1 / (1 + 0.8j * (ratio - 1 / ratio))
        pair = 0.3 * passed**2 * _delay(frequency_ghz, 2.0)
        mismatch = (1 - passed) * _delay(frequency_ghz, 1.0)
        if not self.inserted:
            return np.array([mismatch, pair * _delay(frequency_ghz, self._slab_ns)])
        return np.array(
            [
                mismatch + pair * reflection(frequency_ghz, *self._layers),
                pair * transmission(frequency_ghz, *self._layers),
            ]
        )


class OverRoad:
    """A scene's antennas, one pair at a time. It is also the Switch that chooses the pair."""

    def __init__(self, scene: Scene, cable_ns: float = 0.0) -> None:
        self._scene, self._cable_ns, self._code = scene, cable_ns, ArraySettings()
        self._channel: int | None = 0
        self._station = functools.lru_cache(256)(self._render)
        self._transform = functools.lru_cache(2)(self._transform_at)
        self._traces = self._station(0)
        self._scale = 0.1 / max(np.abs(scipy.fft.rfft(self._traces, axis=0)).max(), 1e-30)

    def stand_at(self, distance_m: float | None) -> None:
        """None lifts the antennas clear."""
        if distance_m is None:
            self._traces = self._station(None)
            return
        station, weight = self._scene.locate(distance_m)
        here = self._traces = self._station(station)
        if weight:
            self._traces = here + weight * (self._station((station + 1) % self._scene.stations) - here)

    def select(self, channel: int | None) -> None:
        """None leaves a port with no antenna."""
        self._channel = channel

    def close(self) -> None: ...

    def __call__(self, frequency_ghz: np.ndarray) -> np.ndarray:
        s21 = np.zeros(len(frequency_ghz))
        if self._channel is not None:
            s21 = self._transform(frequency_ghz.tobytes()) @ self._traces[:, self._channel]
        return np.array([0.3 * _delay(frequency_ghz, self._cable_ns + 1.0), s21])

    def _transform_at(self, frequencies: bytes) -> np.ndarray:
        """The scene's pulse is the antennas' impulse response, so its transform is S21 at any frequency."""
        frequency_ghz = np.frombuffer(frequencies)[:, None]
        time_ns = self._cable_ns + np.arange(self._code.samples) * self._code.dt_ns
        passed = frequency_ghz < 0.5 / self._code.dt_ns
        return self._scale * passed * np.exp(-2j * np.pi * frequency_ghz * time_ns)

    def _render(self, station: int | None) -> np.ndarray:
        return scipy.fft.irfft(self._scene.spectra(station, self._code), self._code.samples, axis=0)


class OnTheMove:
    """Antennas on a vehicle. Here a sweep takes time, and sees the road under its middle."""

    def __init__(self, road: OverRoad, vehicle: Vehicle, bandwidth_hz: float) -> None:
        self._road, self._vehicle = road, vehicle
        self._point_s = max(1 / bandwidth_hz, 1e-4)  # a LibreVNA takes 10,000 points a second at most
        self.lifted = False

    def __call__(self, frequency_ghz: np.ndarray) -> np.ndarray:
        vehicle, sweep_s = self._vehicle, self._point_s * len(frequency_ghz)
        end_s = vehicle.now_s() + sweep_s
        self._road.stand_at(None if self.lifted else vehicle.motion(end_s - sweep_s / 2)[0])
        swept = self._road(frequency_ghz)
        vehicle.advance(end_s)
        time.sleep(max(end_s - vehicle.now_s(), 0))
        return swept

"""The antennas' scale: their frequency over the 1 GHz for which the settings' defaults are made.

Maxwell's equations look the same when lengths and times are multiplied alike. So antennas of half the
frequency, at the scale 0.5, get half the band, and twice the window, offsets and station.
"""

import math

import numpy as np
from scipy import fft

from processing.errors import ProcessingError
from processing.settings import ChainSettings
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.traces.band import WOW_BINS

USUAL_GHZ = (0.62, 1.65)  # the default band holds such a pulse, which has the scale 1
SCALES = tuple(2 ** (half_octaves / 2) for half_octaves in range(-8, 4))  # 60 MHz to 2.8 GHz
PULSE_RATIO = 8.0  # a trace's peak over its median size; that of noise is about 5
COUPLED_M = 0.06  # at the scale 1; antennas that ride higher send no ground wave to speak of
WHEEL_PATH_SCALE = 0.5  # larger antennas need longer offsets than a wheel path has room for
LEAST_OFFSETS = 4  # small antennas far apart keep this many


def centre_ghz(traces: np.ndarray, dt_ns: float, nominal_ghz: float | None) -> float:
    """Where traces [scan, sample] have most energy per octave, which passes over their slow drift."""
    samples = traces.shape[1]
    position = np.linspace(-1, 1, samples)
    level = _without_drift(traces)
    edge = np.minimum((1 - np.abs(position)) * samples / 8, 1)  # instruments put marks in the first samples
    frequency_ghz = fft.rfftfreq(samples, dt_ns)
    power = (np.abs(fft.rfft(level * edge)) ** 2).mean(axis=0)
    power = np.convolve(np.pad(power, 1, "edge"), np.full(3, 1 / 3), "valid")
    # White noise would otherwise win at the top.
    power = np.maximum(power - 3 * np.median(power[len(power) // 2 :]), 0) * frequency_ghz
    power[: WOW_BINS + 1] = 0
    if nominal_ghz and (near := np.abs(np.log(frequency_ghz / nominal_ghz + 1e-9)) < np.log(2.5)).any():
        power *= near
    if not power.any():
        raise ProcessingError("the traces hold no radar pulse; check the file and its channel")
    strong = power > 0.25 * power.max()
    return float(np.exp(np.average(np.log(frequency_ghz[strong]), weights=power[strong])))


def scale_of(traces: np.ndarray, dt_ns: float) -> float | None:
    """From a scan or an air shot, [channel, sample]. None if it holds no pulse."""
    traces = np.nan_to_num(traces.astype(float), posinf=0, neginf=0)
    size = np.abs(_without_drift(traces))
    peak = size.max(axis=1, initial=0)
    heard = peak > PULSE_RATIO * np.median(size, axis=1) + 1e-9 * np.abs(traces).max(initial=0)
    if not heard.any():
        return None
    try:
        return scale_for(centre_ghz(traces[heard] / peak[heard, None], dt_ns, None))
    except ProcessingError:  # a spike
        return None


def scale_for(pulse_ghz: float) -> float:
    if USUAL_GHZ[0] <= pulse_ghz <= USUAL_GHZ[1]:
        return 1.0
    return min(SCALES, key=lambda scale: abs(math.log(scale / pulse_ghz)))


def is_raised(geometry: Geometry, scale: float) -> bool:
    return geometry.antenna_height_m * scale > COUPLED_M


def settings_at(settings: ChainSettings, scale: float, geometry: Geometry, dt_ns: float) -> ChainSettings:
    """The band, window, offsets and station follow the antennas, each unless it was changed."""
    # The way down and up through the air takes time, and steepens every ray.
    air_m = 2 * geometry.antenna_height_m * is_raised(geometry, scale)
    if scale == 1 and not air_m:
        return settings
    usual, nearest_m = ChainSettings(), np.unique(geometry.offset_m.round(3))[:LEAST_OFFSETS]
    suited: dict[str, float | str] = {
        "low_ghz": usual.low_ghz * scale,
        "high_ghz": min(usual.high_ghz * scale, 0.49 / dt_ns),
        "window_ns": usual.window_ns / scale + air_m / LIGHT_M_PER_NS,
        "max_offset_m": max(
            usual.max_offset_m / scale + air_m, min(nearest_m.item(-1) + 1e-3, usual.max_offset_m)
        ),
        "station_m": usual.station_m / scale,
    }
    if scale < WHEEL_PATH_SCALE:
        suited["across"] = "whole"
    return settings.model_copy(
        update={name: suited[name] for name in suited if getattr(settings, name) == getattr(usual, name)}
    )


def _without_drift(traces: np.ndarray) -> np.ndarray:
    drift = np.polynomial.legendre.legvander(np.linspace(-1, 1, traces.shape[1]), 3)
    return traces - traces @ np.linalg.pinv(drift).T @ drift.T

"""From a stepped-frequency sweep to time."""

import numpy as np
from scipy import fft
from scipy.signal import windows

from processing.errors import ProcessingError
from processing.peaks import parabola_peak

LEAD_NS = 2.0  # ahead of time zero, so that the whole of the first pulse is in the trace
_TAPER = 0.25  # the share of the band over which its two ends are eased to nothing


class ToTraces:
    """Turns S21 [frequency, channel] into the traces [channel, sample] that a pulse radar would record."""

    def __init__(self, frequency_ghz: np.ndarray, dt_ns: float, samples: int, cable_ns: float = 0.0) -> None:
        time_ns = np.arange(samples) * dt_ns + cable_ns - LEAD_NS
        taper = windows.tukey(len(frequency_ghz), _TAPER)
        self._transform = (taper / taper.sum())[:, None] * np.exp(
            2j * np.pi * np.outer(frequency_ghz, time_ns)
        )

    def __call__(self, s21: np.ndarray) -> np.ndarray:
        return (s21.T @ self._transform).real.astype(np.float32)


class Pulses:
    """Complex pulses of sweeps on one grid. They repeat every `period_ns`; their modulus is an envelope."""

    def __init__(self, frequency_ghz: np.ndarray) -> None:
        self._points = len(frequency_ghz)
        step_ghz = np.ptp(frequency_ghz) / (self._points - 1)
        if np.abs(np.diff(frequency_ghz) - step_ghz).max() > 0.02 * step_ghz:
            raise ProcessingError("the frequencies are not evenly spaced; measure with a linear sweep")
        self.period_ns = float(1 / step_ghz)
        self._samples = fft.next_fast_len(8 * self._points)
        self.dt_ns = self.period_ns / self._samples
        self.time_ns = np.arange(self._samples) * self.dt_ns

    def of(self, spectrum: np.ndarray) -> np.ndarray:
        return fft.ifft(spectrum, self._samples)

    def envelope(self, spectrum: np.ndarray) -> np.ndarray:
        """Under a Blackman window, whose side lobes hide no echo."""
        return np.abs(self.of(spectrum * np.blackman(self._points)))

    def since(self, zero_ns: float, time_ns: np.ndarray | float) -> np.ndarray:
        """Times from `zero_ns`, taking a tenth of the period to lie before it."""
        return (np.asarray(time_ns) - zero_ns + self.period_ns / 10) % self.period_ns - self.period_ns / 10

    def peak_ns(self, envelope: np.ndarray, index: int | None = None) -> float:
        """The highest point, or the one at `index`, placed between samples by a parabola."""
        index = int(envelope.argmax()) if index is None else index
        around = envelope.take([index - 1, index, index + 1], mode="wrap").tolist()
        return float(index + parabola_peak(*around)) * self.dt_ns

    def gated(self, spectrum: np.ndarray, centre_ns: float, width_ns: float) -> np.ndarray:
        """The spectrum of what a Blackman window keeps of the pulse (Muller 2016, Paper III, section 3)."""
        away_ns = (self.time_ns - centre_ns + self.period_ns / 2) % self.period_ns - self.period_ns / 2
        angle = 2 * np.pi * np.clip(away_ns / width_ns, -0.5, 0.5)
        window = 0.42 + 0.5 * np.cos(angle) + 0.08 * np.cos(2 * angle)
        return fft.fft(self.of(spectrum) * window)[: self._points]

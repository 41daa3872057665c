"""Dewow and band-pass: the chain works on each trace's spectrum within one band."""

import copy

import numpy as np
from scipy import fft

from processing.errors import ProcessingError
from processing.settings import ChainSettings

MIN_FREQUENCIES = 12
WOW_BINS = 2  # the drift is judged from this many of the lowest frequencies
WAVELET_PERIODS = 1.5  # a wavelet lasts this many periods either side of its peak


class Band:
    """A window of the trace and the frequencies kept from it. Times count from the window's start."""

    def __init__(self, dt_ns: float, samples: int, settings: ChainSettings, zero_ns: float = 0.0) -> None:
        """`zero_ns` is roughly when the pulse leaves: a long cable delay is left out of the window."""
        if not 0 < dt_ns <= 0.5 / settings.high_ghz:
            raise ProcessingError(
                f"samples {dt_ns:g} ns apart cannot carry high_ghz = {settings.high_ghz:g}; "
                "set low_ghz and high_ghz to the antennas' band"
            )
        self.samples = min(samples, round(settings.window_ns / dt_ns))
        lead_ns = 4 / np.sqrt(settings.low_ghz * settings.high_ghz)
        self.first_sample = int(np.clip((zero_ns - lead_ns) / dt_ns, 0, samples - self.samples))
        self.start_ns = self.first_sample * dt_ns
        self.window_ns = self.samples * dt_ns

        frequency_ghz = fft.rfftfreq(max(self.samples, 1), dt_ns)
        kept = np.flatnonzero((frequency_ghz >= settings.low_ghz) & (frequency_ghz <= settings.high_ghz))
        kept = kept[kept > WOW_BINS]
        if len(kept) < MIN_FREQUENCIES:
            raise ProcessingError(
                f"traces of {self.window_ns:g} ns are too short for the band "
                f"{settings.low_ghz:g} to {settings.high_ghz:g} GHz; record longer ones"
            )
        self.bins = slice(int(kept[0]), int(kept[-1]) + 1)
        self.frequency_ghz = frequency_ghz[kept]

        # A slow drift does not end where it began, and that step leaks into the band. Fit a cubic
        # to the lowest frequencies, where the antennas send next to nothing, and take its leak out.
        drift = fft.rfft(np.linspace(-1, 1, self.samples) ** np.arange(1, 4)[:, None])
        lowest = np.ascontiguousarray(drift[:, 1 : 1 + WOW_BINS]).view(float)
        self.leak = (np.linalg.pinv(lowest) @ drift[:, self.bins]).astype(np.complex64).view(np.float32)

        # Analytic traces are sampled finely enough for straight-line interpolation.
        self.fine_samples = fft.next_fast_len(4 * self.bins.stop)
        self.fine_dt_ns = self.window_ns / self.fine_samples
        self.time_ns = np.arange(self.fine_samples) * self.fine_dt_ns

    def scaled(self, scale: float) -> "Band":
        """The same spectra, with every time multiplied by `scale`."""
        other = copy.copy(self)
        other.start_ns, other.window_ns = self.start_ns * scale, self.window_ns * scale
        other.fine_dt_ns, other.time_ns = self.fine_dt_ns * scale, self.time_ns * scale
        other.frequency_ghz = self.frequency_ghz / scale
        return other

    def window(self, traces: np.ndarray) -> np.ndarray:
        return traces[..., self.first_sample : self.first_sample + self.samples]

    def spectra(self, windowed: np.ndarray) -> np.ndarray:
        """[..., frequency] of windowed traces [..., sample]."""
        full = np.ascontiguousarray(fft.rfft(np.asarray(windowed, np.float32))[..., : self.bins.stop])
        drift = full[..., 1 : 1 + WOW_BINS].view(np.float32) @ self.leak
        return full[..., self.bins] - drift.view(np.complex64)

    def analytic(self, spectra: np.ndarray) -> np.ndarray:
        """Complex traces at `time_ns`: the real part is the band-passed trace, the modulus its envelope."""
        padded = np.zeros((*spectra.shape[:-1], self.fine_samples), np.complex64)
        padded[..., self.bins] = spectra
        return fft.ifft(padded, norm="forward", overwrite_x=True)

    def from_analytic(self, traces: np.ndarray) -> np.ndarray:
        return fft.fft(traces, norm="forward")[..., self.bins]

    def delay(self, time_ns: np.ndarray) -> np.ndarray:
        """[..., frequency] that delays a spectrum by each time."""
        return np.exp(np.multiply.outer(time_ns, -2j * np.pi * self.frequency_ghz))

    def signed_ns(self, time_ns: np.ndarray) -> np.ndarray:
        """The window is a circle. Its last eighth is what came before its start, as where a trace begins
        at the air wave and time zero lies before it."""
        return (time_ns + self.window_ns / 8) % self.window_ns - self.window_ns / 8

    def centre_ghz(self, spectrum: np.ndarray) -> float:
        return float(np.average(self.frequency_ghz, weights=np.abs(spectrum) ** 2))

    def short_wavelets(self, zero_ns: float, half_length_ns: float) -> np.ndarray:
        """Orthonormal spectra [frequency, n] that span every pulse this close to `zero_ns`."""
        lags_ns = zero_ns + np.linspace(-half_length_ns, half_length_ns, 41)
        basis, strength, _ = np.linalg.svd(self.delay(lags_ns).T, full_matrices=False)
        return basis[:, strength > 0.03 * strength[0]]

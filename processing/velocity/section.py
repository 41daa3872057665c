"""Traces made ready for stacking along curves. Every length of time is in periods of their own pulse."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from processing.errors import ProcessingError

PER_PERIOD = 16  # samples
MAX_PERIODS = 120  # a record is searched this far
QUIETEST = 0.005  # of a trace's peak: what is weaker is taken for noise, even in noiseless models
HEARD = 4.0  # times the noise; its own envelope gets there once in nine million samples


def noise_of(envelope: np.ndarray) -> np.ndarray:
    """Each trace's rms. The envelope of noise is Rayleigh: a fifth of it lies below 0.47 of its rms."""
    return np.quantile(envelope, 0.2, axis=1) / 0.47


def centre_ghz(traces: np.ndarray, dt_ns: float) -> float:
    """Where the power lies, above the wow and the noise."""
    samples = traces.shape[1]
    traces = traces / (np.abs(traces).max(axis=1, keepdims=True) + 1e-300)
    # A pulse is brief, while noise and radio go on. So only what rises above a trace's own level counts.
    envelope = np.abs(fft.ifft(fft.rfft(traces), samples))
    brief = envelope**2 / (envelope**2 + (HEARD * noise_of(envelope)[:, None]) ** 2 + 1e-300)
    power = (np.abs(fft.rfft(traces * brief * brief.max(axis=1, keepdims=True) ** 4)) ** 2).mean(axis=0)
    frequency_ghz = fft.rfftfreq(samples, dt_ns)
    power = np.maximum(power - 2 * np.median(power), 1e-6 * power) * (np.arange(len(power)) >= 2)
    per_octave = ndimage.gaussian_filter1d(power * frequency_ghz, 1.5)  # so that the wow counts for little
    if not per_octave.any():
        raise ProcessingError("the traces hold no pulse; check that the antennas were connected")
    peak_ghz = frequency_ghz[per_octave.argmax()]
    near = (frequency_ghz >= peak_ghz / 3) & (frequency_ghz <= 2 * peak_ghz)
    return float(np.average(frequency_ghz[near], weights=power[near] + 1e-300))


@dataclass(frozen=True, eq=False)
class Section:
    """Band-passed complex traces in units of their own noise: the modulus is the envelope."""

    traces: np.ndarray  # [trace, sample], with a zero at each end
    dt_ns: float
    period_ns: float

    @classmethod
    def of(cls, traces: np.ndarray, dt_ns: float, alike: bool = False) -> "Section":
        """`alike` traces, those of a profile, share one level of noise and so keep their proportions."""
        samples = traces.shape[1]
        if samples < 32:
            raise ProcessingError(f"traces of {samples} samples are too short to analyse; 32 is the least")
        traces = np.nan_to_num(traces.astype(float), posinf=0, neginf=0)
        drift = np.linalg.qr(np.vander(np.linspace(-1, 1, samples), 4))[0]  # a DC level, and most of the wow
        traces -= traces @ drift @ drift.T
        period_ns = 1 / centre_ghz(traces, dt_ns)
        # The end is led smoothly back to the start, since a step would ring through the filter.
        padded = fft.next_fast_len(2 * samples)
        hold = np.cos(np.linspace(0, np.pi / 2, padded - samples)) ** 2
        ends = max(round(period_ns / dt_ns / 8), 1)
        first, last = (part.mean(axis=1, keepdims=True) for part in (traces[:, :ends], traces[:, -ends:]))
        spectra = fft.rfft(np.hstack([traces, last * hold + first * hold[::-1]]))
        ratio = fft.rfftfreq(padded, dt_ns) * period_ns
        spectra *= (1 - np.exp(-((ratio / 0.45) ** 2))) * np.exp(-((ratio / 2.4) ** 4))
        fine = fft.next_fast_len(int(PER_PERIOD * padded * dt_ns / period_ns) + 1)
        fine_dt_ns = padded * dt_ns / fine
        kept = min(int(samples * dt_ns / fine_dt_ns), MAX_PERIODS * PER_PERIOD)
        analytic = fft.ifft(spectra, fine)[:, :kept]
        envelope = np.abs(analytic)
        noise = np.maximum(noise_of(envelope), QUIETEST * envelope.max(axis=1))
        if alike:
            noise[:] = max(np.median(noise), QUIETEST * envelope.max())
        analytic /= noise[:, None] + 1e-300
        analytic[:, [0, -1]] = 0
        return cls(analytic.astype(np.complex64), fine_dt_ns, period_ns)

    @property
    def time_ns(self) -> np.ndarray:
        return np.arange(self.traces.shape[1]) * self.dt_ns

    @property
    def heard(self) -> np.ndarray:
        """[trace]: whether it holds anything but noise."""
        return np.abs(self.traces).max(axis=1) >= HEARD

    def balanced(self) -> "Section":
        """Strong and weak arrivals brought to one level, with the noise kept below it."""
        level = ndimage.gaussian_filter1d(np.abs(self.traces) ** 2, 0.75 * PER_PERIOD, axis=1)
        return Section(self.traces / np.sqrt(level + 4), self.dt_ns, self.period_ns)

    def select(self, chosen: np.ndarray) -> "Section":
        return Section(self.traces[chosen], self.dt_ns, self.period_ns)

    def nearest(self, time_ns: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Each trace's value at its own times [..., trace]; 0 outside the record."""
        count, samples = self.traces.shape
        index = np.clip(time_ns / self.dt_ns + 0.5, 0, samples - 1).astype(np.intp)
        return self.traces.ravel()[index + samples * (np.arange(count) if rows is None else rows)]

    def along(self, time_ns: np.ndarray, periods: float) -> tuple[np.ndarray, np.ndarray]:
        """Lags this many periods either side of a curve, and the traces [lag, trace] at them."""
        reach = round(periods * PER_PERIOD)
        lag_ns = np.arange(-reach, reach + 1) * self.dt_ns
        at_ns = time_ns + lag_ns[:, None]
        before_ns = np.floor(at_ns / self.dt_ns) * self.dt_ns
        before, after = self.nearest(before_ns), self.nearest(before_ns + self.dt_ns)
        return lag_ns, before + (after - before) * (at_ns - before_ns) / self.dt_ns


def semblance(values: np.ndarray) -> float:
    """Of traces [lag, trace] along a curve (Neidell and Taner 1971): 1 if all are alike, 1/N for noise."""
    energy = values.shape[1] * np.sum(np.abs(values) ** 2)
    return float(np.sum(np.abs(values.sum(axis=1)) ** 2) / energy) if energy else 0.0

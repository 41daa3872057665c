"""Finding, timing and cutting out pulses in one channel's traces."""

import numpy as np
from scipy import fft

from processing.errors import ProcessingError
from processing.peaks import parabola_peak
from processing.settings import ChainSettings
from processing.traces.band import MIN_FREQUENCIES, WOW_BINS, Band

CLEAR_PERIODS = 1.7  # two pulses this far apart do not touch
QUIET_SHARE = 0.25  # of a trace's length is taken to hold only noise


def band_around(centre: float, low: float, high: float, dt_ns: float, samples: int) -> Band:
    """Whole traces, from `low` to `high` times the centre frequency."""
    high_ghz = min(high * centre, 0.49 / dt_ns)
    if (high_ghz - low * centre) * samples * dt_ns < MIN_FREQUENCIES + WOW_BINS + 1:
        raise ProcessingError(
            f"traces of {samples * dt_ns:g} ns are too short for a pulse of {centre * 1e3:.0f} MHz; "
            "record longer ones"
        )
    # Unchecked, since the settings' own limits are the multi-offset array's.
    limits = ChainSettings.model_construct(low_ghz=low * centre, high_ghz=high_ghz, window_ns=samples * dt_ns)
    return Band(dt_ns, samples, limits)


def ramp(time_ns: np.ndarray, width_ns: float) -> np.ndarray:
    """0 before time zero, then smoothly up to 1 at `width_ns`."""
    return np.sin(np.pi / 2 * np.clip(time_ns / width_ns, 0, 1)) ** 2


def peaks(envelope: np.ndarray) -> np.ndarray:
    return 1 + np.flatnonzero((envelope[1:-1] > envelope[:-2]) & (envelope[1:-1] >= envelope[2:]))


def summit(values: np.ndarray, at: int) -> float:
    """The top of the parabola through a peak, in samples."""
    if not 0 < at < len(values) - 1:
        return float(at)
    return at + parabola_peak(*values[at - 1 : at + 2].tolist())


def first_peak(envelope: np.ndarray, share: float) -> int:
    """The earliest peak that reaches this share of the largest."""
    found = peaks(envelope)
    found = found[envelope[found] >= share * envelope.max()]
    return int(found[0]) if len(found) else int(envelope.argmax())


def noise_power(analytic: np.ndarray) -> float:
    """The mean squared envelope of Gaussian noise, from the quiet samples between reflections."""
    return float(np.quantile(np.abs(analytic) ** 2, QUIET_SHARE) / -np.log(1 - QUIET_SHARE))


def white_variance(trace: np.ndarray, dt_ns: float, above_ghz: float) -> float:
    """Of one sample's random noise, from the frequencies above the pulse's; infinite if there are too few.

    Ringing and clutter may leave a trace no quiet time, but they have the pulse's frequencies.
    """
    window = np.hanning(len(trace))
    power = np.abs(fft.rfft(trace * window)[fft.rfftfreq(len(trace), dt_ns) > above_ghz]) ** 2
    return (
        float(np.median(power) / np.log(2) / (window @ window)) if len(power) >= MIN_FREQUENCIES else np.inf
    )


def is_noise(envelope: np.ndarray) -> bool:
    """Whether no pulse stands out. Gaussian noise passes 20 times its mean power once in 5e8 samples."""
    return not envelope.max() ** 2 > 20 * noise_power(envelope)

"""A peak placed between samples."""

import numpy as np


def parabola_peak(before: float, at: float, after: float) -> float:
    """Where three even samples peak, in samples from the middle one. 0 if they do not."""
    bend = before - 2 * at + after
    return min(max((before - after) / (2 * bend), -1.0), 1.0) if bend < 0 else 0.0


def crest(cross: np.ndarray, frequency_ghz: np.ndarray, lag_ns: np.ndarray) -> np.ndarray:
    """The lag at which each cross-spectrum [..., frequency] correlates best, from a start on that crest."""
    omega, stride_ns = 2 * np.pi * frequency_ghz, 0.2 / frequency_ghz.mean()
    for _ in range(4):
        turned = cross * np.exp(1j * np.multiply.outer(lag_ns, omega))
        bend = np.abs(turned.real @ omega**2) + 1e-300
        lag_ns = lag_ns - np.clip(turned.imag @ omega / bend, -stride_ns, stride_ns)
    return lag_ns

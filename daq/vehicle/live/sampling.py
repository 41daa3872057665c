"""From the frames of an instrument that samples in its own way to traces."""

from collections.abc import Callable

import numpy as np

from drivers import DeviceRefused, Sampling
from processing.traces.correlation import Correlator


def sampling_of(array: object) -> Sampling | None:
    """None for a driver that takes our settings and code."""
    sampling = getattr(array, "sampling", None)
    return sampling if isinstance(sampling, Sampling) else None


def to_traces(sampling: Sampling, channels: int, keep_samples: int) -> Callable[[np.ndarray], np.ndarray]:
    """Gives float32 [channel, sample]. A channel with a sample that is no number comes out as dead."""
    correlate = Correlator(sampling.code, sampling.samples, keep_samples) if sampling.code else None

    def convert(samples: np.ndarray) -> np.ndarray:
        if samples.shape != (shape := (sampling.samples, channels)) or samples.dtype.kind not in "iuf":
            raise DeviceRefused(
                f"a scan is {samples.dtype} {samples.shape}, not real numbers {shape} as its driver says; "
                "mend the driver"
            )
        traces = correlate(samples) if correlate else samples[:keep_samples].T.astype(np.float32)
        traces[~np.isfinite(traces).all(axis=1)] = 0
        return traces

    return convert

"""The waveform fit of one wide-angle gather, as a drive of a single scan."""

import numpy as np

from processing.errors import ProcessingError
from processing.multi_offset.chain import MultiOffsetChain
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.places import MIN_OFFSETS
from processing.survey.results import ScanResult
from processing.survey.scan import Scan, Stamp
from processing.traces.scale import scale_for

NEAREST_M, FARTHEST_M = 0.08, 2.5  # at the scale 1; any closer, real antennas are no points to each other
CLIPPED_SAMPLES = 3  # at a trace's peak
FEW_OFFSETS, MOST_OFFSETS = 12, 24  # more cost time, and tell little more about flat layers


def broadside(offset_m: np.ndarray, height_m: float) -> Geometry:
    """Parallel antennas that are moved apart along a line, as a WARR or a CMP is usually taken."""
    rx_m = np.column_stack([np.zeros(len(offset_m)), offset_m])
    return Geometry(0 * rx_m, rx_m, height_m, polarisation="across")


def fit_gather(
    geometry: Geometry, traces: np.ndarray, dt_ns: float, pulse_ghz: float, air: np.ndarray | None = None
) -> ScanResult:
    """`traces` and `air` are [channel, sample]."""
    scale, samples = scale_for(pulse_ghz), traces.shape[1]
    whole = Radar(geometry, dt_ns, samples, air, scale_on_road=scale)
    settings, offset_m = whole.suited(ChainSettings(across="whole")), geometry.offset_m.round(4)
    live = np.isfinite(traces).all(axis=1) & (traces != traces[:, :1]).any(axis=1)
    # Near traces are often clipped, and then far ones make up their number.
    live &= (np.abs(traces) == np.abs(traces).max(axis=1, keepdims=True)).sum(axis=1) < CLIPPED_SAMPLES
    least_m, most_m = NEAREST_M / scale, FARTHEST_M / scale
    distinct_m = np.unique(offset_m[live & (offset_m >= least_m) & (offset_m <= most_m)])
    if len(distinct_m) < MIN_OFFSETS:
        raise ProcessingError(
            f"it needs unclipped traces at {MIN_OFFSETS} offsets between {least_m:.2g} and {most_m:.2g} m"
        )
    distinct_m = distinct_m[: max(np.count_nonzero(distinct_m <= settings.max_offset_m), FEW_OFFSETS)]
    settings = settings.model_copy(update={"max_offset_m": most_m})
    kept_m = distinct_m[np.linspace(0, len(distinct_m) - 1, MOST_OFFSETS).round().astype(int)]
    used = np.flatnonzero(live & np.isin(offset_m, kept_m))
    own_air = None if air is None else air[used]
    chain = MultiOffsetChain(
        Radar(geometry.select(used), dt_ns, samples, own_air, scale_on_road=scale), settings
    )
    return (chain.push(Scan(Stamp(0, 0.0), traces[used].astype(np.float32))) + chain.finish())[0]

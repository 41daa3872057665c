"""The waveform fit of one wide-angle gather, as a drive of a single scan."""

import numpy as np

from processing.errors import ProcessingError
from processing.multi_offset.chain import MultiOffsetChain
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.results import ScanResult
from processing.survey.scan import Scan, Stamp
from processing.traces.scale import scale_for

NEAREST_M = 0.08  # at the scale 1; closer than this, real antennas are no points to each other
MOST_OFFSETS = 24  # more cost time, and tell little more about flat layers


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
    live &= (offset_m >= NEAREST_M / scale) & (offset_m <= settings.max_offset_m)
    if len(distinct_m := np.unique(offset_m[live])) < 3:
        raise ProcessingError(
            f"it needs 3 offsets between {NEAREST_M / scale:.2g} and {settings.max_offset_m:.2g} m"
        )
    kept_m = distinct_m[np.linspace(0, len(distinct_m) - 1, MOST_OFFSETS).round().astype(int)]
    used = np.flatnonzero(live & np.isin(offset_m, kept_m))
    own_air = None if air is None else air[used]
    chain = MultiOffsetChain(
        Radar(geometry.select(used), dt_ns, samples, own_air, scale_on_road=scale), settings
    )
    return (chain.push(Scan(Stamp(0, 0.0), traces[used].astype(np.float32))) + chain.finish())[0]

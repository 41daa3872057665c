"""One wide-angle (WARR) or common-midpoint (CMP) gather, analysed."""

from dataclasses import dataclass

import numpy as np

from processing.errors import ProcessingError
from processing.velocity.curves import Fit, Spectrum
from processing.velocity.direct import DirectWaves, find_direct_waves
from processing.velocity.layers import Layer, is_multiple, layers_of
from processing.velocity.reflections import find_reflections
from processing.velocity.section import Section

MIN_OFFSETS, MAX_OFFSETS = 5, 256
WEAK = 0.5  # a reflection of less semblance is reported, but bounds no layer


@dataclass(frozen=True, eq=False)
class Reflection:
    fit: Fit  # its unknowns are the vertical two-way time and the slowness
    layer: Layer | None  # None if it is no flat layer's bottom
    multiple: bool


@dataclass(frozen=True, eq=False)
class Analysis:
    offset_m: np.ndarray  # distinct and rising
    section: Section
    direct: DirectWaves
    reflections: list[Reflection]  # top first
    spectrum: Spectrum
    silent_m: np.ndarray  # the far offsets left out, since their traces hold only noise


def _by_offset(traces: np.ndarray, offset_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Traces of one offset are averaged, dead ones dropped, and a dense gather thinned."""
    live = np.isfinite(traces).all(axis=1) & (traces != traces[:, :1]).any(axis=1)
    traces = traces[live].astype(float)
    distinct_m, which = np.unique(offset_m[live].round(4), return_inverse=True)
    if len(distinct_m) < MIN_OFFSETS:
        raise ProcessingError(
            f"the gather has live traces at {len(distinct_m)} offsets; a velocity needs {MIN_OFFSETS} or more"
        )
    kept = np.unique(np.linspace(0, len(distinct_m) - 1, MAX_OFFSETS).round().astype(int))
    return np.array([traces[which == index].mean(axis=0) for index in kept]), distinct_m[kept]


def analyse(traces: np.ndarray, offset_m: np.ndarray, dt_ns: float) -> Analysis:
    """`traces` [trace, sample] in any order, over level ground with the antennas on it."""
    if not ((offset_m >= 0) & (offset_m <= 1e4)).all():
        raise ProcessingError(
            f"the offsets run from {offset_m.min():g} to {offset_m.max():g} m, and must be 0 to 10000; "
            "check --first-offset and --step"
        )
    traces, offset_m = _by_offset(traces, offset_m)
    section = Section.of(traces, dt_ns)
    # Past the traces that show a pulse by themselves, as many again may still stack. The rest only hide them.
    heard = np.flatnonzero(section.heard)
    count = len(offset_m) if len(heard) < MIN_OFFSETS else min(heard[0] + 2 * len(heard), len(offset_m))
    section, offset_m, silent_m = section.select(np.arange(count)), offset_m[:count], offset_m[count:]
    balanced = section.balanced()
    direct = find_direct_waves(section, balanced, offset_m)
    events, spectrum = find_reflections(section, balanced, offset_m, direct)
    multiples = [event for event in events if is_multiple(event, events, section.period_ns)]
    primaries = [event for event in events if event not in multiples and event.semblance >= WEAK]
    layers = layers_of(primaries, offset_m, direct.zero_ns, section.period_ns)
    events.sort(key=lambda event: event.unknowns[0])
    reflections = [Reflection(event, layers.get(event), event in multiples) for event in events]
    return Analysis(offset_m, section, direct, reflections, spectrum, silent_m)

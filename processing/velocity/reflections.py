"""The reflections of a gather, by semblance along hyperbolae."""

import numpy as np

from processing.velocity.curves import STEPS_PER_PERIOD, Fit, Spectrum, fit, least_semblance, stands_out
from processing.velocity.direct import AIR_NS_PER_M, WATER_NS_PER_M, DirectWaves
from processing.velocity.section import Section, semblance

MAX_REFLECTIONS = 8
# Beyond this many depths of offset, reflections crowd together and are no hyperbolae. A short spread
# cannot spare its far traces, so it keeps them.
REACH, LEAST_TRACES = 3.0, 10
APART_PERIODS = 0.8  # two arrivals closer than this on a trace are one
FASTEST_NS_PER_M = 1.25 * AIR_NS_PER_M  # faster than this is an echo through the air


def find_reflections(
    section: Section, balanced: Section, offset_m: np.ndarray, direct: DirectWaves
) -> tuple[list[Fit], Spectrum]:
    """Strongest first. A reflection's unknowns are its vertical two-way time and its slowness."""
    period_ns, zero_ns = section.period_ns, direct.zero_ns
    step = np.clip(period_ns / 6 / offset_m[-1], WATER_NS_PER_M / 400, WATER_NS_PER_M / 120)
    slownesses = np.arange(AIR_NS_PER_M, WATER_NS_PER_M, step)
    last_ns = np.clip(section.time_ns[-1] - zero_ns, 2 * period_ns, 2 * section.time_ns[-1] + 2 * period_ns)
    time_ns = np.arange(period_ns / 2, last_ns, period_ns / STEPS_PER_PERIOD)

    def hyperbola(vertical_ns: np.ndarray, slowness: float) -> np.ndarray:
        return zero_ns + np.sqrt(vertical_ns**2 + (slowness * offset_m) ** 2)

    def muted(vertical_ns: np.ndarray, slowness: float) -> np.ndarray:
        used = (offset_m <= REACH * vertical_ns / slowness / 2) | (np.arange(len(offset_m)) < LEAST_TRACES)
        return np.where(used, hyperbola(vertical_ns, slowness), -np.inf)

    spectrum = Spectrum.of(balanced, time_ns, slownesses, muted)
    known = [zero_ns + AIR_NS_PER_M * offset_m]
    ground_ns = zero_ns + direct.ground.unknowns[1] * offset_m if direct.ground else known[0]
    found: list[Fit] = []

    def is_new(curve_ns: np.ndarray) -> bool:
        """Whether it stacks even where no known arrival lends it strength, and near its apex."""
        count = len(curve_ns)
        near = np.arange(count) < max(count // 3, 3)
        clear = np.abs(np.array(known)[:, :count] - curve_ns).min(axis=0) > APART_PERIODS * period_ns
        if clear[near].mean() < 0.6:
            return False
        # A shallow reflection soon joins the ground wave, and then outweighs it.
        clear &= np.abs(curve_ns - ground_ns[:count]) > APART_PERIODS * period_ns
        if clear[near].sum() < max(2, near.sum() / 3):
            return False
        for own in map(np.flatnonzero, (clear, clear & near)):
            if semblance(balanced.select(own).along(curve_ns[own], 0.375)[1]) < least_semblance(len(own)):
                return False
        return stands_out(section.select(np.flatnonzero(clear)), curve_ns[clear])

    def fitted(start: np.ndarray, used: np.ndarray) -> Fit | None:
        return fit(section.select(used), balanced.select(used), lambda u: hyperbola(*u)[used], start)

    for start in spectrum.peaks(0.9):
        used = np.flatnonzero(np.isfinite(muted(*start)))
        event = fitted(start, used) if is_new(hyperbola(*start)[used]) else None
        if event is None or event.semblance < least_semblance(len(used)) or not is_new(event.time_ns):
            continue
        vertical_ns, slowness = event.unknowns
        bends = np.ptp(event.time_ns[event.weight > 0.1]) >= period_ns / 2
        if bends and vertical_ns > 0 and FASTEST_NS_PER_M < slowness < WATER_NS_PER_M:
            found.append(event)
            known.append(hyperbola(*event.unknowns))
        if len(found) == MAX_REFLECTIONS:
            break
    return found, spectrum

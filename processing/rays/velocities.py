"""A layer's refractive index from picked reflection times: the methods of Muller (2016), Papers I and II.

Each takes the reflection as the tracker and the semblance followed it across the gathers, and gives
None where the picks allow no answer.
"""

import math
from dataclasses import dataclass

import numpy as np

from processing.peaks import parabola_peak
from processing.rays.gather import Event, Gather
from processing.rays.paths import MIDPOINT, OFFSET, SLOWNESS, TIME, TX_X, reflection_times_ns
from processing.rays.reflectors import TRIAL_STEP, TRIALS, Scanner
from processing.survey.geometry import LIGHT_M_PER_NS


@dataclass(frozen=True, eq=False)
class Picks:
    scanner: Scanner
    gather: Gather
    event: Event
    above: np.ndarray  # the interfaces already solved
    time_ns: np.ndarray  # [channel], NaN where not picked

    @property
    def picked(self) -> np.ndarray:
        return np.isfinite(self.time_ns)

    def interfaces(self, index: float) -> np.ndarray:
        return self.scanner.below(self.gather, self.above, self.event, index)


def ground_wave(picks: Picks) -> float | None:
    """Paper I's first estimate: all of the ground is as fast as the wave along its surface."""
    return math.sqrt(picks.gather.ground_wave_permittivity)


def dix(picks: Picks) -> float | None:
    """The x^2-t^2 line gives the rms velocity, and Dix's equation the layer's own (Paper I, section 3).

    Its rays are straight, so it needs a short spread: offsets beyond twice the depth are left out.
    """
    table = picks.scanner.antennas.table.astype(float)
    offset_m, time_ns = table[OFFSET], picks.time_ns - picks.event.tilt_ns_per_m * table[MIDPOINT]
    reach_m = 2 * float(picks.interfaces(math.sqrt(picks.gather.ground_wave_permittivity))[-1, 0])
    offsets_m = np.unique(offset_m[picks.picked].round(3))
    used = picks.picked & (offset_m <= max(reach_m, offsets_m[:3].max(initial=0) + 1e-3))
    if len(offsets_m) < 3:
        return None
    slowness_squared, vertical_squared = np.polyfit(offset_m[used] ** 2, time_ns[used] ** 2, 1)
    if min(slowness_squared, vertical_squared) <= 0:
        return None
    velocity = LIGHT_M_PER_NS / picks.above[1:, 2]
    interval_ns = 2 * np.diff(picks.above[:, 0]) / velocity
    own_ns = math.sqrt(vertical_squared) - interval_ns.sum()
    own = math.sqrt(vertical_squared) / slowness_squared - interval_ns @ velocity**2
    return LIGHT_M_PER_NS / math.sqrt(own / own_ns) if min(own, own_ns) > 0 else None


def interface_matching(picks: Picks) -> float | None:
    """Paper II, section 4.1. Each pick is migrated to a depth along a ray through flat layers, and each
    gather's permittivity adjusted until its depths lie on the line through the nearest receivers'."""
    table, picked = picks.scanner.antennas.table, picks.picked
    near = np.intersect1d(picks.gather.near, np.flatnonzero(picked))
    if not len(near):
        return None
    across_m = table[MIDPOINT].astype(float)

    def off_the_line_m(index: float) -> np.ndarray:
        flat = picks.interfaces(index)
        flat[:, 1] = 0
        rays, _ = picks.scanner.curve(picks.gather, flat)
        down = np.sqrt(np.maximum(index**2 - rays[SLOWNESS] ** 2, 0.05))
        depth_m = (picks.time_ns - rays[TIME]) * LIGHT_M_PER_NS / (2 * down)
        line = np.polyfit(across_m[near], depth_m[near], int(np.ptp(across_m[near]) > 0.01))
        return depth_m - np.polyval(line, across_m)

    misses_m = np.array([off_the_line_m(float(index)) for index in TRIALS])
    found = []
    for tx_m in np.unique(table[TX_X]):
        own = picked & (table[TX_X] == tx_m)
        if len(np.unique(table[OFFSET, own].round(3))) >= 3:
            found.append(_least(np.mean(misses_m[:, own] ** 2, axis=1)))
    found = [index for index in found if index]
    return float(np.median(found)) if found else None


def ray_modelling(picks: Picks) -> float | None:
    """Paper II, section 4.2: depth, dip and permittivity adjusted until 3D rays give the picked times."""
    from scipy import optimize  # slow to load, and no other method needs it

    if np.count_nonzero(picks.picked) < 4:
        return None
    interfaces = picks.interfaces(math.sqrt(picks.gather.ground_wave_permittivity))

    def late_ns(unknowns: np.ndarray) -> np.ndarray:
        interfaces[-1] = unknowns[0], unknowns[1] - 1, unknowns[2]
        return (reflection_times_ns(picks.scanner.antennas, interfaces) - picks.time_ns)[picks.picked]

    # The slope is carried as 1 + slope, so that relative steps suit all three unknowns.
    top_m = float(picks.above[-1, 0])
    low, high = [top_m + 1e-3, 0.8, float(TRIALS[0])], [top_m + 3, 1.2, float(TRIALS[-1])]
    start = np.clip(interfaces[-1] + np.array([0, 1, 0]), low, high)
    fit = optimize.least_squares(
        late_ns,
        start,
        bounds=(low, high),
        diff_step=1e-3,
        loss="soft_l1",
        f_scale=0.05,
        xtol=1e-4,
        max_nfev=30,
    )
    return None if fit.active_mask[2] else float(fit.x[2])


def _least(misfit: np.ndarray) -> float:
    """The trial index of least misfit, between trials; 0 where that is at an end of their range."""
    i = int(misfit.argmin())
    if not 0 < i < len(misfit) - 1:
        return 0.0
    return float(TRIALS[i] * math.exp(TRIAL_STEP * parabola_peak(*(-misfit[i - 1 : i + 2]))))


BY_METHOD = {
    "ground-wave": ground_wave,
    "dix": dix,
    "interface-matching": interface_matching,
    "ray-modelling": ray_modelling,
}

"""Where a joint runs along the road under the array: the traces of each spread change there in one step.

For each trial position, a step across the lane is fitted to the nearby channels of the nearest spreads.
"""

import functools

import numpy as np
from scipy import special

from processing.compiled import kernel
from processing.survey.geometry import Geometry
from processing.traces.stations import Station
from processing.waves.timing import Timing
from processing.waves.traces import Sets, energies

NEAR_M = 0.4  # across, between the antennas of a channel that is used
REACH_M = 0.55  # either side of a trial position
FRESNEL_M, FRESNEL_OFFSET_M = (
    0.06,
    0.2,
)  # a reflection's footprint across the lane, as a deviation, at an offset


def footprint_m(geometry: Geometry) -> np.ndarray:
    """[channel]."""
    return FRESNEL_M * np.sqrt(geometry.offset_m / FRESNEL_OFFSET_M)


def share_right(geometry: Geometry, at_m: float) -> np.ndarray:
    """[channel]: how much of each reflection comes from the right of a line along the road."""
    return special.ndtr((geometry.midpoint_m - at_m) / footprint_m(geometry))


class Steps:
    def __init__(self, geometry: Geometry, timing: Timing) -> None:
        self._near = np.flatnonzero(np.abs(geometry.tx_m - geometry.rx_m)[:, 0] <= NEAR_M)
        self._spread_of, self._timing = geometry.spreads()[1][self._near], timing
        self._across_m = geometry.midpoint_m[self._near]
        self._weight = timing.trust[self._spread_of].astype(np.float32)
        distinct_m = np.unique(self._across_m.round(4))
        self.trials_m = ((distinct_m[1:] + distinct_m[:-1]) / 2)[1:-1]
        self._right = [share_right(geometry, at_m)[self._near] for at_m in self.trials_m]
        self._one_mode = np.ones(len(self._near), np.int64)
        self._forms = functools.lru_cache(4)(self._new_forms)

    def measure(self, station: Station) -> tuple[np.ndarray, np.ndarray]:
        """[trial]: the energy that a step explains, in traces, and its share of what differs between
        them."""
        traces = self._traces(station.stack)
        step, between = self._energies(station, traces, traces)
        return step, step / (between + 1e-9)

    def left(self, station: Station, residual: np.ndarray, trial: int) -> float:
        """What a fit leaves unexplained between the channels there, in traces."""
        return float(self._energies(station, self._traces(station.stack), self._traces(residual))[1, trial])

    def _energies(self, station: Station, stack: np.ndarray, traces: np.ndarray) -> np.ndarray:
        """Those of `_new_forms` in these traces, in units of the stack's mean trace at each spread."""
        live, sets = station.live[self._near], Sets(traces, self._one_mode)
        return self._forms(live.tobytes()) @ _levelled(sets.real_products(sets), stack, self._spread_of, live)

    def _traces(self, spectra: np.ndarray) -> np.ndarray:
        """[channel, 1, time]."""
        return self._timing.traces(spectra.take(self._near, axis=0)[None], self._weight)[0, :, None]

    def _new_forms(self, live_bytes: bytes) -> np.ndarray:
        """[2, trial, channel x channel]: quadratic forms of the energy in a step, and in all differences."""
        count = len(self._near)
        forms, live = (
            np.zeros((2, len(self.trials_m), count, count), np.float32),
            np.frombuffer(live_bytes, bool),
        )
        for n, (at_m, right) in enumerate(zip(self.trials_m, self._right, strict=True)):
            for spread in np.unique(self._spread_of):
                own = live & (self._spread_of == spread) & (np.abs(self._across_m - at_m) <= REACH_M)
                if own.sum() < 3 or np.ptp(right[own]) < 0.5:
                    continue
                shape = own * (right - right[own].mean())
                forms[0, n] += np.outer(shape, shape) / (shape @ shape)
                forms[1, n] += np.diag(own) - np.outer(own, own) / own.sum()
        return forms.reshape(2, len(self.trials_m), count * count)


@kernel
def _levelled(products: np.ndarray, stack: np.ndarray, spread_of: np.ndarray, live: np.ndarray) -> np.ndarray:
    """The channels' products, flat, over the mean energy that the stack has at each one's spread."""
    count, spreads = len(live), max(spread_of) + 1 if len(live) else 0
    energy, members, levelled = np.zeros(spreads), np.zeros(spreads), np.empty(count * count, np.float32)
    for c in range(count):
        energy[spread_of[c]] += energies(stack[c], 0)[0]
        members[spread_of[c]] += live[c]
    for c in range(count):
        level = energy[spread_of[c]] / max(members[spread_of[c]], 1) + 1e-30
        for other in range(count):  # no form holds channels of two spreads
            levelled[c * count + other] = products[c, other] / level * (spread_of[c] == spread_of[other])
    return levelled

"""Where a joint runs along the road under the array: the traces of each spread change there in one step.

For each trial position, a step across the lane is fitted to the nearby channels of the nearest spreads.
"""

import functools

import numpy as np
from scipy import special

from processing.arrays import Bools1, Complex2, Ints1, Singles2, Singles3
from processing.compiled import dot, kernel
from processing.survey.geometry import Geometry
from processing.traces.stations import Station
from processing.waves.timing import Timing, weighed
from processing.waves.traces import energies, real_products, whole

NEAR_M = 0.4  # across, between the antennas of a channel that is used
REACH_M = 0.55  # either side of a trial position
# A reflection's footprint across the lane, as a deviation, at an offset.
FRESNEL_M, FRESNEL_OFFSET_M = 0.06, 0.2


def footprint_m(geometry: Geometry) -> np.ndarray:
    """[channel]."""
    return FRESNEL_M * np.sqrt(geometry.offset_m / FRESNEL_OFFSET_M)


def share_right(geometry: Geometry, at_m: float) -> np.ndarray:
    """[channel]: how much of each reflection comes from the right of a line along the road."""
    return special.ndtr((geometry.midpoint_m - at_m) / footprint_m(geometry))


class Steps:
    def __init__(self, geometry: Geometry, timing: Timing) -> None:
        self._near = np.flatnonzero(np.abs(geometry.tx_m - geometry.rx_m)[:, 0] <= NEAR_M)
        self._spread_of, self._table = geometry.spreads()[1][self._near], timing.table
        self._across_m = geometry.midpoint_m[self._near]
        self._weight = timing.trust[self._spread_of].astype(np.float32)
        distinct_m = np.unique(self._across_m.round(4))
        self.trials_m = ((distinct_m[1:] + distinct_m[:-1]) / 2)[1:-1]
        self._right = [share_right(geometry, at_m)[self._near] for at_m in self.trials_m]
        self._forms = functools.lru_cache(4)(self._new_forms)

    def measure(self, station: Station) -> tuple[np.ndarray, np.ndarray]:
        """[trial]: the energy that a step explains, in traces, and its share of what differs between
        them."""
        step, _, share = self._energies(station, station.stack)
        return step, share

    def left(self, station: Station, residual: np.ndarray, trial: int) -> float:
        """What a fit leaves unexplained between the channels there, in traces."""
        return float(self._energies(station, residual)[1][trial])

    def _energies(self, station: Station, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        near, stack = (self._near, self._spread_of, self._weight, self._table), station.stack
        return _energies(
            stack, spectra, spectra is stack, station.live, *near, self._forms(station.live.tobytes())
        )

    def _new_forms(self, live_bytes: bytes) -> np.ndarray:
        """[2, trial, channel x channel]: quadratic forms of the energy in a step, and in all differences."""
        count = len(self._near)
        forms = np.zeros((2, len(self.trials_m), count, count), np.float32)
        live = np.frombuffer(live_bytes, bool)[self._near]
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
def _energies(
    stack: Complex2,
    spectra: Complex2,
    same: bool,
    live: Bools1,
    near: Ints1,
    spread_of: Ints1,
    weight: Singles2,
    table: Singles3,
    forms: Singles3,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[trial]: both forms of the spectra, and their ratio. The unit is the stack's mean trace at a spread."""
    count, trials = len(near), forms.shape[1]
    traces = _traces(spectra, near, weight, table)
    stacked, sets = traces if same else _traces(stack, near, weight, table), whole(traces)
    energy, members, products = np.zeros(len(live)), np.zeros(len(live)), real_products(sets, sets, True)
    for c in range(count):
        energy[spread_of[c]] += energies(stacked[c], 0)[0]
        members[spread_of[c]] += live[near[c]]
    levelled, found = np.empty(count * count, np.float32), np.empty((3, trials))
    for c in range(count):
        level = energy[spread_of[c]] / max(members[spread_of[c]], 1) + 1e-30
        for other in range(count):  # no form holds channels of two spreads
            levelled[c * count + other] = products[c, other] / level * (spread_of[c] == spread_of[other])
    for trial in range(trials):
        step, between = dot(forms[0, trial], levelled), dot(forms[1, trial], levelled)
        found[0, trial], found[1, trial], found[2, trial] = step, between, step / (between + 1e-9)
    return found[0], found[1], found[2]


@kernel
def _traces(spectra: Complex2, channels: Ints1, weight: Singles2, table: Singles3) -> np.ndarray:
    """[channel, 1, time]."""
    own = np.empty((1, len(channels), spectra.shape[1]), np.complex64)
    for c in range(len(channels)):
        for f in range(spectra.shape[1]):
            own[0, c, f] = spectra[channels[c], f]
    return weighed(own, weight, table).reshape(len(channels), 1, weight.shape[1])

"""A filter for each transmitter and each receiver, learnt from the drive: surface-consistent correction
(Taner and Koehler 1981).

What an antenna does to all its channels, on road after road, is its own: drift since the air shot, a cable's
echo, an unlike pulse. Only differences between antennas can be learnt. What all share is the wavelet.
"""

import numpy as np

from processing.arrays import Complex2, Doubles1, Ints2, Singles2
from processing.compiled import kernel, squared
from processing.survey.geometry import Geometry
from processing.traces.stations import Station
from processing.waves.fit import Problem
from processing.waves.traces import energies

EXPECTED = 0.1  # how much an antenna differs from the rest, at one frequency
MEMORY_STATIONS = 64  # that are learnt from, so that one side of a road is not learnt in a few metres
EAGER_STATIONS, LATER_EVERY = 16, 4  # antennas drift slowly, so after the first stations only some are used
WORTH = 5e-4  # share of the energy that must be left between channels, beyond noise


class Statics:
    def __init__(self, geometry: Geometry, frequencies: int) -> None:
        tx, rx = (
            np.unique(side, axis=0, return_inverse=True)[1].ravel() for side in (geometry.tx_m, geometry.rx_m)
        )
        self._antennas, self._transmitters = np.column_stack([tx, tx.max() + 1 + rx]), int(tx.max()) + 1
        self._log = np.zeros((self._antennas.max() + 1, frequencies), np.complex64)  # [antenna, frequency]
        self._known = np.zeros(self._log.shape, np.float32)  # the precision of each
        self._filters: np.ndarray | None = None
        self._stations = 0

    def corrected(self, station: Station) -> Station:
        return station if self._filters is None else station.filtered(self._filters)

    def learn(self, problem: Problem, residual: np.ndarray) -> None:
        """One step of recursive least squares on what a fit leaves between the channels of each spread."""
        self._stations += 1
        if self._stations > EAGER_STATIONS and self._stations % LATER_EVERY:
            return
        modes, timing = problem.modes, problem.array.timing
        count, (whole, judged) = len(residual) - modes.judged, energies(residual, modes.judged)
        if not count or whole - judged - problem.noise_energy * count / modes.judged < WORTH * problem.energy:
            return
        traces, own = _parts(problem.data, residual, problem.weight, modes.mix, len(modes.channels))
        modelled, between = modes.adjoint(timing.spectra(traces))
        # Clutter lies where the signal does, in about a third of the frequencies.
        variance = 3 * (whole - judged) / (count * timing.count)
        state = self._antennas, self._transmitters, self._log, self._known
        self._filters = _learnt(modelled, between, own, variance, *state)


@kernel
def _parts(
    data: Complex2, residual: Complex2, weight: Singles2, mix: Singles2, means: int
) -> tuple[np.ndarray, np.ndarray]:
    """[2, mode, time]: the model over each mode's greatest weight, and the residual beyond the means, both
    weighed once more. Then the squared weight of each channel."""
    traces = np.empty((2, *data.shape), np.complex64)
    own = np.zeros(mix.shape[1])
    total = np.zeros(mix.shape[1])
    for mode in range(len(data)):
        most = np.float32(0)
        for t in range(data.shape[1]):
            most = max(most, weight[mode, t] * weight[mode, t])
        for t in range(data.shape[1]):
            traces[0, mode, t] = (data[mode, t] - residual[mode, t]) * np.float32(
                weight[mode, t] / (most + 1e-30)
            )
            traces[1, mode, t] = residual[mode, t] * np.float32(weight[mode, t] * (mode >= means))
        for c in range(len(own)):
            own[c] += abs(mix[mode, c]) * most
            total[c] += abs(mix[mode, c])
    for c in range(len(own)):
        own[c] /= total[c] + 1e-30
    return traces, own


@kernel
def _learnt(
    modelled: Complex2,
    between: Complex2,
    weight: Doubles1,
    variance: float,
    antennas: Ints2,
    transmitters: int,
    log: Complex2,
    known: Singles2,
) -> np.ndarray:
    """Update each antenna's `log` and what is `known` of it, and give each channel's filter."""
    frequencies, step = log.shape[1], np.empty(log.shape, np.complex64)
    for a in range(len(log)):
        for f in range(frequencies):
            step[a, f] = log[a, f] * np.float32(-1 / (MEMORY_STATIONS * EXPECTED**2))
            known[a, f] *= 1 - 1 / MEMORY_STATIONS
    for c in range(len(antennas)):
        # A quarter of what an antenna does goes into the means, which are left out.
        pull, precision = np.float32(1 / variance), np.float32(0.75 * weight[c] / variance)
        for a in antennas[c]:
            for f in range(frequencies):
                step[a, f] += modelled[c, f].conjugate() * between[c, f] * pull
                known[a, f] += squared(modelled[c, f]) * precision
    for f in range(frequencies):
        for first, end in ((0, transmitters), (transmitters, len(log))):
            shared = 0j  # by all transmitters, or by all receivers, which is taken out
            for a in range(first, end):
                step[a, f] *= 1 / (known[a, f] + EXPECTED**-2)
                shared += step[a, f] * (1 / (end - first))
            for a in range(first, end):
                log[a, f] += step[a, f] - shared
                step[a, f] = np.exp(-log[a, f])
    filters = np.empty(modelled.shape, np.complex64)
    for c in range(len(antennas)):
        for f in range(frequencies):
            filters[c, f] = step[antennas[c, 0], f] * step[antennas[c, 1], f]
    return filters

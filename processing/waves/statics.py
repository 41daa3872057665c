"""A filter for each transmitter and each receiver, learnt from the drive: surface-consistent correction
(Taner and Koehler 1981).

What an antenna does to all its channels, on road after road, is its own: drift since the air shot, a cable's
echo, an unlike pulse. Only differences between antennas can be learnt. What all share is the wavelet.
"""

import numpy as np
from scipy import linalg

from processing.survey.geometry import Geometry
from processing.traces.stations import Station, power
from processing.waves.fit import Problem

EXPECTED = 0.1  # how much an antenna differs from the rest, at one frequency
MEMORY_STATIONS = 64  # that are learnt from, so that one side of a road is not learnt in a few metres
EAGER_STATIONS, LATER_EVERY = 16, 4  # antennas drift slowly, so after the first stations only some are used
WORTH = 5e-4  # share of the energy that must be left between channels, beyond noise


class Statics:
    def __init__(self, geometry: Geometry, frequencies: int) -> None:
        sides = [
            np.unique(side, axis=0, return_inverse=True)[1].ravel() for side in (geometry.tx_m, geometry.rx_m)
        ]
        self._members = np.hstack(
            [np.eye(side.max() + 1, dtype=np.float32)[side] for side in sides]
        )  # [channel, antenna]
        counts = [side.max() + 1 for side in sides]
        # Takes out what all transmitters share, and all receivers.
        self._free = linalg.block_diag(*(np.eye(count) - 1 / count for count in counts)).astype(np.float32)
        self._log = np.zeros((sum(counts), frequencies), np.complex64)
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
        between = residual.copy()
        between[: len(problem.modes.channels)] = 0
        left = float(power(residual[problem.modes.judged :].ravel()))
        modes = len(between) - problem.modes.judged
        if not modes or left - problem.noise_energy * modes / problem.modes.judged < WORTH * problem.energy:
            return
        weight = problem.weight.max(axis=1, keepdims=True)
        modelled = problem.by_channel((problem.data - residual) / (weight**2 + 1e-30))
        own = (
            np.abs(problem.modes.mix).T @ weight**2 / (np.abs(problem.modes.mix).sum(axis=0)[:, None] + 1e-30)
        )
        # Clutter lies where the signal does, in about a third of the frequencies.
        variance = 3 * left / (modes * problem.array.timing.count)
        pull = self._members.T @ (modelled.conj() * problem.by_channel(between)) / variance
        # A quarter of what an antenna does goes into the means, which are left out.
        precision = 0.75 * self._members.T @ (own * np.abs(modelled) ** 2) / variance
        self._known = self._known * (1 - 1 / MEMORY_STATIONS) + precision
        self._log += self._free @ (
            (pull - self._log / (MEMORY_STATIONS * EXPECTED**2)) / (self._known + EXPECTED**-2)
        )
        self._filters = np.exp(-(self._members @ self._log))

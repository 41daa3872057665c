"""Find a steel mesh, so that its echo can be taken out before the layers are fitted.

Its bars along the road echo most. Each channel lies differently over them, which no layers can imitate. So
every even row of bars is matched against what the fit leaves between the channels of each spread.
"""

import functools
from dataclasses import dataclass

import numpy as np

from processing.survey.geometry import Geometry
from processing.traces.stations import power
from processing.waves import criteria
from processing.waves.bars import DEPTH_MM, PITCH_M, REACH, bar_echoes
from processing.waves.fit import Fit, Problem

SPACINGS = range(9, 36)  # between bars, in steps of PITCH_M
USUAL_PERMITTIVITY, PERMITTIVITY_STEP = 7.5, 1.15  # tables are kept for the usual one, and these ratios of it
TRIED = 10  # spacings, of those that match best
NEAR_M = 0.6  # longer offsets also hear waves that pass between the mesh and the surface


@dataclass(frozen=True, eq=False)
class Mesh:
    depth_mm: float
    spacing_mm: float
    echo: np.ndarray  # [channel, frequency]


class SteelFinder:
    def __init__(self, geometry: Geometry, frequency_ghz: np.ndarray) -> None:
        separation_m, self._spread_of = geometry.spreads()
        key = tuple(separation_m.ravel().tolist()), tuple(frequency_ghz.tolist()), geometry.antenna_height_m
        self._table = functools.partial(bar_echoes, *key)
        self._possible = geometry.polarisation == "along"
        midpoint = np.rint((geometry.midpoint_m - geometry.midpoint_m.min()) / PITCH_M).astype(int)
        bars = np.arange(-REACH, midpoint.max() + REACH + 1)
        self._aside = np.minimum(np.abs(bars - midpoint[:, None]), REACH)  # [channel, bar]
        rows = [(spacing, bars % spacing == first) for spacing in SPACINGS for first in range(spacing)]
        self._spacing_mm = np.array([1e3 * PITCH_M * spacing for spacing, _ in rows])
        self._rows = np.array([row for _, row in rows], np.float32)  # [row, bar]

    def find(self, problem: Problem, fit: Fit, held: Mesh | None) -> Mesh | None:
        """`held` is the mesh whose echo was taken out of the problem's station."""
        used = problem.model.offset_m[problem.modes.spread_of] <= NEAR_M
        used[: len(problem.modes.channels)] = False
        left = fit.residual if held is None else fit.residual + problem.weigh(problem.modes.of(held.echo))
        left, modes = left * used[:, None], int(used.sum())
        energy = float(power(left.ravel())) - problem.noise_energy * modes / problem.modes.judged
        if not (self._possible and modes and energy > criteria.STEEL_LEAST * problem.energy):
            return None
        price = energy * max(criteria.STEEL_RATIO, criteria.STEEL_MODES / modes)
        price *= 1.0 if held is None else criteria.STEEL_KEEP_SHARE
        gain, mesh = self._best(problem, fit, left, USUAL_PERMITTIVITY)
        if mesh is not None and gain > price / 2:
            cover = fit.ground.permittivity[np.searchsorted(fit.ground.depth_mm, mesh.depth_mm / 2)]
            if steps := round(np.log(cover / USUAL_PERMITTIVITY) / np.log(PERMITTIVITY_STEP)):
                other = self._best(problem, fit, left, USUAL_PERMITTIVITY * PERMITTIVITY_STEP**steps)
                gain, mesh = other if other[0] > gain else (gain, mesh)
        return mesh if gain > price else None

    def _best(
        self, problem: Problem, fit: Fit, left: np.ndarray, permittivity: float
    ) -> tuple[float, Mesh | None]:
        """The mesh that explains most of `left`, and how much."""
        table = self._table(permittivity, round(2 * max(fit.ground.shielding, 0)) / 2)
        spread_of, used = self._spread_of, left.any(axis=1)
        heard = (problem.by_channel(left).conj() * fit.wavelet).astype(np.complex64)
        match = np.empty((len(spread_of), len(DEPTH_MM), REACH + 1), np.float32)
        for spread, echoes in enumerate(table):
            own = spread_of == spread
            match[own] = (heard[own] @ echoes.reshape(-1, heard.shape[1]).T).real.reshape(
                -1, *match.shape[1:]
            )
        by_bar = match[np.arange(len(match))[:, None], :, self._aside].sum(axis=0)  # [bar, depth]
        # Each depth's strength, roughly, from the bar under the nearest channels.
        strength = power(table[0, :, 0] * fit.wavelet)
        score = self._rows @ by_bar / np.sqrt(self._rows.sum(axis=1)[:, None] * strength + 1e-30)
        best: tuple[float, Mesh | None] = 0.0, None
        ranked = np.argsort(-score.max(axis=1))
        _, firsts = np.unique(self._spacing_mm[ranked], return_index=True)  # the best of each spacing
        for row in ranked[np.sort(firsts)[:TRIED]].tolist():
            depth, aside = int(score[row].argmax()), self._aside[:, self._rows[row] > 0]
            echo = table[spread_of[:, None], depth, aside].sum(axis=1) * fit.wavelet.astype(np.complex64)
            between = problem.weigh(problem.modes.of(echo))[used].ravel()
            size = np.vdot(between, left[used].ravel()).real / (power(between) + 1e-30)
            gain = float(size**2 * power(between))
            if criteria.STEEL_SIZES[0] < size < criteria.STEEL_SIZES[1] and gain > best[0]:
                best = gain, Mesh(float(DEPTH_MM[depth]), self._spacing_mm[row], echo * np.float32(size))
        return best

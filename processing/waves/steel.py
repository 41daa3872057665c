"""Find a steel mesh, so that its echo can be taken out before the layers are fitted.

Its bars along the road echo most. Each channel lies differently over them, which no layers can imitate. So
every even row of bars is matched against what the fit leaves between the channels of each spread.
"""

import functools
from dataclasses import dataclass

import numpy as np

from processing.arrays import Complex2, Complex4, Ints1, Ints2, Singles2
from processing.compiled import dot, kernel
from processing.survey.geometry import Geometry
from processing.traces.stations import power
from processing.waves import criteria
from processing.waves.bars import DEPTH_MM, PITCH_M, REACH, bar_echoes
from processing.waves.fit import Problem
from processing.waves.linear import Fit
from processing.waves.traces import matched, whole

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
        self._bars = self._rows.sum(axis=1)

    def prepare(self) -> None:
        """Make the usual tables now, so that a live run need not stop for them."""
        for shielding in (0.0, 0.5, 1.0) if self._possible else ():
            self._table(USUAL_PERMITTIVITY, shielding)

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
        table = self._table(permittivity, round(2 * min(max(fit.ground.shielding, 0), 1)) / 2)
        used = left.any(axis=1)
        by_bar = _matched(problem.by_channel(left) * fit.wavelet.conj(), table, self._spread_of, self._aside)
        # Each depth's strength, roughly, from the bar under the nearest channels.
        strength = power(table[0, :, 0] * fit.wavelet)
        score = self._rows @ by_bar / np.sqrt(self._bars[:, None] * strength + 1e-30)
        ranked = np.argsort(-score.max(axis=1))
        _, firsts = np.unique(self._spacing_mm[ranked], return_index=True)  # the best of each spacing
        rows = ranked[np.sort(firsts)[:TRIED]]
        depths = score[rows].argmax(axis=1)
        echoes = _echoes(table, self._spread_of, self._aside, self._rows[rows], depths) * fit.wavelet
        between = problem.array.timing.traces(
            problem.modes.of(echoes), problem.weight * np.reshape(used, (-1, 1))
        )
        energy = power(between.reshape(len(rows), -1)) + 1e-30
        size = matched(left, whole(between)).real / energy
        gain = size**2 * energy * ((criteria.STEEL_SIZES[0] < size) & (size < criteria.STEEL_SIZES[1]))
        if not gain[n := int(gain.argmax())] > 0:
            return 0.0, None
        depth_mm, spacing_mm = float(DEPTH_MM[depths[n]]), float(self._spacing_mm[rows[n]])
        return float(gain[n]), Mesh(depth_mm, spacing_mm, echoes[n] * np.float32(size[n]))


@kernel
def _matched(heard: Complex2, table: Complex4, spread_of: Ints1, aside: Ints2) -> np.ndarray:
    """[bar, depth]: each single bar's echo times the conjugate of heard[channel, frequency], summed."""
    depths = table.shape[1]
    by_bar, own = np.zeros((aside.shape[1], depths), np.float32), np.empty(REACH + 1, np.float32)
    echoes, traces = table.view(np.float32), heard.view(np.float32)
    for depth in range(depths):
        for c in range(len(heard)):
            for step in range(REACH + 1 if heard[c, 0] else 0):
                own[step] = dot(traces[c], echoes[spread_of[c], depth, step])
            for bar in range(len(by_bar) if heard[c, 0] else 0):
                by_bar[bar, depth] += own[aside[c, bar]]
    return by_bar


@kernel
def _echoes(table: Complex4, spread_of: Ints1, aside: Ints2, rows: Singles2, depths: Ints1) -> np.ndarray:
    """[row, channel, frequency] of these rows of bars, each at its depth."""
    echoes = np.zeros((len(rows), len(aside), table.shape[3]), np.complex64)
    for n in range(len(rows)):
        for bar in range(rows.shape[1]):
            for c in range(len(aside) if rows[n, bar] else 0):
                for f in range(table.shape[3] if aside[c, bar] < REACH else 0):
                    echoes[n, c, f] += table[spread_of[c], depths[n], aside[c, bar], f]
    return echoes

"""The lane's channels against its strips: the residual, and the equations of a step for all of them."""

import itertools
from typing import NamedTuple

import numpy as np

from processing.waves import criteria
from processing.waves.fit import Problem
from processing.waves.projection import Projection, Target, energy_of, project, reduced, ringing
from processing.waves.strips import Shaped, StripModel
from processing.waves.traces import Sets, matched, products, real_products, subtract, whole


class _Part(NamedTuple):
    """One strip's."""

    pieces: np.ndarray  # of the lane's traces, where its Jacobian is
    free: np.ndarray  # its unknowns that are not held, among all the strips'
    jacobian: Sets
    normal: np.ndarray
    shared: np.ndarray


def _taken(traces: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """[set, 1, time]: these pieces of traces[set, channel, time], end to end."""
    return traces.reshape(len(traces), -1, 4).take(pieces, axis=1).reshape(len(traces), 1, -1)


def _downhill(residual: np.ndarray, parts: list[_Part], count: int) -> np.ndarray:
    downhill = np.zeros(count)
    for part in parts:
        downhill[part.free] = matched(_taken(residual[None], part.pieces)[0], part.jacobian).real
    return downhill


class Linearised(NamedTuple):
    residual: np.ndarray  # [channel, time]
    normal: np.ndarray  # J'J with the wavelet free
    downhill: np.ndarray  # J'r
    parts: list[_Part]
    projection: Projection

    def against(self, data: np.ndarray) -> tuple["Linearised", float]:
        """For other data with the same weights. Also the energy of the wavelet's change."""
        design, gram, inverse, before = self.projection
        shares, residual = matched(data, design) @ inverse, data.copy()
        subtract(design, shares, residual)
        downhill = _downhill(residual, self.parts, len(self.downhill))
        return self._replace(residual=residual, downhill=downhill), energy_of(shares - before, gram)

    def after(self, step: np.ndarray) -> np.ndarray:
        """The residual, to first order."""
        residual, shared = self.residual.copy(), np.zeros(len(self.projection.gram), complex)
        for part in self.parts:
            own = _taken(residual[None], part.pieces)[0]
            subtract(part.jacobian, step[part.free].astype(complex), own)
            residual.reshape(-1, 4)[part.pieces] = own.reshape(-1, 4)
            shared += step[part.free] @ part.shared
        subtract(self.projection.design, -shared @ self.projection.inverse, residual)
        return residual


class Channels:
    """One station's stack as weighted traces [channel, time]."""

    def __init__(self, problem: Problem, trust: np.ndarray, last: "Channels | None") -> None:
        """The `last` station's weights and ringing may still hold."""
        self._problem, self._trust, timing = problem, trust, problem.array.timing
        if last and last._problem.weight is problem.weight and np.array_equal(last._trust, trust):
            weight, rings = last._target.weight, last._target.ringing
        else:
            weight = (problem.weight[problem.model.field.spread_of] * trust[:, None]).astype(np.float32)
            rings = ringing(timing, problem.station.air, weight, problem.array.wavelets.ringing_lags)
        self.weight, self.data = weight, timing.traces(problem.station.stack[None], weight)[0]
        self._target: Target = Target(self.data, weight, timing.table, problem.wavelets, rings)
        live = int(np.count_nonzero(trust))
        self.noise_energy = problem.noise_energy * live / problem.modes.judged
        self.numbers = criteria.INDEPENDENT_PER_CHANNEL * max(live, 1)  # as in `Errors`

    def linearised(
        self, models: list[StripModel], states: list[tuple[np.ndarray, np.ndarray]], unknowns: list[slice]
    ) -> Linearised:
        """Each strip has a model, its values and sizes, and a range of the unknowns."""
        problem, count = self._problem, unknowns[-1].stop
        responses = [model(*state) for model, state in zip(models, states, strict=True)]
        field = np.zeros(problem.station.stack.shape, np.complex64)
        for model, response in zip(models, responses, strict=True):
            field[model.channels] += response.field
        projection, wavelet, residual = project(field, self._target)

        def part_of(model: StripModel, response: Shaped, own: slice) -> _Part:
            jacobian, free, pieces = model.jacobian(response, problem, self._trust, wavelet)
            shared = products(jacobian, whole(_taken(projection.design.traces, pieces)), False)
            return _Part(pieces, free + own.start, jacobian, real_products(jacobian, jacobian, True), shared)

        parts = list(map(part_of, models, responses, unknowns))
        normal, downhill = np.zeros((count, count)), _downhill(residual, parts, count)
        shared = np.zeros((count, len(projection.gram)), complex)
        for part in parts:
            normal[part.free[:, None], part.free], shared[part.free] = part.normal, part.shared
        for one, other in itertools.combinations(parts, 2):
            _, own, theirs = np.intersect1d(one.pieces, other.pieces, True, True)
            if len(own):
                left, right = _taken(one.jacobian.traces, own), _taken(other.jacobian.traces, theirs)
                both = real_products(whole(left), whole(right), False)
                normal[one.free[:, None], other.free], normal[other.free[:, None], one.free] = both, both.T
        return Linearised(residual, reduced(normal, shared, projection.inverse), downhill, parts, projection)

"""The model at one ground against one station: what it leaves, and its linearisation there."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processing.arrays import Complex2, DoubleComplex2, Doubles1, Doubles2
from processing.compiled import inner, kernel
from processing.survey.ground import Ground
from processing.waves import criteria
from processing.waves.algebra import inverse
from processing.waves.model import Response, jacobian_of
from processing.waves.priors import Prior, newton_step, system
from processing.waves.projection import Projection, Target, project, reduced
from processing.waves.timing import filtered
from processing.waves.traces import Sets, energies, matched, products, real_products
from processing.waves.unknowns import ground_of, starts, stepped


class Errors(NamedTuple):
    """What a residual is judged against."""

    judged: int  # modes
    energy: float  # of the data
    noise_energy: float  # in the judged modes
    noise_variance: float  # of one real number
    numbers: float  # that clutter and model error count as


class Linear(NamedTuple):
    """Traces are weighted, [mode, time]."""

    values: Doubles1  # the ground as unknowns
    jacobian: Sets  # one for each unknown
    projection: Projection  # what enters linearly
    shared: DoubleComplex2  # [unknown, n], the Jacobian's products with its design
    normal: Doubles2  # J'J with the wavelet held
    reduced: Doubles2  # J'J with the wavelet free
    gradient: Doubles1  # J'r
    curvature: Doubles2  # half the objective's,
    downhill: Doubles1  # and half its slope


@dataclass(eq=False)
class Fit:
    linear: Linear  # here, or where a linear step to here began
    cost: float  # the prior's
    step: np.ndarray  # Newton's from here,
    promise: float  # and how much it would lower the objective
    values: np.ndarray
    wavelet: np.ndarray  # [frequency]
    residual: np.ndarray  # in every mode
    energy: float  # of the residual
    judged: float  # its part in the judged modes
    unexplained: float
    misfit: float
    variance: float  # of one real number in the data: noise, clutter and model error together

    @property
    def layers(self) -> int:
        return starts(self.values)[0]

    @functools.cached_property
    def ground(self) -> Ground:
        return ground_of(self.values)

    @functools.cached_property
    def flexibility(self) -> np.ndarray:
        """The inverse of the curvature."""
        return inverse(self.linear.curvature)

    @property
    def covariance(self) -> np.ndarray:
        return self.variance * self.flexibility

    def after_step(self) -> np.ndarray:
        return stepped(self.values, self.step) if self.promise else self.values

    def objective(self, variance: float) -> float:
        return self.energy + variance * self.cost


@inner
def judgement(residual: Complex2, errors: Errors) -> tuple[float, float, float, float, float]:
    """A fit's energy, judged, unexplained, misfit and variance."""
    energy, judged = energies(residual, errors.judged)
    beyond_noise = max(judged - criteria.NOISE_ALLOWANCE * errors.noise_energy, 0.0)
    unexplained = beyond_noise + criteria.MODEL_FLOOR * errors.energy
    variance = errors.noise_variance + unexplained / errors.numbers
    return energy, judged, unexplained, unexplained / errors.energy, variance


@kernel
def linearise(response: Response, target: Target, errors: Errors, prior: Prior) -> tuple:
    """The parts of a Fit."""
    values, (projection, wavelet, residual) = response.values, project(response.field, target)
    rows = filtered(response.rows, wavelet.reshape(1, len(wavelet)), target.weight, target.table)
    jacobian = jacobian_of(rows, values, response.rule)
    normal, shared = real_products(jacobian, jacobian, True), products(jacobian, projection.design, False)
    free = reduced(normal, shared, projection.inverse)
    pull = matched(residual, jacobian)
    gradient = values.copy()
    for i in range(len(values)):
        gradient[i] = pull[i].real
    judged = judgement(residual, errors)
    curvature, downhill, cost = system(values, normal, free, gradient, prior, judged[-1])
    step, promise = newton_step(curvature, downhill, values)
    linear = Linear(values, jacobian, projection, shared, normal, free, gradient, curvature, downhill)
    return linear, cost, step, promise, values, wavelet, residual, *judged

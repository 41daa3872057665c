"""Least-squares fit of the layered field to one station, with the wavelet solved for.

The wavelet enters linearly, so it is eliminated at every step (variable projection), and
Levenberg-Marquardt works on the ground alone.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from processing.survey.ground import Ground
from processing.traces.stations import Station, power
from processing.waves.model import ChannelModel
from processing.waves.unknowns import GAP, layout, moved, vector

# Channels are weighed as if the model were this wrong at each, so far offsets count until noise takes over.
MODEL_ERROR = 0.1
# What the model cannot explain does not average away like noise. It counts as this many independent
# numbers: set so that the bars cover the errors of another solver's shielded antennas.
INDEPENDENT_ERRORS = 12.0
NOISE_ALLOWANCE = 1.15  # the noise is itself estimated
MODEL_FLOOR = 2e-5  # share of the energy that the field's own quadrature and interpolation may miss


@dataclass(frozen=True, eq=False)
class Fit:
    """The model and its linearisation at one ground. Spectra are weighted, [frequency, channel]."""

    ground: Ground
    wavelet: np.ndarray  # [frequency]
    residual: np.ndarray
    jacobian: np.ndarray  # [unknown, frequency, channel]
    normal: np.ndarray  # J'J with the wavelet held
    reduced: np.ndarray  # J'J with the wavelet free
    gradient: np.ndarray  # J'r
    energy: float  # of the residual


class Problem:
    """One station's stack at one place, ready to be fitted."""

    def __init__(
        self,
        model: ChannelModel,
        wavelets: np.ndarray,
        gap_mm: float,
        station: Station,
        tilt: np.ndarray | None = None,
    ) -> None:
        """`wavelets` [frequency, n] spans the wavelets allowed. `tilt` weighs the frequencies."""
        self.model, self.station, self._gap_mm, self._plain_wavelets = model, station, gap_mm, wavelets
        live, spread_of, count = station.live, model.field.spread_of, station.stack.shape[1]
        level = np.bincount(spread_of, power(station.stack)) / np.maximum(np.bincount(spread_of, live), 1)
        noise = station.noise * station.stack_share
        variance = noise + MODEL_ERROR**2 / count * level[spread_of] + 1e-30
        self.weight = (live / np.sqrt(variance)).astype(np.float32)
        self.data = np.multiply(station.stack.T, self.weight, order="C")
        self._wavelets = wavelets
        if tilt is not None:
            self.data *= tilt[:, None]
            self._wavelets, count = wavelets * tilt[:, None], float(tilt @ tilt)
        self.energy = float(power(self.data.ravel())) + 1e-30
        noise = noise * self.weight**2
        self.noise_energy = float(noise.sum()) * count
        self.noise_variance = float(noise.max()) / 2  # of one real number
        self.evaluations = 0
        self.anchor: tuple[np.ndarray, np.ndarray] | None = None  # rows and values known from elsewhere

    def tilted(self, tilt: np.ndarray) -> "Problem":
        return Problem(self.model, self._plain_wavelets, self._gap_mm, self.station, tilt.astype(np.float32))

    def unexplained(self, fit: Fit) -> float:
        """The residual's energy beyond the noise's."""
        return max(fit.energy - NOISE_ALLOWANCE * self.noise_energy, 0.0) + MODEL_FLOOR * self.energy

    def misfit(self, fit: Fit) -> float:
        return self.unexplained(fit) / self.energy

    def variance(self, fit: Fit) -> float:
        """Of one real number in the data, noise and model error together."""
        return self.noise_variance + self.unexplained(fit) / INDEPENDENT_ERRORS

    def descent_variance(self, fit: Fit) -> float:
        """Less: on the way down, the residual is mostly ground not yet found, and the priors must not rule."""
        return self.noise_variance + self.unexplained(fit) / (20 * INDEPENDENT_ERRORS)

    def evaluate(self, ground: Ground) -> Fit:
        self.evaluations += 1
        rows = self.model(ground, self.weight)
        response, jacobian, basis = rows[0], rows[1:], self._wavelets
        across = np.vecdot(response, rows)  # [row, frequency]
        gram = (basis.conj().T * across[0].real) @ basis
        inverse = lapack.zposv(gram, _identity(len(gram)))[1]
        wavelet = basis @ (inverse @ (np.vecdot(response, self.data) @ basis.conj()))
        # Multiply the rows by the wavelet, and put the residual in the first: one product then gives all.
        rows *= wavelet.astype(np.complex64)[:, None]
        np.subtract(self.data, response, out=response)
        flat = rows.reshape(len(rows), -1).view(np.float32)
        products = (flat @ flat.T).astype(float)
        shared = (across[1:] * wavelet) @ basis.conj()
        normal = products[1:, 1:]
        reduced = normal - (shared.conj() @ inverse @ shared.T).real
        return Fit(ground, wavelet, response, jacobian, normal, reduced, products[0, 1:], products[0, 0])

    def system(self, fit: Fit, variance: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Curvature, downhill direction and value of the misfit, with what is known beforehand."""
        at, values = layout(fit.ground.layers), vector(fit.ground)
        away, firmness = at.usual - values, variance / at.usual_sd**2
        away[GAP] += self._gap_mm
        curvature, downhill = fit.reduced.copy(), fit.gradient + firmness * away
        curvature.flat[:: len(away) + 1] += firmness + 1e-6 * fit.normal.diagonal()  # float32 rounding
        cost = fit.energy + firmness @ away**2
        if self.anchor is not None:
            rows, known = self.anchor
            miss = known - rows @ values
            curvature += variance * rows.T @ rows
            downhill, cost = downhill + variance * miss @ rows, cost + variance * miss @ miss
        return curvature, downhill, float(cost)

    def solve(self, start: Ground | Fit, steps: int = 12, enough: float = 0.02) -> Fit:
        """Descend until a step would gain less than `enough` of what is unexplained, or than noise could."""
        fit = start if isinstance(start, Fit) else self.evaluate(start)
        at, damping = layout(fit.ground.layers), 1e-3
        for _ in range(steps):
            variance = self.descent_variance(fit)
            curvature, downhill, cost = self.system(fit, variance)
            step = self.step(fit, curvature, downhill)
            if step @ downhill < max(enough * self.unexplained(fit), 4 * self.noise_variance):
                break
            step = self.step(
                fit, curvature + np.diag(damping * self.unexplained(fit) / at.stride**2), downhill
            )
            step /= max(1.0, np.abs(step / at.stride).max())
            trial = self.evaluate(moved(fit.ground, step))
            if self.system(trial, variance)[2] < cost:
                fit, damping = trial, damping / 4
            elif damping > 5:
                break
            else:
                damping = max(10 * damping, 0.2)
        return fit

    def step(self, fit: Fit, curvature: np.ndarray, downhill: np.ndarray) -> np.ndarray:
        """Newton's step. An unknown that it would push through a bound stops there."""
        at, values = layout(fit.ground.layers), vector(fit.ground)
        step = solve_positive(curvature, downhill)
        allowed = np.minimum(np.maximum(step, at.low - values), at.high - values)
        if (held := allowed != step).any():
            stiffness = 1e4 * curvature.diagonal() * held
            step = solve_positive(curvature + np.diag(stiffness), downhill + stiffness * allowed)
        return step

    def covariance(self, fit: Fit) -> np.ndarray:
        variance = self.variance(fit)
        curvature = self.system(fit, variance)[0]
        return variance * solve_positive(curvature, _identity(len(curvature)))


def solve_positive(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By Cholesky, which costs a fifth of numpy's solve at this size."""
    _, solution, failed = lapack.dposv(matrix, right)
    return np.linalg.lstsq(matrix, right, rcond=1e-10)[0] if failed else solution


@functools.cache
def _identity(size: int) -> np.ndarray:
    return np.eye(size)

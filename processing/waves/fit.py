"""Least-squares fit of the layered field to one station, with the wavelet solved for.

The wavelet enters linearly, so it is eliminated at every step (variable projection), and
Levenberg-Marquardt works on the ground alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from processing.compiled import kernel
from processing.survey.ground import Ground
from processing.traces.stations import Station, power
from processing.waves.algebra import identity, real_products, solve_positive
from processing.waves.crosstalk import Crosstalk
from processing.waves.model import ChannelModel
from processing.waves.unknowns import GAP, layout, moved, vector

# Channels are weighed as if the model were this wrong at each, so far offsets count until noise takes over.
MODEL_ERROR = 0.1
# What the model cannot explain does not average away like noise. It counts as this many independent
# numbers: set so that the bars cover the errors on another solver's shielded antennas.
INDEPENDENT_ERRORS = 12.0
NOISE_ALLOWANCE = 1.15  # the noise is itself estimated
MODEL_FLOOR = 2e-5  # share of the energy that the field's own quadrature and interpolation may miss
# A step that explains this share of the energy turns the traces' phase by 0.1 rad, and is then
# linear to 0.5 % of their amplitude.
LINEAR_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Array:
    """What stays the same at one place from station to station."""

    model: ChannelModel
    wavelets: np.ndarray  # [frequency, n], spans the wavelets allowed
    crosstalk: np.ndarray | None  # its pulses; None for bare antennas, whose direct waves the model holds
    gap_mm: float  # as built


@dataclass(eq=False, slots=True)
class Fit:
    """The model and its linearisation at one ground. Spectra are weighted, [channel, frequency]."""

    ground: Ground
    values: np.ndarray  # the ground as unknowns
    wavelet: np.ndarray  # [frequency]
    residual: np.ndarray
    jacobian: np.ndarray  # [unknown, channel, frequency]
    normal: np.ndarray  # J'J with the wavelet held
    reduced: np.ndarray  # J'J with the wavelet free
    gradient: np.ndarray  # J'r
    energy: float  # of the residual; after `follow`, of what the last step will leave
    last_step: tuple[np.ndarray, float] | None = None
    covariance: np.ndarray | None = None


class Problem:
    """One station's stack at one place, ready to be fitted."""

    def __init__(self, array: Array, station: Station, tilt: np.ndarray | None = None) -> None:
        """`tilt` weighs the frequencies."""
        model, wavelets = array.model, array.wavelets
        self.model, self.station, self._array = model, station, array
        live, spread_of, count = station.live, model.field.spread_of, float(station.stack.shape[1])
        level = np.bincount(spread_of, power(station.stack)) / np.maximum(np.bincount(spread_of, live), 1)
        noise = station.noise * station.stack_share
        variance = noise + MODEL_ERROR**2 / count * level[spread_of] + 1e-30
        self.weight = (live / np.sqrt(variance)).astype(np.float32)
        self.data = station.stack * self.weight[:, None]
        self._wavelets = wavelets
        if tilt is not None:
            self.data *= tilt
            self._wavelets, count = wavelets * tilt[:, None], float(tilt @ tilt)
        self._conjugates = self._wavelets.conj()
        self._crosstalk = None
        if array.crosstalk is not None:
            pulses = array.crosstalk if tilt is None else np.linalg.qr(array.crosstalk * tilt[:, None])[0]
            self._crosstalk = Crosstalk(pulses, spread_of, self.weight)
            self._crosstalk.remove(self.data[None])
        self.energy = float(power(self.data.ravel())) + 1e-30
        shares = (noise * live / variance).tolist()
        self.noise_energy = sum(shares) * count
        self.noise_variance = max(shares) / 2 + 1e-9 * self.energy  # of one real number
        self.anchor: tuple[np.ndarray, np.ndarray] | None = None  # rows and values known from elsewhere

    def tilted(self, tilt: np.ndarray) -> "Problem":
        return Problem(self._array, self.station, tilt.astype(np.float32))

    def unexplained(self, fit: Fit) -> float:
        """The residual's energy beyond the noise's."""
        return max(fit.energy - NOISE_ALLOWANCE * self.noise_energy, 0.0) + MODEL_FLOOR * self.energy

    def misfit(self, fit: Fit) -> float:
        return self.unexplained(fit) / self.energy

    def variance(self, fit: Fit) -> float:
        """Of one real number in the data, noise and model error together."""
        return self.noise_variance + self.unexplained(fit) / INDEPENDENT_ERRORS

    def evaluate(self, ground: Ground) -> Fit:
        rows = self.model(ground, self.weight)
        response, basis, conjugates = rows[0], self._wavelets, self._conjugates
        across = np.zeros((len(rows) + 1, len(basis)), np.complex64)
        _overlaps(rows, self.data, across)
        gram = (conjugates.T * (across[0].real + 1e-30)) @ basis
        if self._crosstalk:
            leaks = self._crosstalk.shares_of_products(response, basis).conj()
            gram -= (1 - 1e-6) * leaks @ leaks.conj().T
        inverse = lapack.zposv(gram, identity(len(gram)))[1]
        wavelet = basis @ (inverse @ (across[-1] @ conjugates))
        # Multiply the rows by the wavelet, and put the residual in the first: one product then gives all.
        _apply_wavelet(rows, wavelet.astype(np.complex64), self.data)
        shared = (across[1:-1] * wavelet) @ conjugates
        if self._crosstalk:
            shared -= self._crosstalk.remove(rows)[1:] @ leaks.T
        products = real_products(rows, rows)
        normal = products[1:, 1:]
        reduced = normal - (shared.conj() @ inverse @ shared.T).real
        energy, gradient = float(products[0, 0]), products[0, 1:]
        return Fit(ground, vector(ground), wavelet, response, rows[1:], normal, reduced, gradient, energy)

    def solve(self, start: Ground | Fit, steps: int = 12, enough: float = 0.02, floor: float = 0.0) -> Fit:
        """Descend until a step would gain less than `enough` of what is unexplained, than `floor`, or
        than noise could."""
        fit = start if isinstance(start, Fit) else self.evaluate(start)
        at, damping = layout(fit.ground.layers), 1e-3
        for _ in range(steps):
            unexplained = self.unexplained(fit)
            if self.last_step(fit)[1] < max(enough * unexplained, floor, 4 * self.noise_variance):
                break
            variance = self._descent_variance(fit)
            curvature, downhill, cost = self._system(fit, variance)
            curvature.flat[:: len(downhill) + 1] += damping * unexplained / at.stride**2
            step = self._step(fit, curvature, downhill)
            step /= max(1.0, max(at.strides(step)))
            trial = self.evaluate(moved(fit.ground, step))
            if self._system(trial, variance)[2] < cost:
                fit, damping = trial, damping / 4
            elif damping > 5:
                break
            else:
                damping = max(10 * damping, 0.2)
        return fit

    def follow(self, start: Ground) -> Fit:
        """Descend only until the rest is linear, and count that last step as taken."""
        fit = self.solve(start, steps=8, enough=0.05, floor=LINEAR_SHARE * self.energy)
        step, gain = self.last_step(fit)
        if max(layout(start.layers).strides(step)[GAP + 1 :]) > 0.2:  # a weak reflection is far off
            fit = self.solve(fit, steps=4, enough=0.05)
        elif gain < 2 * LINEAR_SHARE * self.energy:
            fit.energy = max(fit.energy - gain, 0.0)
        return fit

    def last_step(self, fit: Fit) -> tuple[np.ndarray, float]:
        """Newton's step from here, and the energy that it promises to explain."""
        if fit.last_step is None:
            curvature, downhill, _ = self._system(fit, self._descent_variance(fit))
            step = self._step(fit, curvature, downhill)
            fit.last_step = step, float(step @ downhill)
        return fit.last_step

    def covariance(self, fit: Fit) -> np.ndarray:
        if fit.covariance is None:
            variance = self.variance(fit)
            curvature = self._system(fit, variance)[0]
            fit.covariance = variance * solve_positive(curvature, identity(len(curvature)))
        return fit.covariance

    def _descent_variance(self, fit: Fit) -> float:
        """On the way down the residual is mostly ground not yet found, and the priors must not rule."""
        return self.noise_variance + self.unexplained(fit) / (20 * INDEPENDENT_ERRORS)

    def _system(self, fit: Fit, variance: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Curvature, downhill direction and value of the misfit, with what is known beforehand."""
        at = layout(fit.ground.layers)
        away, firmness = at.usual - fit.values, variance / at.usual_sd**2
        away[GAP] += self._array.gap_mm
        pull = firmness * away
        curvature, downhill, cost = fit.reduced.copy(), fit.gradient + pull, fit.energy + pull @ away
        curvature.flat[:: len(away) + 1] += firmness + 1e-6 * fit.normal.diagonal()  # float32's rounding
        if self.anchor is not None:
            rows, known = self.anchor
            miss = known - rows @ fit.values
            curvature += variance * rows.T @ rows
            downhill, cost = downhill + variance * miss @ rows, cost + variance * miss @ miss
        return curvature, downhill, float(cost)

    def _step(self, fit: Fit, curvature: np.ndarray, downhill: np.ndarray) -> np.ndarray:
        """An unknown that the step would push through a bound stops there."""
        at = layout(fit.ground.layers)
        step = solve_positive(curvature, downhill)
        allowed = np.minimum(np.maximum(step, at.low - fit.values), at.high - fit.values)
        if any((held := allowed != step).tolist()):
            stiffness = 1e4 * curvature.diagonal() * held
            step = solve_positive(curvature + np.diag(stiffness), downhill + stiffness * allowed)
        return step


@kernel
def _overlaps(rows: np.ndarray, data: np.ndarray, across: np.ndarray) -> None:
    """across[row, frequency]: the first row against each row, then against the data, over all channels."""
    for row in range(len(across)):
        total, other = across[row], rows[row] if row < len(rows) else data
        for c in range(len(data)):
            for f in range(len(total)):
                total[f] += rows[0, c, f].conjugate() * other[c, f]


@kernel
def _apply_wavelet(rows: np.ndarray, wavelet: np.ndarray, data: np.ndarray) -> None:
    for row in range(len(rows)):
        for c in range(len(data)):
            for f in range(len(wavelet)):
                rows[row, c, f] *= wavelet[f]
    for c in range(len(data)):
        for f in range(len(wavelet)):
            rows[0, c, f] = data[c, f] - rows[0, c, f]

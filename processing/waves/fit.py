"""Least-squares fit of the layered field to one station, with the wavelet solved for.

    energy       E = |W (d - w f(x))|^2             data d, weights W, wavelet w, field f, unknowns x
    unexplained  U = E in the judged modes, less the noise's share
    variance     v = the noise's + U / INDEPENDENT_ERRORS
    objective        E + v (x - usual)' P (x - usual)      P is the precision of what is known beforehand

Shielded antennas add to w f what is left of their ringing: the air shot through a short filter. That and the
wavelet enter linearly, so they are eliminated at every step (variable projection, Golub and Pereyra 1973),
and Levenberg-Marquardt works on x alone.
"""

import copy
from dataclasses import dataclass

import numpy as np

from processing.survey.ground import Ground
from processing.traces.stations import Station, power
from processing.waves import criteria
from processing.waves.algebra import identity, inverse_gram, real_products, solve_bounded, solve_positive
from processing.waves.model import ChannelModel
from processing.waves.unknowns import ANTENNAS, USUAL_TANGENT, layout, moved, optional, vector
from processing.waves.wavelets import Wavelets
from processing.waves.weights import Timing, weights


@dataclass(frozen=True, eq=False)
class Array:
    """What stays the same at one place from station to station."""

    model: ChannelModel
    timing: Timing
    wavelets: Wavelets
    antennas: np.ndarray  # their unknowns, as built or as calibrated
    firmness: float  # what a calibration adds to their precision, in units of that without one


@dataclass(eq=False, slots=True)
class Fit:
    """The model and its linearisation at one ground. Traces are weighted, [mode, time]."""

    ground: Ground
    values: np.ndarray  # the ground as unknowns
    wavelet: np.ndarray  # [frequency]
    residual: np.ndarray  # in every mode
    jacobian: np.ndarray  # [unknown, mode, time], in the modes that the ground reaches
    normal: np.ndarray  # J'J with the wavelet held
    reduced: np.ndarray  # J'J with the wavelet free
    gradient: np.ndarray  # J'r
    energy: float  # of the residual
    judged: float  # its part in the judged modes
    # What enters linearly: the field through each wavelet, and the ringing.
    design: np.ndarray  # [n, mode x time]
    shares: np.ndarray  # how much there is of each
    inverse: np.ndarray  # of their Gram matrix
    shared: np.ndarray  # [unknown, n], their products with the Jacobian
    known: tuple[np.ndarray, np.ndarray, float] | None = None
    last_step: tuple[np.ndarray, float] | None = None
    covariance: np.ndarray | None = None


class Problem:
    """One station's stack at one place, ready to be fitted."""

    def __init__(self, array: Array, station: Station) -> None:
        self.array, self.model, self.station = array, array.model, station
        noise = float(station.noise[station.live].min()) + 1e-30
        # [channel], in steps of 3 dB, so that the modes seldom change.
        self.trust = station.live * 2 ** (np.rint(np.log2(noise / np.maximum(station.noise, noise))) / 2)
        self.modes = modes = self.model.modes(self.trust)
        self._stack, self._wavelets = modes.of(station.stack), array.wavelets.basis
        stack, clutter = array.timing.of(self._stack), array.timing.of(modes.of(station.clutter))
        weight, self.clutter = weights(array.timing, modes, stack, clutter, noise, station.stack_share)
        self.weight = weight[modes.spread_of]
        self._take(stack)
        # The share of the energy that clutter alone may leave.
        self.roughness = min(self.clutter * station.stack_share, criteria.STONY_MISFIT)
        judged = self.weight[: modes.judged] ** 2
        self.noise = noise * station.stack_share * judged  # [judged mode, time], the residual's power at best
        self.noise_energy = float(self.noise.sum())
        self.noise_variance = float(self.noise.max()) / 2 + 1e-9 * self.energy  # of one real number
        self._air = None if station.air is None else modes.of(station.air, len(modes.channels))
        self.ringing = self._ringing(array.wavelets.ringing_lags)
        self.anchor: tuple[np.ndarray, np.ndarray] | None = None  # rows and values known from elsewhere

    def _take(self, stack: np.ndarray) -> None:
        self.data = stack * self.weight
        energies = power(self.data).tolist()
        self.energy, self.judged_energy = sum(energies) + 1e-30, sum(energies[: self.modes.judged])

    def next(self, station: Station) -> "Problem | None":
        """Another station with the same weights, if they suit it."""
        own = self.station
        if (
            len(station.spectra) != len(own.spectra)
            or station.surface is not None
            or station.live.tobytes() != own.live.tobytes()
            or (station.noise > criteria.NOISE_CHANGE * own.noise).any()
        ):
            return None
        other = copy.copy(self)
        other.station, other._stack = station, self.modes.of(station.stack)
        other._take(self.array.timing.of(other._stack))
        return other

    def tilted(self, tilt: np.ndarray) -> "Problem":
        """With the frequencies weighed by `tilt`, which is at most 1."""
        other, tilt = copy.copy(self), tilt.astype(np.float32)
        other._wavelets, other.data = self._wavelets * tilt, self.weigh(self._stack * tilt)
        other.energy, other.noise_energy = (
            float(power(other.data.ravel())),
            self.noise_energy * np.mean(tilt**2),
        )
        other.ringing = self._ringing(self.array.wavelets.ringing_lags * tilt)
        return other

    def _ringing(self, filters: np.ndarray) -> np.ndarray:
        """Orthonormal weighted traces [n, spread x time] that span the air shot through these filters."""
        if self._air is None:
            return np.empty((0, 0), np.complex64)
        traces = self.weigh(filters[:, None] * self._air).reshape(len(filters), -1)
        return np.linalg.qr(traces.T)[0].T

    def weigh(self, spectra: np.ndarray) -> np.ndarray:
        """Weighted traces [..., mode, time] from the spectra of the first modes."""
        traces = self.array.timing.of(spectra)
        traces *= self.weight[: spectra.shape[-2]]
        return traces

    def by_channel(self, traces: np.ndarray) -> np.ndarray:
        """The adjoint of taking modes and weighing: [channel, frequency] from [mode, time]."""
        spectra = (traces * self.weight) @ self.array.timing.to_time.conj().T
        return (self.modes.mix.T @ spectra.view(np.float32)).view(np.complex64)

    def unweighed(self, traces: np.ndarray) -> np.ndarray:
        """Spectra [channel, frequency] from weighted traces in every mode."""
        return self.by_channel(traces / (self.weight**2 + 1e-30))

    def unexplained(self, fit: Fit) -> float:
        beyond_noise = max(fit.judged - criteria.NOISE_ALLOWANCE * self.noise_energy, 0.0)
        return beyond_noise + criteria.MODEL_FLOOR * self.energy

    def misfit(self, fit: Fit) -> float:
        return self.unexplained(fit) / self.energy

    def variance(self, fit: Fit) -> float:
        """Of one real number in the data: noise, clutter and model error together."""
        numbers = criteria.INDEPENDENT_ERRORS - 2 * len(self.ringing)  # its filter takes up as many
        return self.noise_variance + self.unexplained(fit) / numbers

    def clutter_share(self, fit: Fit) -> float:
        """Of the unexplained energy. It differs from station to station, and the model's error does not."""
        return min(self.clutter * self.station.stack_share / self.misfit(fit), 1.0)

    def gain(self, fit: Fit, other: Fit) -> float:
        """How much lower the objective is at `other`. Two fits may lie a whole cycle apart, each with
        its own wavelet, so the wavelet's lateness counts too."""
        variance = min(self.variance(fit), self.variance(other))
        timing = (
            self.array.wavelets.lateness(fit.wavelet) ** 2 - self.array.wavelets.lateness(other.wavelet) ** 2
        )
        return self._objective(fit, variance) - self._objective(other, variance) + variance * timing

    def evaluate(self, ground: Ground) -> Fit:
        rows = self.model(ground, self.modes, self.roughness)
        count, pulses = rows.shape[1], len(self._wavelets)
        design = np.zeros((pulses + len(self.ringing), rows[0].size), np.complex64)
        design[:pulses] = self.weigh(self._wavelets[:, None] * rows[0]).reshape(pulses, -1)
        like_field = power(design[0]) ** 0.5  # to be damped alike
        design[pulses:, : self.ringing.shape[1]] = self.ringing * like_field
        conjugates = design.conj()
        inverse = inverse_gram(conjugates, design)
        shares = (inverse @ (conjugates @ self.data[:count].ravel())).astype(np.complex64)
        wavelet, residual = self.wavelet(shares), self.data.copy()
        residual[:count] -= (shares @ design).reshape(count, -1)
        rows *= wavelet
        rows = self.weigh(rows)
        rows[0] = residual[:count]  # one product then gives all
        products = real_products(rows, rows)
        shared = rows[1:].reshape(len(rows) - 1, -1) @ conjugates.T
        normal = products[1:, 1:]
        reduced = normal - (shared.conj() @ inverse @ shared.T).real
        energies = power(residual).tolist()
        linear = rows[1:], normal, reduced, products[0, 1:]
        return Fit(
            ground,
            vector(ground),
            wavelet,
            residual,
            *linear,
            sum(energies),
            sum(energies[: self.modes.judged]),
            *(design, shares, inverse, shared),
        )

    def wavelet(self, shares: np.ndarray) -> np.ndarray:
        return shares[: len(self._wavelets)] @ self._wavelets

    def solve(self, start: Ground | Fit, steps: int = 12, enough: float = criteria.ROUGH) -> Fit:
        """Descend until a step would gain less than `enough` of what is unexplained, or than noise could."""
        fit = start if isinstance(start, Fit) else self.evaluate(start)
        at, damping = layout(fit.ground.layers), 1e-3
        for _ in range(steps):
            unexplained = self.unexplained(fit)
            if self.last_step(fit)[1] < max(enough * unexplained, 4 * self.noise_variance):
                break
            variance = self.variance(fit)
            curvature, downhill = self.system(fit, variance)
            curvature.flat[:: len(downhill) + 1] += damping * unexplained / at.stride**2
            step = solve_bounded(curvature, downhill, at.low - fit.values, at.high - fit.values)
            step /= max(1.0, max(at.strides(step)))
            trial = self.evaluate(moved(fit.ground, step))
            if self._objective(trial, variance) < self._objective(fit, variance):
                fit, damping = trial, damping / 4
            elif damping > 5:
                break
            else:
                damping = max(10 * damping, 0.2)
        return fit

    def last_step(self, fit: Fit) -> tuple[np.ndarray, float]:
        """Newton's step from here, and how much it promises to lower the objective."""
        if fit.last_step is None:
            at, (curvature, downhill) = layout(fit.ground.layers), self.system(fit, self.variance(fit))
            step = solve_bounded(curvature, downhill, at.low - fit.values, at.high - fit.values)
            fit.last_step = step, float(step @ (2 * downhill - curvature @ step))
        return fit.last_step

    def covariance(self, fit: Fit) -> np.ndarray:
        if fit.covariance is None:
            variance = self.variance(fit)
            curvature = self.system(fit, variance)[0]
            fit.covariance = variance * solve_positive(curvature, identity(len(curvature)))
        return fit.covariance

    def known(self, ground: Ground, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """What is known beforehand: its precision, its pull on the unknowns, and its cost."""
        at = layout(ground.layers)
        away = at.usual - values
        away[ANTENNAS] += self.array.antennas
        # Most ground has next to no loss tangent and clay has much, so its expectation is Cauchy's.
        # Clay is likelier under clay.
        usual = np.full(ground.layers + 1, USUAL_TANGENT)
        usual[2:] = np.maximum(ground.loss_tangent[1:-1], USUAL_TANGENT)
        own, tangents = np.zeros(len(away)), (ground.loss_tangent / usual) ** 2
        own[ANTENNAS] = self.array.firmness * at.precision.diagonal()[ANTENNAS]
        cost = float(away @ at.precision @ away + own @ away**2 + 2 * np.log1p(tangents).sum())
        own[at.loss_tangent] = 2 / usual**2 / (1 + tangents)
        precision = at.precision + np.diag(own)
        pull = precision @ away
        if self.anchor is not None:
            rows, known = self.anchor
            miss = known - rows @ values
            precision, pull, cost = precision + rows.T @ rows, pull + miss @ rows, cost + miss @ miss
        return precision, pull, cost

    def _known(self, fit: Fit) -> tuple[np.ndarray, np.ndarray, float]:
        if fit.known is None:
            fit.known = self.known(fit.ground, fit.values)
        return fit.known

    def _objective(self, fit: Fit, variance: float) -> float:
        return fit.energy + variance * self._known(fit)[2]

    def system(self, fit: Fit, variance: float) -> tuple[np.ndarray, np.ndarray]:
        """Half the objective's curvature, and half its downhill slope."""
        precision, pull, _ = self._known(fit)
        curvature, downhill = fit.reduced + variance * precision, fit.gradient + variance * pull
        curvature.flat[:: len(pull) + 1] += 1e-6 * fit.normal.diagonal()  # float32's rounding
        extras = optional(fit.ground.layers)
        absent = extras[fit.values[extras] == 0]
        curvature[absent, absent] *= 1e9
        return curvature, downhill

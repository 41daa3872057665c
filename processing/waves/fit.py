"""Least-squares fit of the layered field to one station, with the wavelet solved for.

    energy       E = |W (d - w f(x))|^2             data d, weights W, wavelet w, field f, unknowns x
    unexplained  U = E in the judged modes, less the noise's share
    variance     v = the noise's + U / INDEPENDENT_ERRORS
    objective        E + v (x - usual)' P (x - usual)      P is the precision of what is known beforehand

Shielded antennas add to w f what is left of their ringing: the air shot through a short filter. That and the
wavelet enter linearly, so they are eliminated at every step, and Levenberg-Marquardt works on x alone.
"""

import copy
from dataclasses import dataclass

import numpy as np

from processing.survey.ground import Ground
from processing.traces.stations import Station
from processing.waves import criteria, priors
from processing.waves.algebra import inverse
from processing.waves.model import ChannelModel
from processing.waves.projection import Projection, project, reduced, ringing
from processing.waves.timing import Timing
from processing.waves.traces import Sets, energies, matched
from processing.waves.unknowns import ground_of, layout, stepped, vector
from processing.waves.wavelets import Wavelets
from processing.waves.weights import weights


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
    jacobian: Sets  # one for each unknown
    normal: np.ndarray  # J'J with the wavelet held
    reduced: np.ndarray  # J'J with the wavelet free
    gradient: np.ndarray  # J'r
    energy: float  # of the residual
    judged: float  # its part in the judged modes
    projection: Projection  # what enters linearly
    shared: np.ndarray  # [unknown, n], the Jacobian's products with its design
    known: tuple[np.ndarray, np.ndarray, float] | None = None
    system: tuple[np.ndarray, np.ndarray] | None = None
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
        self._stack, self.wavelets = modes.of(station.stack), array.wavelets.basis
        timing, spectra = array.timing, np.concatenate((self._stack[None], modes.of(station.clutter)))
        traces = timing.traces(spectra, timing.unweighted)
        self.weight, self.clutter = weights(timing, modes, traces, noise, station.stack_share)
        self._take(traces[0] * self.weight)
        # The share of the energy that clutter alone may leave.
        self.roughness = min(self.clutter * station.stack_share, criteria.STONY_MISFIT)
        judged = self.weight[: modes.judged] ** 2
        self.noise = noise * station.stack_share * judged  # [judged mode, time], the residual's power at best
        self.noise_energy = float(self.noise.sum())
        self.noise_variance = float(self.noise.max()) / 2 + 1e-9 * self.energy  # of one real number
        self._air = None if station.air is None else modes.of(station.air, len(modes.channels))
        self.ringing = ringing(timing, self._air, self.weight, array.wavelets.ringing_lags)
        self.anchor: tuple[np.ndarray, np.ndarray] | None = None  # rows and values known from elsewhere

    def _take(self, data: np.ndarray) -> None:
        self.data, (energy, self.judged_energy) = data, energies(data, self.modes.judged)
        self.energy = energy + 1e-30

    def next(self, station: Station) -> "Problem | None":
        """Another station with the same weights, if they suit it."""
        own = self.station
        if (
            len(station.spectra) != len(own.spectra)
            or station.surface is not None
            or station.live.tobytes() != own.live.tobytes()
            or np.count_nonzero(station.noise > criteria.NOISE_CHANGE * own.noise)
        ):
            return None
        other = copy.copy(self)
        other.station, other._stack = station, self.modes.of(station.stack)
        other._take(self.weigh(other._stack))
        return other

    def tilted(self, tilt: np.ndarray) -> "Problem":
        """With the frequencies weighed by `tilt`, which is at most 1."""
        other, tilt = copy.copy(self), tilt.astype(np.float32)
        other.wavelets, other.data = self.wavelets * tilt, self.weigh(self._stack * tilt)
        other.energy, other.noise_energy = (
            energies(other.data, 0)[0],
            self.noise_energy * float(np.mean(tilt**2)),
        )
        other.ringing = ringing(
            self.array.timing, self._air, self.weight, self.array.wavelets.ringing_lags * tilt
        )
        return other

    def weigh(self, spectra: np.ndarray) -> np.ndarray:
        """Weighted traces [set, mode, time] or [mode, time], from the spectra of the first modes."""
        if spectra.ndim == 2:
            return self.array.timing.traces(spectra[None], self.weight)[0]
        return self.array.timing.traces(spectra, self.weight)

    def by_channel(self, traces: np.ndarray) -> np.ndarray:
        """The adjoint of taking modes and weighing: [channel, frequency] from [mode, time]."""
        return self.modes.adjoint(self.array.timing.spectra(traces * self.weight)[None])[0]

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

    def evaluate(self, ground: Ground, values: np.ndarray | None = None) -> Fit:
        """A caller that has the ground as unknowns may give those."""
        values, timing = vector(ground) if values is None else values, self.array.timing
        response = self.model(ground, values, self.modes, self.roughness)
        projection, wavelet, residual = project(
            timing, response.field, self.weight, self.wavelets, self.ringing, self.data
        )
        jacobian = response.jacobian(timing.traces(response.rows, self.weight, wavelet[None]))
        normal, shared = jacobian.real_products(jacobian), jacobian.products(projection.design)
        return Fit(
            *(ground, values, wavelet, residual),
            *(
                jacobian,
                normal,
                reduced(normal, shared, projection.inverse),
                matched(residual, *jacobian).real.copy(),
            ),
            *energies(residual, self.modes.judged),
            *(projection, shared),
        )

    def solve(
        self, start: Ground | Fit, steps: int = 12, enough: float = criteria.ROUGH, to_beat: Fit | None = None
    ) -> Fit:
        """Descend until a step would gain less than `enough` of what is unexplained, or than noise could.
        Give up sooner where there is no hope of a fit as good as `to_beat`."""
        fit = start if isinstance(start, Fit) else self.evaluate(start)
        at, damping = layout(fit.ground.layers), 1e-3
        for step_number in range(steps):
            unexplained, promise = self.unexplained(fit), self.last_step(fit)[1]
            if promise < max(enough * unexplained, 4 * self.noise_variance) or (
                to_beat
                and step_number
                and unexplained > criteria.HOPELESS_RATIO * self.unexplained(to_beat)
                and fit.energy - to_beat.energy > criteria.HOPELESS_PROMISES * promise
            ):
                break
            variance = self.variance(fit)
            step = priors.damped_step(
                *self.system(fit), fit.values, at.low, at.high, at.stride, damping * unexplained
            )
            values = stepped(fit.values, step, at.low, at.high)
            trial = self.evaluate(ground_of(values, at), values)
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
            at = layout(fit.ground.layers)
            fit.last_step = priors.newton_step(*self.system(fit), fit.values, at.low, at.high)
        return fit.last_step

    def covariance(self, fit: Fit) -> np.ndarray:
        if fit.covariance is None:
            fit.covariance = self.variance(fit) * inverse(self.system(fit)[0])
        return fit.covariance

    def known(self, ground: Ground, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """What is known beforehand: its precision, its pull on the unknowns, and its cost."""
        at = layout(ground.layers)
        precision, pull, cost = priors.expected(
            values, at.usual, at.precision, self.array.antennas, self.array.firmness
        )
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

    def system(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """Half the objective's curvature, and half its downhill slope."""
        if fit.system is None:
            linear = fit.values, fit.normal, fit.reduced, fit.gradient
            fit.system = priors.system(*linear, *self._known(fit)[:2], self.variance(fit))
        return fit.system

"""Least-squares fit of the layered field to one station, with the wavelet solved for.

    energy       E = |W (d - w f(x))|^2             data d, weights W, wavelet w, field f, unknowns x
    unexplained  U = E in the judged modes, less the noise's share
    variance     v = the noise's + U / INDEPENDENT_ERRORS
    objective        E + v (x - usual)' P (x - usual)      P is the precision of what is known beforehand

Shielded antennas add to w f what is left of their ringing: the air shot through a short filter. That and the
wavelet enter linearly, so they are eliminated at every step, and Levenberg-Marquardt works on x alone.
"""

from dataclasses import dataclass

import numpy as np

from processing.arrays import Bools1, Singles1, Singles2, Singles3
from processing.compiled import kernel
from processing.survey.ground import Ground
from processing.traces.stations import CLUTTER, STACK, Spectra, Station
from processing.waves import criteria
from processing.waves.linear import Errors, Fit, linearise
from processing.waves.model import ChannelModel
from processing.waves.modes import mixed
from processing.waves.priors import Prior, damped_step
from processing.waves.projection import Target, ringing
from processing.waves.timing import Timing, weighed
from processing.waves.traces import energies
from processing.waves.unknowns import vector
from processing.waves.wavelets import Wavelets
from processing.waves.weights import trust_of, weights


@dataclass(frozen=True, eq=False)
class Array:
    """What stays the same at one place from station to station."""

    model: ChannelModel
    timing: Timing
    wavelets: Wavelets


class Problem:
    """One station's stack at one place, ready to be fitted."""

    def __init__(self, array: Array, station: Station, prior: Prior, clutter_before: float) -> None:
        self.array, self.model, self.station, self.prior = array, array.model, station, prior
        self.age = 0  # of the weights, in stations
        noise, self.trust = trust_of(station.noise, station.live)
        self.modes = modes = self.model.modes(self.trust)
        timing, self.wavelets = array.timing, array.wavelets.basis
        traces = timing.traces(mixed(modes.mix, station.sets, STACK, CLUTTER + 2), timing.unweighted)
        self.weight, clutter = weights(timing, modes, traces, noise, station.stack_share)
        self.clutter = clutter_before if station.is_short else clutter
        # The share of the energy that clutter alone may leave.
        self.roughness = min(self.clutter * station.stack_share, criteria.STONY_MISFIT)
        judged = self.weight[: modes.judged] ** 2
        self.noise = noise * station.stack_share * judged  # [judged mode, time], the residual's power at best
        self.noise_energy = float(self.noise.sum())
        self._air = None if station.air is None else modes.of(station.air, len(modes.channels))
        self.ringing = ringing(timing, self._air, self.weight, array.wavelets.ringing_lags)
        data = traces[STACK] * self.weight
        energy, judged_energy = energies(data, modes.judged)
        self.noise_variance = float(self.noise.max()) / 2 + 1e-9 * energy + 1e-39  # of one real number
        self._take(data, energy, judged_energy)

    def _take(self, data: np.ndarray, energy: float, judged_energy: float) -> None:
        self.data, self.energy, self.judged_energy = data, energy + 1e-30, judged_energy
        numbers = criteria.INDEPENDENT_ERRORS - 2 * len(self.ringing)  # its filter takes up as many
        self.target = Target(data, self.weight, self.array.timing.table, self.wavelets, self.ringing)
        self.errors = Errors(self.modes.judged, self.energy, self.noise_energy, self.noise_variance, numbers)

    def _copy(self) -> "Problem":
        other = object.__new__(Problem)  # copy.copy costs a hundredth of the chain's time
        vars(other).update(vars(self))
        return other

    def next(self, station: Station) -> "Problem | None":
        """Another station with the same weights, if they suit it."""
        own, modes = self.station, self.modes
        if (
            self.age >= criteria.TANGENT_STATIONS
            or len(station.chainage_m) != len(own.chainage_m)
            or station.surface is not None
            or not _channels_alike(own.live, own.noise, station.live, station.noise)
        ):
            return None
        other = self._copy()
        other.station, other.age = station, self.age + 1
        other._take(*_stack(modes.mix, modes.judged, station.sets, self.weight, self.target.table))
        return other

    def tilted(self, tilt: np.ndarray) -> "Problem":
        """With the frequencies weighed by `tilt`, which is at most 1."""
        other, tilt, lags = self._copy(), tilt.astype(np.float32), self.array.wavelets.ringing_lags
        other.wavelets, other.noise_energy = self.wavelets * tilt, self.noise_energy * float(np.mean(tilt**2))
        other.ringing = ringing(self.array.timing, self._air, self.weight, lags * tilt)
        data = self.weigh(self.modes.of(self.station.stack) * tilt)
        other._take(data, *energies(data, self.modes.judged))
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

    def clutter_share(self, fit: Fit) -> float:
        """Of the unexplained energy. It differs from station to station, and the model's error does not."""
        return min(self.clutter * self.station.stack_share / fit.misfit, 1.0)

    def gain(self, fit: Fit, other: Fit) -> float:
        """How much lower the objective is at `other`. Two fits may lie a whole cycle apart, each with
        its own wavelet, so the wavelet's lateness counts too."""
        variance, lateness = min(fit.variance, other.variance), self.array.wavelets.lateness
        timing = lateness(fit.wavelet) ** 2 - lateness(other.wavelet) ** 2
        return fit.objective(variance) - other.objective(variance) + variance * timing

    def evaluate(self, values: np.ndarray) -> Fit:
        response = self.model(values, self.modes, self.roughness)
        return Fit(*linearise(response, self.target, self.errors, self.prior))

    def solve(
        self, start: Ground | Fit, steps: int = 12, enough: float = criteria.ROUGH, to_beat: Fit | None = None
    ) -> Fit:
        """Descend until a step would gain less than `enough` of what is unexplained, or than noise could.
        Give up sooner where there is no hope of a fit as good as `to_beat`."""
        fit, damping = start if isinstance(start, Fit) else self.evaluate(vector(start)), 1e-3
        for step_number in range(steps):
            if fit.promise < max(enough * fit.unexplained, 4 * self.noise_variance) or (
                to_beat
                and step_number
                and fit.unexplained > criteria.HOPELESS_RATIO * to_beat.unexplained
                and fit.energy - to_beat.energy > criteria.HOPELESS_PROMISES * fit.promise
            ):
                break
            system = fit.linear.curvature, fit.linear.downhill
            trial = self.evaluate(damped_step(*system, fit.values, damping * fit.unexplained))
            if trial.objective(fit.variance) < fit.objective(fit.variance):
                fit, damping = trial, damping / 4
            elif damping > 5:
                break
            else:
                damping = max(10 * damping, 0.2)
        return fit


@kernel
def _channels_alike(live: Bools1, noise: Singles1, now_live: Bools1, now_noise: Singles1) -> bool:
    alike = True
    for c in range(len(live)):
        alike &= live[c] == now_live[c] and not now_noise[c] > criteria.NOISE_CHANGE * noise[c]
    return alike


@kernel
def _stack(mix: Singles2, judged: int, sets: Spectra, weight: Singles2, table: Singles3) -> tuple:
    """Its weighted traces [mode, time], and their `energies`."""
    data = weighed(mixed(mix, sets, STACK, 1), weight, table)[0]
    return data, *energies(data, judged)

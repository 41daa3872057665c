"""The fitted methods along a drive: layers from each station's stack, then a fit to each of its scans."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from processing.single_channel.fit import INDEPENDENT_ERRORS, Fit, Prior, Problem
from processing.single_channel.models import GAP, Model, parts, path_mm, voids
from processing.single_channel.rows import Rows, faint_remarks, gain_sd, runs, scan_rows
from processing.single_channel.shots import Horn
from processing.single_channel.stacks import Stack
from processing.survey.ground import Ground
from processing.survey.results import Flag
from processing.waves.criteria import FAINTEST_PER_ERROR
from processing.waves.edits import contrast
from processing.waves.rows import NS_PER_MM

FAINTEST = 0.015  # reflection coefficient that gets a row
POOR_MISFIT = 0.02  # of a scan's energy. Most of that is the surface's, so this is as much as a layer's echo
FILM_PERIODS = 0.35
MEMORY = 0.85  # of what is known about the layers' loss, the share passed on to the next station
SCAN_SD_SHARE, SCAN_SD_MM = 0.05, 30.0  # how far one scan may differ from its station: permittivity, path


class BackAnalysis:
    def __init__(
        self,
        horn: Horn,
        model: Model,
        search: Callable[[Problem], Fit],
        plate_sd_pct: float,
        used: Callable[[Problem], np.ndarray] | None = None,
    ) -> None:
        """`search` finds a stack's layers; `used` says which frequencies count, if not all."""
        self._horn, self._model, self._search, self._used = horn, model, search, used
        self._plate_sd_pct = plate_sd_pct
        self._loss = np.zeros((2, 0))  # by medium: precision, and that times the mean
        self._remembered = 0.0  # stations' worth

    def solve(self, stack: Stack) -> Iterator[Rows]:
        horn = self._horn
        size = float(np.vdot(stack.echo, stack.echo).real) / horn.energy
        common = horn.plate_noise * (size + horn.air_share / 2)  # the shots' noise is in every scan alike
        problem = Problem(self._model, stack.echo, stack.height_m, stack.noise * stack.share + common)
        if self._used:
            problem = replace(problem, used=self._used(problem))
        found = self._search(problem)
        fit = self._remembering_loss(problem, found)
        values, scatter, residuals = self._each_scan(problem, fit, stack)

        excess = float(horn.beyond_noise(fit.residual, problem.variance))
        misfits = horn.beyond_noise(residuals, stack.noise + common)
        averaged = 2 * self._remembered - 1  # stations, as in any fading mean
        variance = common + stack.noise * stack.share / averaged
        variance += max(excess, float(np.median(misfits))) / INDEPENDENT_ERRORS
        covariance = fit.covariance(variance, found.prior.sd)
        by_gain = covariance @ fit.jacobian @ fit.echo.view(float) / variance
        gain_variance = gain_sd(horn, stack.scans, self._plate_sd_pct) ** 2 + self._model.gain_sd**2
        covariance += scatter + gain_variance * np.outer(by_gain, by_gain)

        # An interface that fades along the station loses its row at the scan where it gets too faint.
        energy, rise = size * horn.energy, np.diff(values[:, parts(fit.ground.layers).permittivity])
        shown = np.tanh(np.abs(rise) / 4) > FAINTEST + FAINTEST_PER_ERROR * np.sqrt(
            min(excess / energy, 0.05)
        )
        time_ns = stack.scans.surface_ns.mean() + path_mm(fit.ground).cumsum() * NS_PER_MM
        films = self._films(fit.ground)
        shown &= ~films & (contrast(fit.ground) >= 3 * horn.hidden_share(time_ns))
        for run in runs(shown):
            alike = scan_rows(
                fit.ground, values[run], covariance, shown[run.start], stack.scans.surface_ns[run]
            )
            for part in alike.flagged:
                part["flags"][misfits[run] > POOR_MISFIT * energy] |= np.uint32(Flag.POOR_FIT)
            faint, surface_ns = ~(shown[run.start] | films), float(stack.scans.surface_ns[run].mean())
            yield alike._replace(remarks=faint_remarks(fit.ground, faint, surface_ns))

    def _films(self, ground: Ground) -> np.ndarray:
        """[interface]: the fainter face of each buried layer too thin to resolve: one blurred boundary."""
        thin = path_mm(ground) * NS_PER_MM < FILM_PERIODS * self._horn.period_ns
        void, strength, hidden = voids(ground), contrast(ground), np.zeros(ground.layers, bool)
        for j in np.flatnonzero(thin).tolist():
            if j and not void[j - 1 : j + 2].any():
                hidden[j - int(strength[j - 1] < strength[j])] = True
        return hidden

    def _remembering_loss(self, problem: Problem, fit: Fit) -> Fit:
        """Fit again, with what the last few metres said about each layer's loss.

        Loss above an interface and contrast at it weaken its echo alike. Only a slight turn of phase
        tells them apart, and one station is too noisy to read it.
        """
        at, prior = parts(fit.ground.layers).conductivity, fit.prior
        usual = np.array([np.ones(fit.ground.layers + 1), prior.mean[at]]) / prior.sd[at] ** 2
        if self._loss.shape != usual.shape or voids(fit.ground).any():
            self._loss, self._remembered = np.zeros_like(usual), 0.0
        precision, pull = usual + self._loss
        mean, sd = prior.mean.copy(), prior.sd.copy()
        mean[at], sd[at] = pull / precision, precision**-0.5
        fit = problem.fit(fit.ground, replace(prior, mean=mean, sd=sd), enough=0.02)
        precision = 1 / fit.covariance(problem.variance).diagonal()[at]
        self._loss = MEMORY * (np.array([precision, precision * fit.values[at]]) - usual)
        if voids(fit.ground).any():
            self._loss = self._loss[:, :0]
        self._remembered = MEMORY * self._remembered + 1
        return fit

    def _each_scan(
        self, problem: Problem, fit: Fit, stack: Stack
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each scan's unknowns, their covariance from its own noise, and its residual."""
        at, scans, prior = parts(fit.ground.layers), stack.scans, fit.prior
        if len(scans.spectra) == 1:
            return fit.values[None], np.zeros((len(fit.values),) * 2), fit.residual[None]
        sd = np.full(len(fit.values), 1e-8)
        sd[GAP], sd[at.permittivity], sd[at.path] = 10.0, SCAN_SD_SHARE, SCAN_SD_MM
        sd, fits, start = np.minimum(sd, prior.sd), [], fit.ground
        for echo, height_m in zip(scans.spectra, scans.height_m.tolist(), strict=True):
            rise = np.zeros(len(sd))
            rise[GAP] = (height_m - stack.height_m) * 1e3
            near = Prior(fit.values + rise, sd, prior.low + rise, prior.high + rise)
            own = replace(problem, echo=echo, height_m=height_m, variance=stack.noise)
            fits.append(own.fit(replace(start, gap_mm=float(near.mean[GAP])), near))
            start = fits[-1].ground if fits[-1].cost < 3 * len(echo) * 2 else fit.ground
        values, scatter = np.array([own.values for own in fits]), fit.covariance(stack.noise, sd)

        # Permittivity seldom changes within half a metre. Beyond a steady trend, keep only as much of its
        # scatter as noise does not explain.
        if len(fits) > 3:
            line = np.vander(np.linspace(-1, 1, len(fits)), 2)
            rough = values[:, at.permittivity] - line @ np.linalg.pinv(line) @ values[:, at.permittivity]
            seen = (rough**2).sum(axis=0) / (len(fits) - 2)
            noise_share = np.minimum(2 * scatter.diagonal()[at.permittivity] / (seen + 1e-30), 1)
            values[:, at.permittivity] -= rough * noise_share
            left = np.ones(len(sd))
            left[at.permittivity] = np.sqrt(1 - noise_share * (1 - 2 / len(fits)))
            scatter *= np.outer(left, left)
        return values, scatter, np.array([own.residual for own in fits])

"""Least squares on one echo, for a given number of layers."""

from dataclasses import dataclass

import numpy as np

from processing.single_channel.models import GAP, Model, ground_of, parts, vector, voids
from processing.survey.ground import USUAL_LOSS_S_PER_M, Ground

PERMITTIVITY = (2.0, 40.0)  # of anything but a void
LOSS_SD_S_PER_M, MOST_LOSS_S_PER_M = 0.006, 0.3
THINNEST_PATH_MM, VOID_MM = 12.0, (0.5, 60.0)
STEPS = 25
INDEPENDENT_ERRORS = (
    12.0  # what the model cannot explain does not average away, and counts as this many numbers
)


@dataclass(frozen=True, eq=False)
class Prior:
    """What is expected of each unknown before this echo. One that is held has next to no deviation."""

    mean: np.ndarray
    sd: np.ndarray
    low: np.ndarray
    high: np.ndarray


def usual_prior(ground: Ground, height_m: float, most_loss_s_per_m: float = MOST_LOSS_S_PER_M) -> Prior:
    at, void, values = parts(ground.layers), voids(ground), vector(ground)
    table = np.empty((len(values), 4))
    table[GAP] = height_m * 1e3, 20, height_m * 1e3 - 50, height_m * 1e3 + 50
    table[at.permittivity] = np.log(7), 1, *np.log(PERMITTIVITY)
    table[at.conductivity] = USUAL_LOSS_S_PER_M, LOSS_SD_S_PER_M, 0, most_loss_s_per_m
    table[at.path] = 500, 2000, THINNEST_PATH_MM, 20_000
    for j in np.flatnonzero(void).tolist():
        for held in (at.permittivity.start + j, at.conductivity.start + j):
            table[held] = values[held], 1e-8, values[held], values[held]
        table[at.path][j, 2:] = np.sqrt(ground.permittivity[j]) * np.array(VOID_MM)
    return Prior(*table.T.copy())


@dataclass(frozen=True, eq=False)
class Fit:
    ground: Ground
    values: np.ndarray
    echo: np.ndarray  # [frequency], as modelled
    jacobian: np.ndarray  # [unknown, real number]
    residual: np.ndarray  # [frequency]
    prior: Prior
    cost: float  # in variances, with the prior's share

    def covariance(self, variance: float, sd: np.ndarray | None = None) -> np.ndarray:
        """Of the unknowns, if each real number of the echo had this variance."""
        sd = self.prior.sd if sd is None else sd
        scaled = self.jacobian * sd[:, None]
        return np.linalg.inv(scaled @ scaled.T / variance + np.eye(len(sd))) * np.outer(sd, sd)


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    echo: np.ndarray  # [frequency]
    height_m: float
    variance: float  # of one real number
    used: np.ndarray | float = 1.0  # [frequency], 1 or 0
    most_loss_s_per_m: float = MOST_LOSS_S_PER_M

    def fit(self, start: Ground, prior: Prior | None = None, enough: float = 0.3) -> Fit:
        """Levenberg and Marquardt's method, until a step promises under `enough` variances."""
        prior = prior or usual_prior(start, self.height_m, self.most_loss_s_per_m)
        best = self._at(np.clip(vector(start), prior.low, prior.high), start, prior)
        damping = 0.0
        for _ in range(STEPS):
            scaled = best.jacobian * prior.sd[:, None]
            normal = scaled @ scaled.T / self.variance + np.eye(len(scaled))
            pull = scaled @ best.residual.view(float) / self.variance - (best.values - prior.mean) / prior.sd
            stuck = np.where(pull > 0, best.values >= prior.high, best.values <= prior.low)
            pull[stuck] = 0
            step = np.linalg.solve(normal + np.diag(normal.diagonal() * (damping + 1e9 * stuck)), pull)
            if step @ pull < enough + 1e-3 * best.cost:
                break
            trial = self._at(np.clip(best.values + step * prior.sd, prior.low, prior.high), start, prior)
            if trial.cost < best.cost:
                best, damping = trial, damping / 10
            else:
                damping = max(10 * damping, 1e-3)
        return best

    def _at(self, values: np.ndarray, like: Ground, prior: Prior) -> Fit:
        ground = ground_of(values, like)
        rows = self.model(ground, self.height_m) * self.used
        residual = self.echo * self.used - rows[0]
        cost = (
            np.vdot(residual, residual).real / self.variance + (((values - prior.mean) / prior.sd) ** 2).sum()
        )
        return Fit(ground, values, rows[0], rows[1:].view(float), residual, prior, float(cost))

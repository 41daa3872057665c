"""The test that each interface, each gradient and a film of water must pass.

    gain   G = how much lower the objective is with it than without, all else fitted again
    price  of an interface: max(SIGNIFICANT noise variances, LOCAL_RATIO L), where L is the energy that
           stays unexplained around its own reflection
           of a gradient: max(SIGNIFICANT noise variances, GRADIENT_RATIO U), and likewise of a film

It stays if G >= price. Multiples, head waves and the ground wave are in the model, so they gain nothing.
"""

import numpy as np

from processing.waves import criteria
from processing.waves.fit import Problem
from processing.waves.hankel import air_wavenumber
from processing.waves.linear import Fit
from processing.waves.unknowns import FILM, layout, optional

NEAR_PEAK = 8.0  # a reflection lies where its power is within this factor of its peak


def gain(problem: Problem, without: Fit, fit: Fit) -> float:
    """A steep interface can fit stones in the higher modes, so it must gain as much in the judged ones."""
    whole = problem.gain(without, fit)
    return min(whole, whole - (without.energy - fit.energy) + (without.judged - fit.judged))


def interface_prices(problem: Problem, fit: Fit) -> np.ndarray:
    """[interface]."""
    modes = problem.modes
    thicker = fit.linear.jacobian.traces[layout(fit.layers).thickness, : len(modes.channels)]
    deeper = thicker - np.concatenate([thicker[1:], 0 * thicker[:1]])
    power = np.abs(deeper) ** 2
    around = np.minimum(NEAR_PEAK * power / (power.max(axis=2, keepdims=True) + 1e-30), 1)
    left = np.abs(fit.residual[: modes.judged]) ** 2 - problem.noise
    local = (around[:, modes.spread_of[: modes.judged]] * left).sum(axis=(1, 2))
    return np.maximum(criteria.LOCAL_RATIO * local, least_price(problem))


def least_price(problem: Problem) -> float:
    return criteria.SIGNIFICANT * problem.noise_variance


def reflection_energies(problem: Problem, fit: Fit) -> np.ndarray:
    """[interface], an estimate of each one's gain that needs no new fit: a step down turns the phase of
    its reflection by twice the wavenumber."""
    deeper = np.diff(np.eye(fit.layers + 1)[:, :-1], axis=0)
    own = layout(fit.layers).thickness
    per_mm = 2e-3 * air_wavenumber(np.array(problem.model.centre_ghz)) * np.sqrt(fit.ground.permittivity[:-1])
    return np.vecdot(deeper @ fit.linear.reduced[own, own], deeper) / per_mm**2


def extra_support(problem: Problem, fit: Fit) -> np.ndarray:
    """Gain over price of the film and of each gradient, by Wald's estimate. Infinite for those absent."""
    extras = optional(fit.layers)
    variance = fit.flexibility.diagonal()[extras]
    ratios = np.where(extras == FILM, criteria.FILM_RATIO, criteria.GRADIENT_RATIO)
    ratios *= max(criteria.USUAL_SPREADS / len(problem.modes.channels), 1) ** 2
    price = np.maximum(ratios * fit.unexplained, least_price(problem))
    return np.where(
        fit.values[extras] == 0, np.inf, fit.values[extras] ** 2 / np.maximum(variance * price, 1e-30)
    )


def thinnest_mm(problem: Problem, fit: Fit) -> float:
    """A buried layer thinner than this can imitate an error in the wavelet."""
    # Misfit beyond STONY_MISFIT is stones, which imitate no layer.
    error = min(fit.misfit, criteria.STONY_MISFIT) ** 0.5
    return criteria.THINNEST_MM + criteria.THINNEST_MM_PER_ERROR * error


def too_thin(problem: Problem, fit: Fit, growing: bool = False) -> int | None:
    """The thinnest buried layer, if it is too thin. A fit that stays poor resolves less."""
    buried_mm, poor = fit.ground.thickness_mm[1:], max(fit.misfit - criteria.POOR_MISFIT, 0)
    least_mm = thinnest_mm(problem, fit) + (not growing) * criteria.THINNEST_MM_PER_ERROR * poor
    return 1 + int(buried_mm.argmin()) if buried_mm.min(initial=np.inf) < least_mm else None


def faintest(misfit: float) -> float:
    """The least reflection coefficient that gets a row."""
    return criteria.FAINTEST + criteria.FAINTEST_PER_ERROR * min(misfit, 0.05) ** 0.5


def in_doubt(problem: Problem, fit: Fit) -> bool:
    """Whether some interface or gradient may no longer pass, so that the full test is worth its cost."""
    prices = criteria.KEEP_SHARE * interface_prices(problem, fit)
    return bool(
        too_thin(problem, fit) is not None
        or (reflection_energies(problem, fit) < prices)[1:].any()
        or extra_support(problem, fit).min() < criteria.KEEP_SHARE
    )

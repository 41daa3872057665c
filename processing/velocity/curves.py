"""An arrival's curve: found by stacking, then fitted to each trace's phase, with its errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from processing.peaks import parabola_peak
from processing.velocity.section import Section, semblance

Curve = Callable[[np.ndarray], np.ndarray]  # from its unknowns to its time on each trace

STEPS_PER_PERIOD = 8  # of a search in time
# An antenna's pulse turns in phase with angle and distance, which no fit can tell from moveout. This
# much of a period from one end of a curve to the other is allowed for, as one standard deviation.
DRIFT_PERIODS = 0.15
ZERO_PERIODS = 0.35  # and this much in time zero, since a pulse in the ground is not the one in the air


@dataclass(frozen=True, eq=False)
class Spectrum:
    """How well traces stack along each trial curve, [time, slowness]."""

    time_ns: np.ndarray
    slowness_ns_per_m: np.ndarray
    power: np.ndarray  # of the mean trace, with some credit for how many it is the mean of
    semblance: np.ndarray
    traces: np.ndarray

    @classmethod
    def of(
        cls,
        balanced: Section,
        time_ns: np.ndarray,
        slowness_ns_per_m: np.ndarray,
        curves: Callable[[np.ndarray, float], np.ndarray],
    ) -> "Spectrum":
        """`curves` gives times [time, trace] for a slowness, with -inf on the traces to leave out."""
        power, energy, count = np.empty((3, len(time_ns), len(slowness_ns_per_m)))
        for column, slowness in enumerate(slowness_ns_per_m):
            curves_ns = curves(time_ns[:, None], slowness)
            values = balanced.nearest(curves_ns)
            used = count[:, column] = np.isfinite(curves_ns).sum(axis=1)
            power[:, column] = np.abs(values.sum(axis=1) / used) ** 2
            energy[:, column] = np.vecdot(values, values).real / used
        power, energy = (ndimage.gaussian_filter1d(v, STEPS_PER_PERIOD / 4, axis=0) for v in (power, energy))
        return cls(time_ns, slowness_ns_per_m, power * np.sqrt(count), power / (energy + 1e-12), count)

    def peaks(self, share: float, most: int = 300) -> np.ndarray:
        """[peak, 2] time and slowness, strongest first, of those with this share of the least semblance."""
        crest = self.power == ndimage.maximum_filter(self.power, (5, 3), mode="nearest")
        crest[:, [0, -1]] = False
        rows, columns = np.nonzero(crest & (self.semblance >= share * least_semblance(self.traces)))
        order = np.argsort(-self.power[rows, columns])[:most]
        return np.column_stack([self.time_ns[rows[order]], self.slowness_ns_per_m[columns[order]]])


def least_semblance(traces: int | np.ndarray) -> np.ndarray:
    """What chance, and the crossing of other arrivals, seldom reach among so many traces."""
    return np.clip(9 / traces, 0.25, 0.6)


def stands_out(section: Section, time_ns: np.ndarray) -> bool:
    """Whether the stack along a curve is five times its noise, which a search of noise does not find."""
    values = section.along(time_ns, 0.25)[1]
    return bool(np.abs(values.sum(axis=1)).max() >= 5 * np.sqrt(len(time_ns)))


@dataclass(frozen=True, eq=False)
class Fit:
    unknowns: np.ndarray
    time_ns: np.ndarray  # [trace], of the envelope's peak
    weight: np.ndarray  # [trace], 0 to 1
    semblance: float
    power: float  # of the balanced stack
    amplitude: np.ndarray  # [trace], over its noise
    errors: np.ndarray  # [cause, unknown]: what one standard deviation of each independent cause does
    per_ns: np.ndarray  # [unknown]: what it does if every time is 1 ns later

    @property
    def traces(self) -> int:
        """How many it was fitted to, from the first on."""
        return len(self.time_ns)

    def sd(self, zero_sd_ns: float = 0.0) -> np.ndarray:
        return np.sqrt((self.errors**2).sum(axis=0) + (self.per_ns * zero_sd_ns) ** 2)


def fit(
    section: Section, balanced: Section, curve: Curve, start: np.ndarray, crest: bool = True
) -> Fit | None:
    """Move the curve until the traces are in phase along it and, if `crest`, it is on their envelope's.

    None if it wanders off, or too few traces hold it.
    """
    unknowns, period_ns = np.array(start, float), section.period_ns
    for _ in range(10):
        time_ns = curve(unknowns)
        slopes = np.column_stack(
            [(curve(unknowns + 1e-5 * unit) - time_ns) / 1e-5 for unit in np.eye(len(start))]
        )
        late_ns, weight = _lateness_ns(section, time_ns, crest)
        if not np.isfinite(slopes).all() or np.count_nonzero(weight > 0.1) <= len(start):
            return None
        root = np.sqrt(weight)
        solve = np.linalg.pinv(slopes * root[:, None]) * root  # [unknown, trace]
        step = solve @ late_ns
        unknowns += step
        if np.abs(slopes @ step).max() < 0.002 * period_ns:
            break
    time_ns = curve(unknowns)
    if not np.average(np.abs(time_ns - curve(np.array(start))), weights=weight) < period_ns:
        return None

    # Neighbouring traces err together, so they count as fewer (a first-order autoregression).
    miss_ns = root * (late_ns - slopes @ step)
    alike = np.clip(miss_ns[1:] @ miss_ns[:-1] / (miss_ns @ miss_ns + 1e-30), 0, 0.9)
    variance = miss_ns @ miss_ns / (np.count_nonzero(weight > 0.1) - len(start)) * (1 + alike) / (1 - alike)
    _, size, axes = np.linalg.svd(slopes * root[:, None], full_matrices=False)
    scatter = np.sqrt(variance) * axes / np.maximum(size, 1e-12)[:, None]
    held_ns = time_ns[weight > 0.1]
    drift_ns = DRIFT_PERIODS * period_ns * (time_ns - held_ns.min()) / max(np.ptp(held_ns), 1e-9)
    values = balanced.along(time_ns, 0.375)[1]
    power = float(np.mean(np.abs(values.mean(axis=1)) ** 2))
    amplitude = np.abs(section.nearest(time_ns))
    errors = np.vstack([scatter, solve @ drift_ns])
    return Fit(unknowns, time_ns, weight, semblance(values), power, amplitude, errors, solve.sum(axis=1))


def _lateness_ns(section: Section, time_ns: np.ndarray, crest: bool) -> tuple[np.ndarray, np.ndarray]:
    """How much later than the curve each trace's pulse is, and how far to trust that."""
    lag_ns, values = section.along(time_ns, 0.625)
    taper = np.cos(np.pi / 2 * lag_ns / (lag_ns[-1] + 4 * section.dt_ns)) ** 2
    power = taper @ np.abs(values) ** 2 / taper.sum()
    values = values / np.sqrt(power + 4)
    pilot = values.mean(axis=1)
    match = (taper * pilot.conj()) @ values
    likeness = np.abs(match) ** 2 / ((taper @ np.abs(pilot) ** 2) * (taper @ np.abs(values) ** 2) + 1e-30)
    turn = np.angle(match)
    weight = likeness**2 * power / (power + 4) * np.cos(turn / 2) ** 4
    per_sample = np.angle((taper[1:] * pilot[1:]) @ pilot[:-1].conj())
    radians_per_ns = max(per_sample / section.dt_ns, np.pi / section.period_ns)

    envelope = np.abs(pilot)
    peak = len(envelope) // 2  # climb to the nearest crest: a stronger arrival may lie close by
    while 1 < peak < len(envelope) - 2 and (way := int(envelope[peak - 1 : peak + 2].argmax()) - 1):
        peak += way
    if not (crest and 1 < peak < len(envelope) - 2):
        return -turn / radians_per_ns, weight
    centre_ns = lag_ns[peak] + section.dt_ns * parabola_peak(*envelope[peak - 1 : peak + 2].tolist())
    return centre_ns - turn / radians_per_ns, weight

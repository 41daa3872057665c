"""Velocity and depth from the hyperbolae of bars, pipes and cables that a common-offset profile crosses."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from processing.errors import ProcessingError
from processing.peaks import parabola_peak
from processing.velocity.curves import ZERO_PERIODS, Fit, fit, stands_out
from processing.velocity.direct import AIR_NS_PER_M, WATER_NS_PER_M
from processing.velocity.section import Section, semblance

MIN_TRACES, MAX_TRACES = 15, 5000
MAX_BARS, MAX_PERIODS = 100, 30
SLOWNESSES = np.geomspace(1.25 * AIR_NS_PER_M, WATER_NS_PER_M, 26)
LEAST_SEMBLANCE = 0.6
FAINTEST = 0.25  # of the strongest bar's amplitude: the crossings of tails, and echoes, are weaker


@dataclass(frozen=True, eq=False)
class Bar:
    fit: Fit  # its unknowns are the bar's chainage, the depth of its top, and the slowness
    chainage_m: np.ndarray  # of the traces fitted
    sd: np.ndarray  # of each unknown
    shared_sd: np.ndarray  # the part that all bars have in common, which no averaging lessens


@dataclass(frozen=True, eq=False)
class Bars:
    chainage_m: np.ndarray
    section: Section  # less what all traces share
    zero_ns: float
    bars: list[Bar]  # by chainage


def path_m(
    aside_m: np.ndarray, depth_m: np.ndarray | float, separation_m: float, radius_m: float
) -> np.ndarray:
    """From transmitter to receiver by way of a cylinder whose top is `depth_m` down.

    The antennas lie along the line, centred `aside_m` from the cylinder. Its normal at the point of
    reflection bisects the two rays, and the length is stationary there, so a few rounds are enough.
    """
    centre = 1j * (np.abs(depth_m) + radius_m + 1e-9)
    ends = aside_m - separation_m / 2 - centre, aside_m + separation_m / 2 - centre
    point = np.zeros_like(ends[0])
    for _ in range(4 if radius_m else 0):
        normal = sum((end - point) / np.abs(end - point) for end in ends) + point / radius_m
        point = radius_m * normal / np.abs(normal)
    return np.abs(ends[0] - point) + np.abs(ends[1] - point)


def _direct_wave_ns(section: Section) -> float:
    """The first crest of the envelope that the traces share."""
    envelope = np.median(np.abs(section.traces), axis=0)
    peak = max(int(np.argmax(envelope >= 0.4 * envelope.max())), 1)
    while peak < len(envelope) - 2 and envelope[peak + 1] > envelope[peak]:
        peak += 1
    return section.dt_ns * (peak + parabola_peak(*envelope[peak - 1 : peak + 2].tolist()))


def _half_width_m(
    depth_m: np.ndarray | float, wavelength_m: float, separation_m: float, radius_m: float
) -> np.ndarray:
    """Out to 45 degrees, past which antennas send little, or until the curve falls most of a period."""
    centre_m = depth_m + radius_m
    leg_m = np.hypot(centre_m, separation_m / 2) + 0.4 * wavelength_m
    return np.maximum(centre_m, leg_m * np.sqrt(1 - centre_m**2 / (leg_m**2 - separation_m**2 / 4)))


def _apexes(
    section: Section, chainage_m: np.ndarray, zero_ns: float, separation_m: float, radius_m: float
) -> np.ndarray:
    """[apex, 3] chainage, depth and slowness at which both flanks stack, strongest first."""
    period_ns = section.period_ns
    spacing_m = max(float(np.median(np.diff(chainage_m))), np.ptp(chainage_m) / MAX_TRACES)
    grid_m = np.arange(chainage_m[0], chainage_m[-1], spacing_m)
    rows = np.interp(grid_m, chainage_m, np.arange(len(chainage_m))).round().astype(int)
    # Zero traces either side, so that a flank may hang over an end.
    even = np.pad(section.traces[rows].T, ((0, 0), (len(rows), len(rows))))
    times_ns = np.arange(0.5, min(MAX_PERIODS, (section.time_ns[-1] - zero_ns) / period_ns), 0.25) * period_ns
    best = np.zeros((len(times_ns) + 1, len(rows), 3))  # amplitude, depth, slowness
    for row, apex_ns in zip(best, times_ns, strict=False):
        best_score = np.zeros(len(rows))
        for slowness in SLOWNESSES[apex_ns > 1.05 * SLOWNESSES * separation_m]:
            depth_m = np.sqrt((apex_ns / slowness) ** 2 - separation_m**2) / 2
            reach = _half_width_m(depth_m, period_ns / slowness, separation_m, radius_m) / spacing_m
            if not 3 <= reach < len(rows):
                continue
            steps = np.unique(np.linspace(0, reach, 13).round().astype(int))
            time_ns = zero_ns + slowness * path_m(steps * spacing_m, depth_m, separation_m, radius_m)
            samples = np.clip(time_ns / section.dt_ns + 0.5, 0, len(even) - 1).astype(int)
            left, right = (
                sum(
                    even[sample, len(rows) + side * step :][: len(rows)]
                    for sample, step in zip(samples, steps, strict=True)
                )
                for side in (-1, 1)
            )
            amplitude = np.sqrt(np.maximum(np.real(left * np.conj(right)), 0)) / len(steps)
            score = amplitude * np.sqrt(reach)  # a matched filter's; a mean would favour narrow curves
            better = score > best_score
            row[better, 0], row[better, 1:] = amplitude[better], (depth_m, slowness)
            best_score = np.maximum(best_score, score)
    amplitude = best[..., 0]
    least = max(0.7 * FAINTEST * amplitude.max(), 0.8)  # a mean of 25 samples of noise is 0.2
    crest = (amplitude == ndimage.maximum_filter(amplitude, (3, 7))) & (amplitude > least)
    order = np.argsort(-amplitude[crest])[: 4 * MAX_BARS]
    return np.column_stack([grid_m[np.nonzero(crest)[1]], best[crest][:, 1:]])[order]


def find_bars(
    traces: np.ndarray,
    chainage_m: np.ndarray,
    dt_ns: float,
    separation_m: float = 0.0,
    radius_m: float = 0.0,
    zero_ns: float | None = None,
    ground_share: float = 0.0,
) -> Bars:
    """`traces` [trace, sample] from antennas on the surface. Time zero is by default the direct wave's.

    That wave's crest lies `ground_share` of the way from the air wave's time to the ground wave's.
    """
    chainage_m, first = np.unique(chainage_m, return_index=True)
    if not MIN_TRACES <= len(first) <= MAX_TRACES:
        raise ProcessingError(
            f"the profile has traces at {len(first)} places; "
            f"choose {MIN_TRACES} to {MAX_TRACES} with --from and --to"
        )
    traces = np.nan_to_num(traces[first].astype(float), posinf=0, neginf=0)
    section = Section.of(traces - np.median(traces, axis=0), dt_ns, alike=True)
    period_ns, zero_sd_ns, by_ground_m = section.period_ns, 0.0, 0.0
    if zero_ns is None:
        zero_ns = _direct_wave_ns(Section.of(traces, dt_ns)) - separation_m * AIR_NS_PER_M
        zero_sd_ns, by_ground_m = ZERO_PERIODS * period_ns, ground_share * separation_m
    balanced = section.balanced()

    def zero_at_ns(slowness: float) -> float:
        return zero_ns - by_ground_m * (slowness - AIR_NS_PER_M)

    def flanks_m(unknowns: np.ndarray) -> np.ndarray:
        return _half_width_m(unknowns[1], period_ns / unknowns[2], separation_m, radius_m)

    def fitted(start: np.ndarray) -> Bar | None:
        used = np.flatnonzero(np.abs(chainage_m - start[0]) <= flanks_m(start))
        if len(used) < 7:
            return None
        at_m, own = chainage_m[used], balanced.select(used)
        found = fit(
            section.select(used),
            own,
            lambda u: zero_at_ns(u[2]) + u[2] * path_m(at_m - u[0], u[1], separation_m, radius_m),
            start,
        )
        if (
            found is None
            or found.unknowns[1] <= separation_m / 5
            or not SLOWNESSES[0] < found.unknowns[2] < SLOWNESSES[-1]
        ):
            return None
        for flank in (at_m < found.unknowns[0], at_m > found.unknowns[0]):
            curve_ns = found.time_ns[flank]
            if flank.sum() < 3 or np.ptp(curve_ns) < period_ns / 5:
                return None
            if semblance(own.select(flank).along(curve_ns, 0.375)[1]) < LEAST_SEMBLANCE:
                return None
        if found.semblance < LEAST_SEMBLANCE or not stands_out(section.select(used), found.time_ns):
            return None
        return Bar(found, at_m, found.sd(zero_sd_ns), np.hypot(found.errors[-1], found.per_ns * zero_sd_ns))

    def is_known(unknowns: np.ndarray) -> bool:
        """On a stronger bar's curve, or ringing on below it."""
        apex_ns = unknowns[2] * path_m(np.zeros(1), unknowns[1], separation_m, radius_m)[0]
        for at_m, depth_m, slowness in (bar.fit.unknowns for bar in bars):
            after = (
                apex_ns - slowness * path_m(unknowns[:1] - at_m, depth_m, separation_m, radius_m)[0]
            ) / period_ns
            if abs(after) < 0.75 or (-1.5 < after < 3 and abs(unknowns[0] - at_m) < period_ns / slowness / 2):
                return True
        return False

    bars: list[Bar] = []
    for start in _apexes(section, chainage_m, zero_ns, separation_m, radius_m):
        sooner_m = (zero_ns - zero_at_ns(start[2])) / start[2]  # the apexes were timed from the air wave
        start[1] = np.sqrt((np.hypot(2 * start[1], separation_m) + sooner_m) ** 2 - separation_m**2) / 2
        bar = None if is_known(start) else fitted(start)
        bar = bar and fitted(bar.fit.unknowns)  # again, on the traces that its true depth calls for
        if bar and not is_known(bar.fit.unknowns) and len(bars) < MAX_BARS:
            bars.append(bar)
    strongest = max((bar.fit.amplitude.mean() for bar in bars), default=0)
    bars = [bar for bar in bars if bar.fit.amplitude.mean() >= FAINTEST * strongest]
    slowness = float(np.median([bar.fit.unknowns[2] for bar in bars] or [AIR_NS_PER_M]))
    return Bars(chainage_m, section, zero_at_ns(slowness), sorted(bars, key=lambda bar: bar.fit.unknowns[0]))

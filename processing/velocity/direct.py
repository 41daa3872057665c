"""The air wave and the ground wave of a gather, and what they say of its offsets."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from processing.errors import ProcessingError
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.velocity.curves import STEPS_PER_PERIOD, Fit, Spectrum, fit, least_semblance, stands_out
from processing.velocity.section import HEARD, Section

AIR_NS_PER_M, WATER_NS_PER_M = 1 / LIGHT_M_PER_NS, 9 / LIGHT_M_PER_NS
SCALE_TOLERANCE = 0.05  # a tape and a radar's clock agree with light to this
DENSE = 12  # offsets
CROSSING_PERIODS = 0.8  # the two waves leave together, but their pulses differ by up to this


@dataclass(frozen=True, eq=False)
class DirectWaves:
    """Each wave's unknowns are its time at zero offset and its slowness."""

    air: Fit | None
    ground: Fit | None
    zero_ns: float  # when the pulse's envelope peaks at the transmitter, from the first sample
    scale: float = 1.0  # true offsets are `scale` times (those given less `origin_m`); 1 and 0 if they agree
    origin_m: float = 0.0

    @property
    def agree(self) -> bool | None:
        return None if self.air is None else (self.scale, self.origin_m) == (1, 0)


def _lines(section: Section, balanced: Section, offset_m: np.ndarray) -> list[Fit]:
    """Straight arrivals, strongest first. Slownesses run far wide, since the offsets may be wrong."""
    period_ns, from_first_m = section.period_ns, offset_m - offset_m[0]
    steepest = 2 * section.time_ns[-1] / from_first_m[-1]
    low, high = max(-4 * AIR_NS_PER_M, -steepest), min(2 * WATER_NS_PER_M, steepest)
    step = max(period_ns / 4 / from_first_m[-1], (high - low) / 1000)
    step = min(step, (high - low) / 40)
    strongest_ns = np.median(section.time_ns[np.abs(section.traces[:3]).argmax(axis=1)])
    time_ns = np.arange(0, strongest_ns + 8 * period_ns, period_ns / STEPS_PER_PERIOD) - period_ns
    slownesses = step * np.arange(np.floor(low / step) - 1, high / step)
    spectrum = Spectrum.of(
        balanced, time_ns, slownesses, lambda at_ns, slowness: at_ns + slowness * from_first_m
    )
    least = 0.75 * least_semblance(len(offset_m))
    lines = []
    for at_ns, slowness in spectrum.peaks(0.75, most=60):
        start = np.array([at_ns - slowness * offset_m[0], slowness])
        line = fit(section, balanced, lambda unknowns: unknowns[0] + unknowns[1] * offset_m, start)
        if line and line.semblance >= least and stands_out(section, line.time_ns):
            lines.append(line)
    return sorted(lines, key=lambda line: -line.power)


def _first(section: Section, balanced: Section, offset_m: np.ndarray, lines: list[Fit]) -> Fit | None:
    """The line that most traces first stir on."""
    envelope = np.abs(section.traces)
    stirring = envelope >= np.maximum(HEARD, 0.03 * envelope.max(axis=1, keepdims=True))
    heard = stirring.any(axis=1)
    onset_ns = section.time_ns[stirring.argmax(axis=1)]

    def votes(line: Fit) -> float:
        after = (line.time_ns - onset_ns) / section.period_ns
        return float(line.weight @ (heard & (after > -0.5) & (after < 1.25)))

    best = max(lines, key=votes, default=None)
    if best and votes(best) >= 0.2 * heard.sum():
        return best
    if heard.sum() < 5:
        return None
    # Antennas that ring give the first arrival no crest of its own, so follow its first cycle.
    slope, intercept = stats.theilslopes(onset_ns[heard], offset_m[heard], method="joint")[:2]
    start = np.array([intercept + 0.75 * section.period_ns, slope])
    line = fit(section, balanced, lambda unknowns: unknowns[0] + unknowns[1] * offset_m, start, crest=False)
    return line if line and line.semblance >= 0.5 and votes(line) >= 0.4 * heard.sum() else None


def _leads(near: Section, line: Fit, air: Fit) -> bool:
    """Whether nothing as strong lies between the air wave and this line on the nearest traces."""
    count, envelope = len(near.traces), np.abs(near.traces)
    between = (near.time_ns > air.time_ns[:count, None] + near.period_ns) & (
        near.time_ns < line.time_ns[:count, None] - near.period_ns
    )
    return bool(np.mean((envelope * between).max(axis=1) > line.amplitude[:count]) < 0.3)


def _bends(section: Section, balanced: Section, offset_m: np.ndarray, line: Fit, zero_ns: float) -> bool:
    """Whether a line is better explained as a reflection. A few traces cannot tell, unless it starts late."""
    late = (line.unknowns[0] - zero_ns) / section.period_ns
    if late <= (CROSSING_PERIODS if len(offset_m) < DENSE else 0.1):
        return False
    squares = np.polyfit(
        offset_m**2, (line.time_ns - zero_ns) ** 2, 1, w=line.weight / (line.time_ns - zero_ns)
    )
    start = np.sqrt(np.abs(squares[::-1]))
    bent = fit(section, balanced, lambda u: zero_ns + np.hypot(u[0], u[1] * offset_m), start)
    return bent is not None and bent.power > line.power and bent.unknowns[0] > section.period_ns


def find_direct_waves(section: Section, balanced: Section, offset_m: np.ndarray) -> DirectWaves:
    """`offset_m` rises. Direct waves fade early, so while one is missing the nearer half is tried."""
    found: DirectWaves | ProcessingError | None = None
    count = len(offset_m)
    while found is None or count >= DENSE:
        near = np.arange(count)
        try:
            trial = _direct_waves(section.select(near), balanced.select(near), offset_m[near])
        except ProcessingError as error:
            found = found or error
        else:
            # A few traces may join unrelated arrivals, so those must agree with light and with each other.
            if not isinstance(found, DirectWaves) or (trial.ground and trial.agree):
                found = trial
            if found.air and found.ground:
                break
        count //= 2
    if isinstance(found, ProcessingError):
        raise found
    return found


def _direct_waves(section: Section, balanced: Section, offset_m: np.ndarray) -> DirectWaves:
    period_ns, lines = section.period_ns, _lines(section, balanced, offset_m)
    first = _first(section, balanced, offset_m, lines)
    if first is None:
        raise ProcessingError(
            "no air wave or ground wave lines up across these traces; check that this is a WARR or CMP "
            "gather, and its offsets"
        )
    moveout_ns = first.time_ns[-1] - first.time_ns[0]
    if abs(moveout_ns) < period_ns / 4 or abs(first.unknowns[1]) < AIR_NS_PER_M / 20:
        raise ProcessingError(
            "the first arrival comes at one time on every trace, so the antennas did not move apart; "
            "for a common-offset profile use `underlane hyperbola`"
        )
    if moveout_ns < 0:
        raise ProcessingError(
            "the first arrival comes sooner as the offsets grow, so the antennas moved together; "
            "give the first trace's offset with --first-offset, and a negative --step"
        )
    slower = [line for line in lines if line.unknowns[1] > 1.3 * first.unknowns[1]]
    slower = [line for line in slower if line.unknowns[1] < 9 * first.unknowns[1]]
    tolerance = np.hypot(SCALE_TOLERANCE * AIR_NS_PER_M, 2 * first.sd()[1])
    scale = 1.0 if abs(first.unknowns[1] - AIR_NS_PER_M) <= tolerance else first.unknowns[1] / AIR_NS_PER_M

    # A reflection straightens out at long offsets; only the ground wave is straight at short ones too.
    near = slice(0, max(len(offset_m) // 4, 3))
    slower = [line for line in slower if line.weight[near].mean() >= 0.4]
    slower = [line for line in slower if _leads(section.select(np.arange(len(offset_m))[near]), line, first)]
    slower = [line for line in slower if not _bends(section, balanced, offset_m, line, first.unknowns[0])]
    if scale > 1.3 and not slower:  # shielded antennas may send no air wave
        return DirectWaves(None, first, float(first.unknowns[0]))

    zero_ns = float(first.unknowns[0])
    if scale == 1:  # light's own slope gives a steadier intercept
        zero_ns = float(np.average(first.time_ns - AIR_NS_PER_M * offset_m, weights=first.weight))
    together = [line for line in slower if abs(line.unknowns[0] - zero_ns) <= CROSSING_PERIODS * period_ns]
    sparse = len(offset_m) < DENSE  # then some line always joins up unrelated arrivals
    if sparse or not slower or (together and together[0].power >= 0.5 * slower[0].power):
        if not together:
            return DirectWaves(first, None, zero_ns, float(scale))
        # A reflection's pulse is like neither wave's, and its peak falls between theirs.
        return DirectWaves(first, together[0], (zero_ns + float(together[0].unknowns[0])) / 2, float(scale))
    ground = slower[0]
    origin_m = (first.unknowns[0] - ground.unknowns[0]) / (ground.unknowns[1] - first.unknowns[1])
    return DirectWaves(first, ground, zero_ns, float(scale), float(origin_m))

"""From reflections to layers: each one's own velocity and depth."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from processing.rays.paths import Antennas, reflection_times_ns
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.velocity.curves import ZERO_PERIODS, Fit

SLOWEST_M_PER_NS, FASTEST_M_PER_NS = LIGHT_M_PER_NS / 8, LIGHT_M_PER_NS / 1.4
VAGUEST = 0.3  # a layer whose velocity is less sure than this would spoil those beneath it
DRAWS = 2000


@dataclass(frozen=True)
class Layer:
    """What lies between a reflection and the one above it."""

    velocity_m_per_ns: float
    velocity_sd: float
    depth_m: float  # of its bottom
    depth_sd_m: float


def dix(vertical_ns: np.ndarray, slowness: np.ndarray) -> np.ndarray:
    """Interval velocities [..., layer] from rms ones (Dix 1955); 0 where no real one fits."""
    squared = np.diff(vertical_ns / slowness**2, prepend=0) / np.diff(vertical_ns, prepend=0)
    return np.sqrt(np.maximum(squared, 0))


def is_multiple(event: Fit, events: list[Fit], period_ns: float) -> bool:
    """Whether it comes when, and moves out as, a wave that bounced again off the surface would."""
    vertical_ns, slowness = event.unknowns

    def share_of(other: Fit) -> float:
        both = min(event.traces, other.traces)
        return float(np.median(event.amplitude[:both] / (other.amplitude[:both] + 1e-9)))

    # It has been reflected twice more than they have, so it is far weaker.
    above = [other.unknowns for other in events if share_of(other) < 0.6]
    for one_ns, one in above:
        for other_ns, other in above:
            expected = np.sqrt((one_ns + other_ns) / (one_ns / one**2 + other_ns / other**2))
            if (
                abs(one_ns + other_ns - vertical_ns) < 0.75 * period_ns
                and abs(slowness / expected - 1) < 0.06
            ):
                return True
    return False


def layers_of(events: list[Fit], offset_m: np.ndarray, zero_ns: float, period_ns: float) -> dict[Fit, Layer]:
    """The layer above each event that can bound a level one. Of two that conflict, the first stays."""

    def possible(velocity: np.ndarray) -> bool:
        return bool(np.all((velocity > SLOWEST_M_PER_NS) & (velocity < FASTEST_M_PER_NS)))

    kept: dict[Fit, Layer] = {}
    for event in events:
        stack = sorted([*kept, event], key=lambda fit: fit.unknowns[0])
        if possible(dix(*np.array([fit.unknowns for fit in stack]).T)):
            layers = _strip(stack, offset_m, zero_ns, period_ns)
            speed, sd = np.array([(layer.velocity_m_per_ns, layer.velocity_sd) for layer in layers]).T
            if possible(speed) and (sd < VAGUEST * speed).all():
                kept = dict(zip(stack, layers, strict=True))
    return kept


def _strip(stack: list[Fit], offset_m: np.ndarray, zero_ns: float, period_ns: float) -> list[Layer]:
    """Top down. Dix's equation takes rays as straight, so its answer is only the start for refracted ones."""
    rx_m = np.column_stack([np.maximum(offset_m, 1e-3), np.zeros(len(offset_m))])
    antennas = Antennas.of(Geometry(np.zeros_like(rx_m), rx_m, 0.0))
    vertical_ns, slowness = np.array([event.unknowns for event in stack]).T
    interfaces = np.zeros((len(stack) + 1, 3), np.float32)  # as processing.rays.paths.planes

    def late_ns(unknowns: np.ndarray, layer: int) -> np.ndarray:
        thickness_m, velocity = unknowns
        interfaces[layer] = interfaces[layer - 1, 0] + thickness_m, 0, LIGHT_M_PER_NS / velocity
        event = stack[layer - 1]
        traced_ns = zero_ns + reflection_times_ns(antennas, interfaces[: layer + 1]).astype(float)
        return (traced_ns[: event.traces] - event.time_ns) * np.sqrt(event.weight) / period_ns

    straight = dix(vertical_ns, slowness)
    for layer, (velocity, own_ns) in enumerate(
        zip(straight, np.diff(vertical_ns, prepend=0), strict=True), 1
    ):
        start = np.array([velocity * own_ns / 2, velocity])
        bounds = [0, LIGHT_M_PER_NS / 9], [np.inf, LIGHT_M_PER_NS]
        best = optimize.least_squares(
            late_ns, start, bounds=bounds, x_scale=start, diff_step=1e-3, args=(layer,)
        )
        late_ns(best.x, layer)

    # Errors go through Dix's equation by seeded draws, since a thin layer's are far from linear.
    rng = np.random.default_rng(0)
    zero_error_ns = ZERO_PERIODS * period_ns * rng.standard_normal((DRAWS, 1))
    drawn_ns, drawn_slowness = np.stack(
        [
            e.unknowns + rng.standard_normal((DRAWS, len(e.errors))) @ e.errors + zero_error_ns * e.per_ns
            for e in stack
        ]
    ).T
    drawn = dix(drawn_ns, drawn_slowness)
    drawn_m = np.cumsum(drawn * np.diff(drawn_ns, prepend=0) / 2, axis=1)
    velocity_sd, depth_sd_m = (
        np.ptp(np.quantile(v, [0.16, 0.84], axis=0), axis=0) / 2 for v in (drawn, drawn_m)
    )
    columns = LIGHT_M_PER_NS / interfaces[1:, 2], velocity_sd, interfaces[1:, 0], depth_sd_m
    return [Layer(*row) for row in np.column_stack(columns).tolist()]

"""Which events can be a layer's bottom: not a direct wave, the antennas' ringing or a multiple."""

import itertools
import math

from processing.rays.gather import Event, Gather

AFTER_GROUND_WAVE = 0.45  # of the resolution
FAINTEST_NS_PER_M = 0.05  # amplitude times time; a reflection coefficient of about 0.01
RINGING = 0.1  # of an earlier reflection, or of a later one within this many resolutions:
SIDE_LOBES = 4.0
MULTIPLE_GAIN_PER_NS = 0.6  # generous: about three times what the surface returns at normal incidence


def is_side_lobe(event: Event, events: list[Event], resolution_ns: float) -> bool:
    """A compressed pulse rings before its peak too, with the reflection's own moveout and semblance."""
    near = [other for other in events if 0 < other.time_ns - event.time_ns < SIDE_LOBES * resolution_ns]
    return any(abs(event.amplitude) < RINGING * abs(other.amplitude) for other in near)


def could_be_primary(event: Event, above: list[Event], gather: Gather, resolution_ns: float) -> bool:
    """`above` are the reflections already taken as layers."""
    size, ground_wave_ns = abs(event.amplitude), gather.ground_wave_ns
    if event.time_ns < ground_wave_ns + AFTER_GROUND_WAVE * resolution_ns:
        return False
    if size * event.time_ns < FAINTEST_NS_PER_M or any(size < RINGING * abs(e.amplitude) for e in above):
        return False

    # A multiple's vertical time is the sum of two primaries', and its size goes with their product.
    def vertical_ns(time_ns: float) -> float:
        return math.sqrt(max(time_ns**2 - ground_wave_ns**2, 1e-6))

    for one, other in itertools.combinations_with_replacement(above, 2):
        first_ns, second_ns = vertical_ns(one.time_ns), vertical_ns(other.time_ns)
        if abs(math.hypot(first_ns + second_ns, ground_wave_ns) - event.time_ns) < 0.6 * resolution_ns:
            sizes = abs(one.amplitude), abs(other.amplitude)
            bound = MULTIPLE_GAIN_PER_NS * sizes[0] * sizes[1] * first_ns * second_ns / (first_ns + second_ns)
            if size < min(bound, 0.5 * max(sizes)):
                return False
    return True

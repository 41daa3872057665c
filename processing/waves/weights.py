"""How much each sample counts: one over the deviation of noise, clutter and model error together.

Clutter grows with offset, and the model is worst in the direct waves, so the weights are over spread and
time. Clutter is measured for each spread but not for each time: it follows the signal, and weights that do so
pull every reflection towards zero.
"""

import numpy as np

from processing.arrays import Bools1, Complex3, Doubles1, Doubles2, Ints1, Singles1
from processing.compiled import kernel, squared
from processing.waves import criteria
from processing.waves.modes import Modes
from processing.waves.timing import Timing

# Neighbouring scans see the same stones, so a stack keeps this much more clutter than its high degrees show.
CLUTTER_CORRELATION = 2.0


@kernel
def trust_of(noise: Singles1, live: Bools1) -> tuple[float, np.ndarray]:
    """The quietest live channel's noise, and each channel's weight beside that one's. The weights are in
    steps of 3 dB, so that the modes seldom change."""
    least, trust = np.inf, np.empty(len(live))
    for c in range(len(live)):
        least = min(least, noise[c] + 1e-30) if live[c] else least
    for c in range(len(live)):
        trust[c] = live[c] * 2 ** (np.rint(np.log2(least / max(noise[c], least))) / 2)
    return least, trust


def weights(
    timing: Timing, modes: Modes, traces: np.ndarray, noise: float, stack_share: float
) -> tuple[np.ndarray, float]:
    """The weights [mode, time], and one scan's clutter over its signal, in energy.

    `traces` is [set, mode, time], of the stack and then the mixes that hold only clutter. `noise` is one
    scan's variance.
    """
    place = timing.trust, timing.count, modes.spread_of, modes.live, modes.channels
    return _weights(traces, *place, noise, stack_share)


@kernel
def _weights(
    traces: Complex3,
    trust: Doubles2,
    times: int,
    spread_of: Ints1,
    live: Bools1,
    channels: Doubles1,
    noise: float,
    stack_share: float,
) -> tuple[np.ndarray, float]:
    weight, relative, whole = np.empty(traces.shape[1:], np.float32), 0.0, 1e-30
    for spread in range(len(channels)):
        level, scattered, members, most = 0.0, 0.0, 0, 0.0
        for mode in range(len(live)):
            if live[mode] and spread_of[mode] == spread:
                members += 1
                for t in range(traces.shape[2]):
                    level += squared(traces[0, mode, t]) * trust[spread, t] ** 2
                for mix in range(1, len(traces)):
                    for t in range(traces.shape[2]):
                        scattered += (squared(traces[mix, mode, t]) - noise) * trust[spread, t] ** 2
        level /= max(members, 1) * times
        scattered = CLUTTER_CORRELATION * max(scattered, 0) / (max(members, 1) * times * (len(traces) - 1))
        # All channels of a spread share the antennas' error, and part of the ground's.
        error = criteria.REFLECTION_ERROR**2 * level * np.sqrt(channels[spread]) + scattered * stack_share
        for t in range(traces.shape[2]):
            own = trust[spread, t] * (channels[spread] > 0)
            weight[spread, t] = own / np.sqrt(noise * stack_share * own * own + error + 1e-30)
            most = max(most, float(weight[spread, t]) ** 2)
        share = channels[spread] * level * most
        relative, whole = relative + share * scattered / (level + 1e-30), whole + share
    for mode in range(len(channels), len(weight)):  # the first modes are the spreads' means
        for t in range(traces.shape[2]):
            weight[mode, t] = weight[spread_of[mode], t]
    return weight, relative / whole

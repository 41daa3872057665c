"""The transmitted code: a maximal-length sequence of 2**order - 1 chips."""

import functools

import numpy as np

from processing.errors import ProcessingError

# Primitive polynomials by order: bit[n + order] = bit[n] xor bit[n + tap] for each tap.
TAPS = {
    6: (5,),
    7: (6,),
    8: (7, 6, 1),
    9: (5,),
    10: (7,),
    11: (9,),
    12: (11, 10, 4),
    13: (12, 11, 8),
    14: (13, 12, 2),
    15: (14,),
}


@functools.cache
def code_bits(order: int) -> np.ndarray:
    """One period as zeros and ones, starting with its run of `order` ones."""
    if order not in TAPS:
        raise ProcessingError(f"the code order is {order}; it must be {min(TAPS)} to {max(TAPS)}")
    bits = [1] * order
    for n in range(2**order - 1 - order):
        bits.append((bits[n] + sum(bits[n + tap] for tap in TAPS[order])) % 2)
    sequence = np.array(bits, dtype=np.int64)
    sequence.flags.writeable = False
    return sequence


def code_chips(order: int) -> np.ndarray:
    """One period as transmitted: +1 for a zero bit, -1 for a one."""
    return 1.0 - 2.0 * code_bits(order)

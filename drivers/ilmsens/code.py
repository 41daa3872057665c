"""The M-sequences that the modules send. Orders 12 and 15 are not Underlane's own."""

import functools

# By order: bit[n] is the xor of bit[n - k] for each k, and these bits come first.
_RULES = {
    9: ((4, 9), "111111100"),
    12: ((1, 5, 8, 12), "111110100010"),
    15: ((7, 15), "000000011111110"),
}
ORDERS = tuple(_RULES)


@functools.cache
def chips(order: int) -> tuple[int, ...]:
    """One period: +1 for a one, -1 for a zero."""
    lags, first = _RULES[order]
    bits = [int(bit) for bit in first]
    while len(bits) < 2**order - 1:
        bits.append(sum(bits[-lag] for lag in lags) % 2)
    return tuple(2 * bit - 1 for bit in bits)

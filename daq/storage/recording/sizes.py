"""What a scan takes, for each content of a recording."""

from daq.bus.messages import Setup

_HEADER_BYTES = 400  # a scan's header, and its share of the labels and indexes


def compact_trace_bytes(samples: int) -> int:
    """6 bits a sample, with the trace's step. docs/vehicle.md says what that costs in depth."""
    return max(samples * 3 // 4, 32)


def scan_bytes(setup: Setup) -> int:
    """On disk."""
    trace_bytes = {
        "compact": compact_trace_bytes(setup.samples),
        "traces": 4 + 2 * setup.samples,
        "raw": 2 * (2**setup.code_order - 1) * setup.samples_per_chip,
    }
    return len(setup.tx_m) * trace_bytes[setup.content] + _HEADER_BYTES


def waiting_bytes(setup: Setup) -> int:
    """In memory on its way there, where a compact scan also has the traces that the bus carries."""
    return scan_bytes(setup) + (setup.content == "compact") * len(setup.tx_m) * 2 * setup.samples

"""A peak placed between samples."""


def parabola_peak(before: float, at: float, after: float) -> float:
    """Where three even samples peak, in samples from the middle one. 0 if they do not."""
    bend = before - 2 * at + after
    return min(max((before - after) / (2 * bend), -1.0), 1.0) if bend < 0 else 0.0

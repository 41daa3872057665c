"""On a map, one wet patch shows at many places. Here stretches that lie side by side become one."""

from collections.abc import Hashable, Sequence

ADJACENT_M = 0.35  # places further apart say nothing of the road between them

Span = tuple[Hashable, float, float, float]  # its kind, place across the lane, start and stop


def patches(spans: Sequence[Span]) -> list[list[int]]:
    """The numbers of the spans, in groups of one kind that overlap at adjacent places, by their starts."""
    leader = list(range(len(spans)))

    def first(n: int) -> int:
        while leader[n] != n:
            leader[n] = n = leader[leader[n]]
        return n

    order = sorted(range(len(spans)), key=lambda n: spans[n][2])
    open_spans: list[int] = []
    for n in order:
        kind, lateral_m, start, _ = spans[n]
        open_spans = [other for other in open_spans if spans[other][3] > start]
        for other in open_spans:
            if spans[other][0] == kind and abs(spans[other][1] - lateral_m) <= ADJACENT_M:
                leader[first(n)] = first(other)
        open_spans.append(n)
    groups: dict[int, list[int]] = {}
    for n in order:
        groups.setdefault(first(n), []).append(n)
    return list(groups.values())

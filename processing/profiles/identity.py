"""Which layer is which. The chain numbers layers from the top in each scan, so a seal or a faint interface
that comes and goes renumbers all below it. Here each layer gets a label that follows its top and bottom."""

import numpy as np

Extent = tuple[float, float]  # top and bottom, mm

_NEAR_MM, _NEAR_SHARE = 30.0, 0.1
_JUMP_MM = 15.0  # between neighbouring scans; more than this and the stack is matched afresh
_BLUR_MM = 20.0  # a seal that reads 5 mm here and 20 mm there is one seal
_RETURNING_OVERLAP = 0.75
_JOINT_OVERLAP = 0.4


def same_interface(one_mm: np.ndarray, other_mm: np.ndarray) -> np.ndarray:
    return np.abs(one_mm - other_mm) <= np.maximum(_NEAR_MM, _NEAR_SHARE * np.maximum(one_mm, other_mm))


def _near(one_mm: float, other_mm: float) -> bool:
    """`same_interface` for plain numbers, which is twenty times quicker."""
    return abs(one_mm - other_mm) <= max(_NEAR_MM, _NEAR_SHARE * max(one_mm, other_mm))


def _overlap(one: Extent, other: Extent) -> float:
    """The depth that both span, over the depth that either does."""
    either_mm = max(one[1], other[1]) - min(one[0], other[0])
    return (min(one[1], other[1]) - max(one[0], other[0]) + _BLUR_MM) / (abs(either_mm) + _BLUR_MM)


def _same_layer(one: Extent, other: Extent) -> bool:
    return _near(one[0], other[0]) and _near(one[1], other[1]) and _overlap(one, other) > 0.3


class Labeller:
    """Labels rows block by block, in the order in which they were driven."""

    def __init__(self) -> None:
        self.count = 0
        self._stacks: dict[int, dict[int, Extent]] = {}  # each place's latest layers by label, top first
        self._seen: dict[tuple[int, int], Extent] = {}  # where each (place, label) last lay
        self._longest: dict[int, int] = {}  # each label's longest run, whose extent is seen at place -1

    def new_label(self) -> int:
        self.count += 1
        return self.count - 1

    def label(
        self, scan: np.ndarray, place: np.ndarray, top_mm: np.ndarray, bottom_mm: np.ndarray
    ) -> np.ndarray:
        """The rows of one scan and place come together, top first."""
        labels = np.zeros(len(scan), np.int32)
        runs = []
        for number in np.unique(place).tolist():
            rows = np.flatnonzero(place == number)
            first = np.flatnonzero(np.diff(scan[rows], prepend=-1))
            size = np.diff(first, append=len(rows))
            before = rows[np.maximum(np.arange(len(rows)) - np.repeat(size, size), 0)]
            jump_mm = np.maximum(abs(top_mm[rows] - top_mm[before]), abs(bottom_mm[rows] - bottom_mm[before]))
            fresh = (np.diff(size, prepend=0) != 0) | (np.maximum.reduceat(jump_mm, first) > _JUMP_MM)
            for run, layers in zip(np.split(rows, first[fresh][1:]), size[fresh].tolist(), strict=True):
                runs.append((number, run.reshape(-1, layers)))
        extents = np.column_stack([top_mm, bottom_mm])
        for number, run in sorted(runs, key=lambda item: item[1][0, 0]):
            labels[run] = found = self._match(number, extents[run[0]].tolist())
            self._stacks[number] = dict(zip(found, extents[run[-1]].tolist(), strict=True))
            self._seen.update({(number, label): extent for label, extent in self._stacks[number].items()})
            for label, row in zip(found, run[len(run) // 2].tolist(), strict=True):
                if len(run) >= self._longest.get(label, 0):  # a layer may wander off as it fades
                    self._longest[label], self._seen[-1, label] = len(run), tuple(extents[row].tolist())
        return labels

    def _match(self, place: int, stack: list[Extent]) -> list[int]:
        last = self._stacks.get(place, {})
        labels = [-1] * len(stack)

        def take(candidates: list[tuple[float, int, int]]) -> None:
            for _, row, label in sorted(candidates, reverse=True):
                if labels[row] < 0 and label not in labels:
                    labels[row] = label

        # A layer that goes on, then one that comes back or is known from another place.
        take(
            [
                (_overlap(extent, old), row, label)
                for row, extent in enumerate(stack)
                for label, old in last.items()
                if _same_layer(extent, old)
            ]
        )
        take(
            [
                (overlap, row, label)
                for row, extent in enumerate(stack)
                if labels[row] < 0
                for (_, label), old in self._seen.items()
                if label not in last
                and ((overlap := _overlap(extent, old)) > 0.3)
                and (overlap >= _RETURNING_OVERLAP or _same_layer(extent, old))
            ]
        )
        # As many layers as just before or just beside, none of them renumbered: a joint, or a crossfall.
        for known in (last, *self._stacks.values()):
            if -1 in labels and len(known) == len(stack) and not _renumbered(stack, list(known.values())):
                take(
                    [
                        (1.0, row, label)
                        for row, (label, old) in enumerate(known.items())
                        if _overlap(stack[row], old) >= _JOINT_OVERLAP
                        and (known is last or label not in last)
                    ]
                )
        for row, label in enumerate(labels):
            if label < 0:
                labels[row] = self.new_label()
        return labels


def _renumbered(stack: list[Extent], known: list[Extent]) -> bool:
    return any(
        _near(new[1], old[1]) and not _near(new[1], known[row][1])
        for row, new in enumerate(stack)
        for old in known
    )

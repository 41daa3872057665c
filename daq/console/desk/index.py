"""Finds scans by chainage in a file of any length, reading only the blocks that hold them."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

Item = TypeVar("Item")


class Index(Generic[Item]):
    """Chainage may rise, fall or go over a stretch again.

    `spans_m[block]` is a block's chainage at either end. `read(block)` gives its scans' chainages in
    the file's order, and a function from a position among them to that scan.
    """

    def __init__(
        self, spans_m: np.ndarray, read: Callable[[int], tuple[Sequence[float], Callable[[int], Item]]]
    ) -> None:
        spans_m = np.reshape(spans_m, (-1, 2))
        self._low_m, self._high_m, self._read = spans_m.min(axis=1), spans_m.max(axis=1), read
        self.range_m = (float(spans_m.min()), float(spans_m.max())) if len(spans_m) else None
        self.rising = not len(spans_m) or bool(spans_m[-1, 1] >= spans_m[0, 0])

    def last_in(self, low_m: np.ndarray, high_m: np.ndarray) -> dict[int, Item]:
        """By bin, the last scan from low_m up to high_m. The bins are in rising order and do not overlap."""
        first = np.searchsorted(high_m, self._low_m, "right")
        beyond = np.searchsorted(low_m, self._high_m, "right")
        blocks = np.flatnonzero(beyond > first)[::-1]
        filled, found = bytearray(len(low_m)), {}
        for block, start, end in zip(
            *(a.tolist() for a in (blocks, first[blocks], beyond[blocks])), strict=True
        ):
            if filled.find(0, start, end) < 0:
                continue
            chainage_m, item = self._read(block)
            bins = np.searchsorted(low_m, chainage_m, "right") - 1
            inside = np.flatnonzero((bins >= 0) & (np.asarray(chainage_m) < high_m[bins]))
            for number, position in dict(zip(bins[inside].tolist(), inside.tolist(), strict=True)).items():
                if not filled[number]:
                    filled[number], found[number] = 1, item(position)
        return dict(sorted(found.items()))

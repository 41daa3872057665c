"""Scans laid on the grid, a block of cells at a time."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from processing.imaging.grid import Grid
from processing.survey.scan import Stamp

DEPTH, PERMITTIVITY, MOISTURE, FLAGS = range(4)  # of a medium: its bottom in mm, NaN for the half-space


class Record(NamedTuple):
    """One scan, levelled, with the layers that were measured under it."""

    stamp: Stamp
    spectra: np.ndarray  # [channel, frequency]; zeros where a channel is not live
    media: np.ndarray  # [place, medium, 4], top first; NaN where there is none


@dataclass(frozen=True, eq=False)
class Block:
    number: int  # its first cell over the cells in a block
    spectra: np.ndarray  # [cell, channel, frequency]
    present: np.ndarray  # [cell, channel]
    position: np.ndarray  # [cell, 3]: latitude, longitude and heading
    media: np.ndarray  # [cell, place, medium, 4]


class Binner:
    """Scans in one cell are averaged. Those of road that was already passed are counted and left out."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._reached = grid, 0
        self.repeated = 0
        self.repeated_from_m: float | None = None

    def blocks(self, records: Iterable[Record]) -> Iterator[Block]:
        size = self._grid.block
        for number, own in itertools.groupby(self._onward(records), lambda pair: pair[0] // size):
            block, counts = None, np.empty(0)
            for cell, (stamp, spectra, media) in own:
                if block is None:
                    counts = np.zeros((size, len(spectra)), np.float32)
                    empty = np.zeros((size, *spectra.shape), np.complex64), counts > 0
                    block = Block(
                        number, *empty, np.full((size, 3), np.nan), np.full((size, *media.shape), np.nan)
                    )
                cell %= size
                block.spectra[cell] += spectra
                counts[cell] += spectra[:, len(spectra.T) // 2] != 0
                block.position[cell] = stamp.latitude, stamp.longitude, stamp.heading_deg
                block.media[cell] = media
            assert block is not None
            block.present[:] = counts > 0
            if counts.max() > 1:
                block.spectra[:] /= np.maximum(counts, 1)[..., None]
            yield block

    def _onward(self, records: Iterable[Record]) -> Iterator[tuple[int, Record]]:
        for record in records:
            if (cell := self._grid.cell(record.stamp.chainage_m)) >= self._reached:
                self._reached = cell
                yield cell, record
                continue
            if not self.repeated:
                self.repeated_from_m = record.stamp.chainage_m
            self.repeated += 1


class Numbered(Protocol):
    @property
    def number(self) -> int: ...


Item = TypeVar("Item", bound=Numbered)


def neighbours(items: Iterable[Item], reach: int = 1) -> Iterator[tuple[Item, list[Item]]]:
    """Each item, with all whose numbers lie within `reach` of its own, itself included. Numbers rise."""
    held: deque[Item] = deque(maxlen=2 * reach + 1)
    waiting: deque[Item] = deque()

    def oldest() -> tuple[Item, list[Item]]:
        own = waiting.popleft()
        return own, [item for item in held if abs(item.number - own.number) <= reach]

    for item in items:
        held.append(item)
        waiting.append(item)
        if len(waiting) > reach:
            yield oldest()
    while waiting:
        yield oldest()

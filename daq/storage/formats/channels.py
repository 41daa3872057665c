"""What the readers of arrays' files share: the antennas' places, and the choice of one channel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from daq.configuration.arrays import Layout
from daq.configuration.loader import load
from daq.errors import UserError
from daq.storage.formats.headers import within
from daq.storage.formats.line import Line
from daq.storage.formats.records import Stored
from processing.survey.geometry import Geometry

ARRAY_FILE = "array.yaml"
ALL = "all"  # the part that means every channel
MAX_PLACE_M = 100.0

Pair = tuple[int, int]  # transmitter and receiver, from 1


def about(midpoint_m: np.ndarray, separation_m: Sequence[float | None]) -> Geometry | None:
    """Antennas one behind the other about each midpoint [channel, 2], if those tell the channels apart."""
    half_m = np.outer([within(each_m, 1e-3, MAX_PLACE_M) or 0.0 for each_m in separation_m], [0, 0.5])
    return placed(midpoint_m + half_m, midpoint_m - half_m)


def placed(tx_m: np.ndarray, rx_m: np.ndarray) -> Geometry | None:
    """None if a place is missing, or all are the same, as in a header that nobody filled in."""
    both_m = np.hstack([tx_m, rx_m])
    if not (np.abs(both_m) < MAX_PLACE_M).all() or not np.ptp(both_m, axis=0).any():
        return None
    return Geometry(tx_m.round(6), rx_m.round(6), 0.0)


def no_parts(path: Path, part: str) -> UserError:
    return UserError(f"{path} has no parts to choose from; leave out #{part}")


class Channels(Line):
    """A line that may have several channels. `FILE#2` is the second alone."""

    has_parts = True
    _chosen = slice(None)

    def _set_channels(
        self,
        own: Geometry | None,
        numbers: Sequence[int],
        part: str | None,
        stem: str,
        pairs: Sequence[Pair] = (),
    ) -> None:
        """`own` is the geometry that the files give. An array file overrules it."""
        file = Stored(self.path)
        if array := file.beside(f".{ARRAY_FILE}", stem) or file.beside("", ARRAY_FILE):
            self.geometry, self.height_known = self._of_array(array, numbers, pairs), True
            self.separation_known = True
        elif own is not None:
            self.geometry, self.separation_known = own, bool(own.offset_m.all())
        else:
            self._set_separation(None, len(numbers))
        self.details["geometry_from"] = array.path.name if array else own and "the radar's files"
        if part is not None and part.lower() != ALL:
            if part not in map(str, numbers):
                raise UserError(
                    f"{self.path} has no channel {part}; choose from {numbers[0]} to {numbers[-1]}, or {ALL}"
                )
            at = numbers.index(int(part))
            self._chosen, self.geometry = slice(at, at + 1), self.geometry.select(np.array([at]))
        elif not (array or own):
            self._warnings.append(
                f"{self.path} does not say where its antennas are; describe them in {ARRAY_FILE} beside it"
            )

    def _refuse_part(self, part: str | None) -> None:
        if part is not None:
            raise no_parts(self.path, part)

    def _of_array(self, array: Stored, numbers: Sequence[int], pairs: Sequence[Pair]) -> Geometry:
        layout = load(Layout, array.path)
        geometry = layout.geometry()
        if pairs:  # the files name their antennas, so the array's order of channels does not matter
            tx_m, rx_m = layout.transmitters.positions_m(), layout.receivers.positions_m()
            tx, rx = np.array(pairs).T - 1
            if tx.max() >= len(tx_m) or rx.max() >= len(rx_m):
                raise UserError(
                    f"{array} has {len(tx_m)} transmitters and {len(rx_m)} receivers, but {self.path} and "
                    f"its channels go up to T{tx.max() + 1} and R{rx.max() + 1}; list every antenna"
                )
            return replace(geometry, tx_m=tx_m[tx], rx_m=rx_m[rx])
        if geometry.channels == len(numbers):
            return geometry
        if not self._may_lack_channels(numbers, geometry.channels):
            raise UserError(
                f"{array} gives {geometry.channels} channels and {self.path} has {len(numbers)}; "
                "list them under `pairs`, in the radar's order"
            )
        return geometry.select(np.array(numbers) - 1)

    def _may_lack_channels(self, numbers: Sequence[int], count: int) -> bool:
        """Whether these can be some of an array's `count` channels, by their numbers."""
        return False

    def _all_stored(self, first: int, end: int | None) -> Iterator[np.ndarray]:
        return super().stored(first, end)

    def stored(self, first: int = 0, end: int | None = None) -> Iterator[np.ndarray]:
        return (block[:, self._chosen] for block in self._all_stored(first, end))

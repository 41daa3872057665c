"""A flat-out replay shares the chain between two cores: the player transforms the scans and sends the
processing their spectra, a station's worth at a time. The results are those of the scans themselves.

This link is private to a run. Whatever it does not deliver, the processing reads from the recording.
"""

import json
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from daq.bus.messages import Gathers, Setup
from daq.solving.radar import radar_of_setup
from daq.storage.recording.setup import unpack_arrays
from daq.storage.results import overview
from processing.multi_offset.front import FrontEnd, is_new_shot
from processing.settings import ChainSettings
from processing.survey.geometry import is_swath
from processing.survey.places import channels_of, places
from processing.survey.scan import Scan, Stamp
from processing.traces.buffer import Block


@dataclass(slots=True, eq=False)
class Spectra:
    topic: ClassVar[str] = "spectra"

    sequence: int  # of its first scan
    setup: int
    acquired_s: list[float]
    block: Block
    near: np.ndarray  # [scan, channel, sample] at the nearest offset, of those scans that the picture shows

    def frames(self) -> list[Any]:
        stamps, spectra, clipped = self.block
        shapes = spectra.shape, self.near.shape
        header = json.dumps([self.sequence, self.setup, self.acquired_s, shapes]).encode()
        fields = [(s.number, s.chainage_m, s.time_s, s.latitude, s.longitude, s.heading_deg) for s in stamps]
        return [self.topic.encode(), header, np.array(fields), spectra, clipped, self.near]

    @classmethod
    def from_parts(cls, header: Any, stamps: Any, spectra: Any, clipped: Any, near: Any) -> "Spectra":
        sequence, setup, acquired_s, (shape, near_shape) = json.loads(bytes(header))
        fields = np.frombuffer(stamps).reshape(shape[0], -1).tolist()
        # A large frame is aligned and ours to level in place, so it is not copied.
        spectra = np.require(np.ndarray(shape, np.complex64, spectra), requirements=("A", "W"))
        stamps = [Stamp(int(number), *rest) for number, *rest in fields]
        block = Block(stamps, spectra, np.frombuffer(clipped, bool).copy())
        return cls(sequence, setup, acquired_s, block, np.frombuffer(near, np.float32).reshape(near_shape))


def can_share(setup: Setup) -> bool:
    """Without an air shot the chain places its window as it goes, and one offset is quick anyway."""
    return len(setup.tx_m) > 1 and not is_swath(setup.geometry()) and unpack_arrays(setup)[0] is not None


class Transformer:
    """The player's share. Its blocks begin and end where the chain's own would."""

    def __init__(self, setup: Setup, settings: ChainSettings) -> None:
        self._settings = settings
        self._air: np.ndarray | None = None
        self._channels = channels_of(places(setup.geometry(), settings))
        self._nearest = overview.nearest_channels(setup.geometry())
        self.level_with(setup)
        # Load the kernels now, as the processing does.
        self._buffer.add(Scan(Stamp(0, 0.0), np.zeros((len(setup.tx_m), setup.samples), np.int16)))
        self._buffer.take()

    def level_with(self, setup: Setup) -> None:
        """A new air shot starts a new chain, and the scans held are left to the recording."""
        radar = radar_of_setup(setup)
        if not is_new_shot(radar.air, self._air):
            return
        front = FrontEnd(radar, self._channels, self._settings)
        self._air, self._buffer = radar.air, front.buffer
        self._held: list[Gathers] = []
        self._near: list[np.ndarray] = []

    def push(self, gathers: Gathers) -> Spectra | None:
        """The block that this scan ends, if any."""
        scan, done = gathers.scan(), None
        if not self._buffer.belongs(scan):
            first, times_s = self._held[0], [each.acquired_s for each in self._held]
            near = np.array(self._near, np.float32)
            done = Spectra(first.sequence, first.setup, times_s, self._buffer.take(), near)
            self._held, self._near = [], []
        self._buffer.add(scan)
        self._held.append(gathers)
        if overview.shows(gathers.sequence):
            self._near.append(scan.traces_of(self._nearest))
        return done

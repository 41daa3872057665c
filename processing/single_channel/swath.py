"""The chain for a swath of one offset: each channel is a line of its own, at its place across the lane."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from processing.errors import ProcessingError
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.single_channel.chain import SingleChannelChain
from processing.survey.results import ScanResult, end_to_end
from processing.survey.scan import Scan


class SwathChain:
    def __init__(self, radar: Radar, settings: ChainSettings) -> None:
        if radar.geometry.channels > 1 and settings.across in ("whole", "wheel-paths", "pairs"):
            raise ProcessingError(
                f"across: {settings.across} needs several offsets; a swath of one has a place for each "
                "channel, so leave it out"
            )
        self._shape = radar.shape
        for name, shot in (("air", radar.air), ("plate", radar.plate)):
            if shot is not None and np.shape(shot) != radar.shape:
                raise ProcessingError(
                    f"the {name} shot has shape {np.shape(shot)}; the scans have {radar.shape}"
                )
        self._channels: list[int] = radar.geometry.midpoint_m.argsort().tolist()  # from left to right
        self.chains = [SingleChannelChain(_alone(radar, channel), settings) for channel in self._channels]
        self.places_m = tuple(chain.places_m[0] for chain in self.chains)
        # Each channel's stations follow its own pulse, so they need not end at the same scan.
        self._waiting = [deque[ScanResult]() for _ in self.chains]

    def warm_up(self) -> None:
        """Nothing to do, as for one channel."""

    def push(self, scan: Scan) -> list[ScanResult]:
        traces, clipped = scan.traces, scan.clipped
        if traces.shape != self._shape:
            raise ProcessingError(
                f"scan {scan.stamp.number} has shape {traces.shape}; the survey has {self._shape}"
            )
        return self._joined(
            chain.push(Scan(scan.stamp, traces[[channel]], None if clipped is None else clipped[[channel]]))
            for channel, chain in zip(self._channels, self.chains, strict=True)
        )

    def finish(self) -> list[ScanResult]:
        return self._joined(chain.finish() for chain in self.chains)

    def _joined(self, found: Iterable[list[ScanResult]]) -> list[ScanResult]:
        """The scans that every channel has now answered."""
        for waiting, results in zip(self._waiting, found, strict=True):
            waiting.extend(results)
        joined = []
        while all(self._waiting):
            parts = [waiting.popleft() for waiting in self._waiting]
            layers, subgrade, remarks = (
                end_to_end([getattr(part, name) for part in parts])[0].copy()
                for name in ("layers", "subgrade", "remarks")
            )
            dead = sorted(
                channel for channel, part in zip(self._channels, parts, strict=True) if part.dead_channels
            )
            names = [name for part in parts for name in part.materials[: len(part.layers)]]
            names += [name for part in parts for name in part.materials[len(part.layers) :]]
            joined.append(ScanResult(parts[0].stamp, layers, subgrade, tuple(dead), remarks, tuple(names)))
        return joined


def _alone(radar: Radar, channel: int) -> Radar:
    air, plate = (None if shot is None else shot[[channel]] for shot in (radar.air, radar.plate))
    return replace(radar, geometry=radar.geometry.select(np.array([channel])), air=air, plate=plate)

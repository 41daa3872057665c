"""The chain's front end: scans in, levelled stations out."""

import math
from dataclasses import replace

import numpy as np

from processing.errors import ProcessingError
from processing.multi_offset.plate import Plate
from processing.multi_offset.raised import RaisedLeveller
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.survey.scan import Scan, Stamp
from processing.traces.band import Band
from processing.traces.buffer import Block, ScanBuffer
from processing.traces.levelling import DepthOffset, Levelling, first_arrival_ns, from_air_shot, from_air_wave
from processing.traces.scale import is_raised
from processing.traces.stations import Leveller, Station

# The scans of one stretch and their station, which is None while there is nothing to level on.
Stretch = tuple[list[Stamp], Station | None]


def is_new_shot(air: np.ndarray | None, last: np.ndarray | None) -> bool:
    """Whether this air shot calls for a new front end."""
    return air is not None and (last is None or not np.array_equal(air, last, equal_nan=True))


class FrontEnd:
    """Works on `channels` alone. Without an air shot, the first station with a signal sets the levelling."""

    def __init__(self, radar: Radar, channels: np.ndarray, settings: ChainSettings) -> None:
        geometry, air, calibration = radar.geometry, radar.air, radar.calibration
        self._shape, self._scale, settings = radar.shape, radar.scale or 1.0, radar.suited(settings)
        self._channels, self._dt_ns, self._settings = channels, radar.dt_ns, settings
        self.geometry = geometry.select(channels)
        self.levelling: Levelling | None = None
        self._leveller: Leveller | RaisedLeveller | None = None
        self._raised = is_raised(geometry, self._scale)
        self._air: np.ndarray | None = None  # spectra, as the plate's
        self._plate: np.ndarray | None = None
        self._ringing: np.ndarray | None = None
        self._calibration = calibration
        self._place_window(None)
        if calibration is not None:
            calibration.check(geometry, self.band)
            calibration.filters(self.geometry, self.band)  # refuse now, not at the first scan
        if air is not None:
            self._place_window(own := self._own("air", air))
            self._air = self.band.spectra(self.band.window(own))
            if self._raised and radar.plate is not None:
                self._plate = self.band.spectra(self.band.window(self._own("plate", radar.plate)))
            self._level(from_air_shot(self.geometry, self.band, self._air))

    def _own(self, name: str, shot: np.ndarray) -> np.ndarray:
        if np.shape(shot) != self._shape:
            raise ProcessingError(f"the {name} shot has shape {np.shape(shot)}; the scans have {self._shape}")
        return np.nan_to_num(np.asarray(shot, float)[self._channels], posinf=0, neginf=0)

    def _level(self, levelling: Levelling) -> None:
        levelling, plate, shielded = replace(levelling, scale=self._scale), None, bool(levelling.shielding)
        if self._air is not None and self._plate is not None:
            plate = Plate(self.geometry, self.band, levelling, self._plate - self._air)
            levelling = plate.levelling
        if calibration := self._calibration:
            levelling = replace(
                levelling,
                correction=levelling.correction * calibration.filters(self.geometry, self.band),
                shielding=calibration.shielding,
                antennas=calibration.antennas,
                depth_offset=DepthOffset(calibration.depth_offset_mm, calibration.depth_sd_mm),
            )
        self.levelling = levelling
        if self._raised:
            self._leveller = RaisedLeveller(self.geometry, self.band, levelling, self._air, plate)
        else:
            self._leveller = Leveller(self.band, self.geometry.spreads()[1], levelling.correction)
            if self._air is not None and shielded:
                self._ringing = (self._air * levelling.correction).astype(np.complex64)

    def push(self, scan: Scan) -> list[Stretch]:
        self.check(scan)
        done = [] if self.buffer.belongs(scan) else self.finish()
        self._add(scan)
        return done

    def together(self, scans: list[Scan]) -> list[Stretch]:
        """These scans as one station, wherever the grid of stations lies."""
        for scan in scans:
            self.check(scan)
            self._add(scan)
        return self.finish()

    def finish(self) -> list[Stretch]:
        return self._stations(self.buffer.take()) if len(self.buffer) else []

    def _stations(self, block: Block) -> list[Stretch]:
        stamps, spectra, clipped = block
        if self._leveller is None:
            usable = spectra.mean(axis=0) * ~clipped[:, None]
            if (levelling := from_air_wave(self.geometry, self.band, usable)) is None:
                return [(stamps, None)]
            self._level(levelling)
        assert self._leveller is not None
        stretches: list[Stretch] = []
        for station in self._leveller.stations(
            np.array([s.chainage_m for s in stamps], float), spectra, clipped
        ):
            count, station.air = len(station.chainage_m), self._ringing
            stretches.append((stamps[:count], station))
            stamps = stamps[count:]
        return stretches

    def check(self, scan: Scan) -> None:
        if scan.stored.shape != self._shape:
            raise ProcessingError(
                f"scan {scan.stamp.number} has shape {scan.stored.shape}; the array gives {self._shape}"
            )
        if scan.scale is not None and scan.scale.shape != self._shape[:1]:
            raise ProcessingError(f"scan {scan.stamp.number} needs one scale for each channel")
        if not math.isfinite(scan.stamp.chainage_m):
            raise ProcessingError(f"scan {scan.stamp.number} has no chainage; every scan needs one")

    def _add(self, scan: Scan) -> None:
        if self.levelling is None and not len(self.buffer):
            self._place_window(scan.traces_of(self._channels))
        self.buffer.add(scan)

    def _place_window(self, traces: np.ndarray | None) -> None:
        zero_ns = 0.0 if traces is None else first_arrival_ns(traces, self._dt_ns)
        self.band = Band(self._dt_ns, self._shape[1], self._settings, zero_ns)
        self.buffer = ScanBuffer(self.band, self._channels, self._settings.station_m)

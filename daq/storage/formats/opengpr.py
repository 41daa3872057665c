"""OpenGPR: one swath in a file, with a JSON header, its traces, and each trace's place on a map."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import AliasChoices, BaseModel, Field, ValidationError

from daq.errors import UserError
from daq.storage.formats.channels import Channels, about
from daq.storage.formats.fixes import Fixes
from daq.storage.formats.grids import on_wgs84
from daq.storage.formats.headers import MAX_HEADER_BYTES, permittivity_at, printable, within
from daq.storage.formats.line import FixSource
from daq.storage.formats.positions import HEADING_M
from daq.storage.formats.records import Records, Stored, check_shape

_PREAMBLE = re.compile(rb"ogpr\r?\n[^\r\n]{32}\r?\n(\d{8})\r?\n")  # the checksum's range is not known
_Count = Annotated[int, Field(ge=0, lt=2**53)]


class _Radar(BaseModel):
    dt_ns: float = Field(alias="samplingTime_ns")
    step_m: float | None = Field(None, alias="samplingStep_m")
    m_per_s: float = Field(0, alias="propagationVelocity_mPerSec")
    antenna_mhz: float = Field(0, validation_alias=AliasChoices("fequency_MHz", "frequency_MHz"))  # so spelt
    polarization: str = ""


class _Grid(BaseModel):
    value: int | str | None = None


class _Block(BaseModel):
    type: str
    start: _Count = Field(alias="byteOffset")
    size: _Count = Field(alias="byteSize")
    values: str = Field("int16", alias="valueType")  # version 1 has no other
    radar: _Radar | None = None
    srs: _Grid = _Grid()


class _Shape(BaseModel):
    samples: _Count = Field(alias="samplesCount")
    channels: _Count = Field(alias="channelsCount")
    scans: _Count = Field(alias="slicesCount")


class _Version(BaseModel):
    major: Literal[1, 2]


class _Header(BaseModel):
    version: _Version
    shape: _Shape = Field(alias="mainDescriptor")
    blocks: list[_Block] = Field(alias="dataBlockDescriptors")


class OpenGpr(Channels):
    format = "OpenGPR"
    suffixes = (".ogpr",)

    @staticmethod
    def recognises(path: Path) -> bool:
        return bool(_PREAMBLE.match(Stored(path).head(50)))

    def _open(self, part: str | None) -> None:
        file = Stored(self.path)
        header = _header_of(file)
        blocks, shape = {block.type: block for block in reversed(header.blocks)}, header.shape
        volume = blocks.get("Radar Volume")
        if volume is None or (radar := volume.radar) is None:
            raise UserError(f"{file} has no Radar Volume, so no traces; export the swath again")
        check_shape(file, shape.channels, shape.samples)
        self.samples, self.dt_ns = shape.samples, radar.dt_ns
        stored = "<f4" if volume.values.lower().startswith("float") else "<i2"
        record = np.dtype([("samples", stored, (shape.channels, shape.samples))])
        if volume.size != record.itemsize * shape.scans:
            raise UserError(
                f"{file}: the header claims {volume.size} bytes for {shape.scans} x {shape.channels} x "
                f"{shape.samples} samples of {printable(volume.values)[:20]}; export the swath again"
            )
        self._set_records(Records(file, volume.start, record, shape.scans, volume.start + volume.size))
        self._set_spacing(radar.step_m)
        self.antenna_ghz = within(radar.antenna_mhz / 1000, 0.001, 20)
        self.typed_permittivity = permittivity_at(radar.m_per_s / 1e6)
        self.details = {"bits": 8 * np.dtype(stored).itemsize}

        midpoint_m = np.full((shape.channels, 2), np.nan)
        if (located := blocks.get("Sample Geolocations")) and (records := self._places(located, shape)):
            centre_m, midpoint_m = _centres_and_midpoints_m(records)
            code = str(located.srs.value)
            fixes = Fixes.of_scans(file, centre_m, on_grid=True)
            epsg = int(code) if re.fullmatch("[0-9]{4,6}", code) else None
            self._set_fixes(FixSource(lambda: on_wgs84(fixes, epsg)))
        if shape.channels == 1:
            self._refuse_part(part)
            self._set_separation(None)
            return
        own = about(midpoint_m, [None] * shape.channels)
        if own is not None and radar.polarization.lower() == "horizontal":
            own = replace(own, polarisation="across")
        self._set_channels(own, range(1, shape.channels + 1), part, self.path.stem)

    def _places(self, block: _Block, shape: _Shape) -> Records | None:
        """Each channel has eight numbers, of which X and Y come first. A scan's index may go before them."""
        file, place = Stored(self.path), ("place", "<f8", (shape.channels, 8))
        for record in (np.dtype([("index", "<i8"), place]), np.dtype([place])):
            if block.size == record.itemsize * shape.scans and block.start + record.itemsize <= file.size:
                return Records(file, block.start, record, end=block.start + block.size)
        self._warnings.append(f"{file}: its geolocations are cut off or of an unknown layout, and not used")
        return None


def _header_of(file: Stored) -> _Header:
    content = file.head(MAX_HEADER_BYTES)
    if not (preamble := _PREAMBLE.match(content)):
        raise UserError(f"{file} does not start with an OpenGPR header; copy it again")
    try:
        return _Header.model_validate(json.loads(content[preamble.end() :][: int(preamble[1])]))
    except ValidationError as error:
        first = error.errors()[0]
        why = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
    except (ValueError, RecursionError):
        why = "it is not JSON"
    raise UserError(f"{file} has a header that cannot be read ({why}); export the swath again")


def _centres_and_midpoints_m(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """The array's centre [scan, 2] on the map, and each channel's (across, along) from it, or NaN."""
    centres_m, midpoint_m = [], np.full((records.record["place"].shape[0], 2), np.nan)
    for block in records.blocks():
        map_m = block["place"][..., :2]
        known = (np.abs(map_m) < 1e8).all(axis=(1, 2))
        centres_m.append(np.where(known[:, None, None], map_m, np.nan).mean(axis=1))
        if np.isnan(midpoint_m).any():
            points_m = map_m[known & map_m.any(axis=(1, 2))] @ [1, 1j]
            midpoint_m[:] = _midpoints_m(points_m)
    return np.concatenate(centres_m), midpoint_m


def _midpoints_m(points_m: np.ndarray) -> np.ndarray | float:
    """From [scan, channel] of east + i north, by turning each scan to its direction of travel."""
    centre_m = points_m.mean(axis=1)
    steps_m = np.abs(np.diff(centre_m))
    if len(steps_m) < 2 or not (steps_m > 1e-4).any():
        return np.nan
    half = int(np.clip(HEADING_M / 2 / np.median(steps_m[steps_m > 1e-4]), 1, len(steps_m) // 2))
    ahead_m = centre_m[2 * half :] - centre_m[: -2 * half]
    moving = np.abs(ahead_m) >= np.median(np.abs(ahead_m))
    turned_m = ((points_m - centre_m[:, None])[half:-half] * np.exp(-1j * np.angle(ahead_m))[:, None])[moving]
    return np.median([-turned_m.imag, turned_m.real], axis=1).T.round(4)

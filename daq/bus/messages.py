"""The fields of every message. A recording stores the same messages as the bus carries.

On the wire a message is three frames: the topic, a JSON header, and a payload that may be empty.
"""

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from processing.survey.geometry import Geometry, Polarisation
from processing.survey.results import Reason, ScanResult, flag_names
from processing.survey.scan import Scan, Stamp

MAX_MESSAGE_BYTES = 16 * 2**20

State = Literal["starting", "paused", "scanning", "reconnecting", "finishing"]


def known(value: float) -> float | None:
    """JSON has no NaN: unknown is null."""
    return value if math.isfinite(value) else None


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


class Message(BaseModel):
    model_config = ConfigDict(defer_build=True)  # most processes use few of them
    topic: ClassVar[str]

    version: Literal[1] = 1
    sequence: int = 0  # counts this topic's messages from 0; a jump is messages that this subscriber missed
    payload: Any = Field(b"", exclude=True, repr=False)

    def header(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self)

    def frames(self) -> list[Any]:
        return [self.topic.encode(), self.header(), self.payload]

    @classmethod
    def from_parts(cls, header: Any, payload: Any) -> Self:
        message = cls.model_validate_json(bytes(header))
        message.payload = payload
        return message


class Setup(Message):
    """What the scans mean. In a recording its payload holds the air shot and the calibration."""

    topic = "setup"

    revision: int = 0  # rises with each air shot
    software: str
    started_s: float
    road: str
    start_chainage_m: float
    spacing_m: float  # negative where chainage decreases
    dt_ns: float
    samples: int
    tx_m: list[tuple[float, float]]
    rx_m: list[tuple[float, float]]
    antenna_height_m: float
    skid_mm: float
    skid_permittivity: float
    polarisation: Polarisation = "along"
    content: Literal["compact", "traces", "raw"]
    code_order: int
    samples_per_chip: int
    instrument: str
    settings: dict[str, Any]  # the chain's
    vehicle: dict[str, Any]  # all the rest, for the record

    def geometry(self) -> Geometry:
        tx_m, rx_m = np.array(self.tx_m), np.array(self.rx_m)
        cover = self.antenna_height_m, self.skid_mm, self.skid_permittivity
        return Geometry(tx_m, rx_m, *cover, self.polarisation)


class _Placed(Message):
    number: int  # of the scan, counting those that were lost
    chainage_m: float
    time_s: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    heading_deg: float | None = None


class Gathers(_Placed):
    """One scan. Its payload is a float32 scale for each channel, then int16 counts [sample, channel]."""

    topic = "gathers"

    acquired_s: float  # by this computer's clock; in a replay, when the scan was played
    setup: int = 0  # the revision in force
    channels: int
    samples: int
    clipped: tuple[int, ...] = ()

    @property
    def traces(self) -> np.ndarray:
        """float32 [channel, sample]."""
        return self.scan().traces

    def trace(self, channel: int) -> np.ndarray:
        """One row of `traces`, without unpacking the rest."""
        return self.scan().traces_of([channel])[0]

    def scan(self) -> Scan:
        """Its arrays are views of the payload."""
        scale = np.frombuffer(self.payload, "<f4", self.channels)
        counts = np.ndarray((self.samples, self.channels), "<i2", self.payload, scale.nbytes)
        place = map(_or_nan, (self.time_s, self.latitude, self.longitude, self.heading_deg))
        clipped = np.isin(np.arange(self.channels), self.clipped) if self.clipped else None
        return Scan(Stamp(self.number, self.chainage_m, *place), counts.T, clipped, scale)


def pack_traces(traces: np.ndarray) -> np.ndarray:
    """The payload of `Gathers`: half the size of float32, and rounded 96 dB below each channel's peak."""
    channels, samples = traces.shape
    payload = np.empty(channels * (4 + 2 * samples), np.uint8)
    scale = payload[: 4 * channels].view("<f4")
    counts = np.abs(traces.T)
    scale[:] = np.maximum(counts.max(axis=0) / np.float32(32767), np.float32(1e-30))
    np.rint(np.divide(traces.T, scale, out=counts), out=counts)
    payload[4 * channels :].view("<i2").reshape(samples, channels)[:] = counts
    return payload


def _rows(table: np.ndarray, materials: tuple[str, ...]) -> list[dict[str, Any]]:
    names = table.dtype.names or ()
    rows: list[dict[str, Any]] = [dict(zip(names, map(known, row), strict=True)) for row in table.tolist()]
    for row in rows:
        row["flags"] = flag_names(row["flags"])
    for row, material in zip(rows, materials, strict=False):
        row["material"] = material or None
    return rows


def _remarks(table: np.ndarray) -> list[dict[str, Any]]:
    return [
        {
            "lateral_m": lateral_m,
            "reason": Reason(reason).label,
            "depth_mm": known(depth_mm),
            "time_ns": known(time_ns),
            "explanation": Reason(reason).explanation,
        }
        for lateral_m, reason, depth_mm, time_ns in table.tolist()
    ]


class Results(_Placed):
    """One scan's rows of layers.csv and subgrade.csv, with each reflection's `time_ns`."""

    topic = "results"

    layers: list[dict[str, Any]]
    subgrade: list[dict[str, Any]]
    dead_channels: tuple[int, ...] = ()
    remarks: list[dict[str, Any]] = []  # why a place has no layer, or may lack one

    @classmethod
    def of(cls, result: ScanResult, sequence: int) -> Self:
        stamp = result.stamp
        return cls(
            sequence=sequence,
            number=stamp.number,
            chainage_m=stamp.chainage_m,
            time_s=known(stamp.time_s),
            latitude=known(stamp.latitude),
            longitude=known(stamp.longitude),
            heading_deg=known(stamp.heading_deg),
            layers=_rows(result.layers, result.materials),
            subgrade=_rows(result.subgrade, result.materials[len(result.layers) :]),
            dead_channels=result.dead_channels,
            remarks=_remarks(result.remarks),
        )


class ThinGathers(Gathers):
    """One in THIN_EVERY, for a display. It is thinned where it is made, so the rest cost nothing."""

    topic = "thin-gathers"


class ThinResults(Results):
    """The results of those same scans."""

    topic = "thin-results"


class Position(Message):
    """One report from the GNSS receiver, of its own antenna."""

    topic = "position"

    time_s: float | None
    latitude: float | None
    longitude: float | None
    altitude_m: float | None
    quality: int
    satellites: int
    hdop: float | None


class Event(Message):
    topic = "event"

    kind: Literal["note", "warning", "mark", "gap", "end"]
    text: str
    time_s: float
    chainage_m: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    number: int = 0  # of a gap, its first scan; otherwise the scans triggered so far


class Health(Message):
    topic = "health"

    state: State = "starting"
    time_s: float = 0.0
    chainage_m: float | None = None
    speed_kmh: float = 0.0
    scans_per_s: float = 0.0
    scans_recorded: int = 0
    scans_lost: int = 0
    scans_solved: int = 0
    backlog_scans: int = 0
    backlog_m: float = 0.0
    position_queue: int = 0  # scans waiting for the next fix
    recorder_queue: int = 0  # messages waiting for the disk
    bad_frames: int = 0
    repeated_frames: int = 0
    too_fast: bool = False  # for the array, at this scan spacing
    air_shot: bool = False
    fix_quality: int = 0
    satellites: int = 0
    wheel_drift_pct: float | None = None
    disk_free_gb: float | None = None
    disk_left_km: float | None = None
    dead_channels: tuple[int, ...] = ()
    restarts: int = 0
    alarms: tuple[str, ...] = ()


class End(Message):
    """The last message of a run or replay."""

    topic = "end"

    summary: dict[str, Any]

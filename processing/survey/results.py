"""What the chain gives for each scan."""

import enum
import functools
import math
from dataclasses import dataclass, field

import numpy as np

from processing.survey.scan import Stamp


class Flag(enum.IntFlag):
    """Reasons to doubt a number. Files and messages carry the lower-case names, never the bits."""

    DEAD_CHANNEL = enum.auto()
    CLIPPED_CHANNEL = enum.auto()
    NO_AIR_SHOT = enum.auto()
    COASTING = enum.auto()
    SEEDED = enum.auto()
    WEAK_SEMBLANCE = enum.auto()
    RAY_FALLBACK = enum.auto()
    POOR_FIT = enum.auto()
    UNCERTAIN = enum.auto()
    THIN_LAYER = enum.auto()
    MOISTURE_OUT_OF_RANGE = enum.auto()
    FROM_AMPLITUDE = enum.auto()
    ASSUMED_PERMITTIVITY = enum.auto()
    ASSUMED_HEIGHT = enum.auto()
    VOID = enum.auto()
    NO_DISTANCE = enum.auto()
    GRADIENT = enum.auto()
    WET_SURFACE = enum.auto()
    REINFORCED = enum.auto()
    JOINT = enum.auto()
    MIXED_MATERIALS = enum.auto()


class Reason(enum.IntEnum):
    """Why a place has no layer, or may lack one. Files and messages carry the lower-case names."""

    NO_SIGNAL = enum.auto()
    TOO_FEW_CHANNELS = enum.auto()
    NO_REFLECTION = enum.auto()
    UNEXPLAINED = enum.auto()
    FAINT_REFLECTION = enum.auto()
    SIGNAL_DIES = enum.auto()
    STEEL = enum.auto()
    JOINT = enum.auto()

    @property
    def label(self) -> str:
        return self.name.lower()

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


# With no commas, so that a table needs no quotes.
_EXPLANATIONS = {
    Reason.NO_SIGNAL: "The receivers gave only noise or silence",
    Reason.TOO_FEW_CHANNELS: "Too few channels were live to measure a layer",
    Reason.NO_REFLECTION: "The ground is uniform as deep as the signal reaches",
    Reason.UNEXPLAINED: "There is a signal but no layers explain it",
    Reason.FAINT_REFLECTION: "A reflection is seen but is too faint to measure",
    Reason.SIGNAL_DIES: "Deeper down even a clear interface would be lost in noise",
    Reason.STEEL: "No interface is seen under a steel mesh",
    Reason.JOINT: "A joint along the road leaves too narrow a strip here to measure",
}


@functools.cache
def flag_names(flags: int) -> tuple[str, ...]:
    return tuple(str(flag.name).lower() for flag in Flag(flags))


# A row per place across the lane and layer found there. Unknown is NaN.
LAYER = np.dtype(
    [
        ("lateral_m", "f8"),
        ("layer", "i4"),  # 1 is the top
        ("depth_mm", "f8"),  # surface to the layer's bottom
        ("thickness_mm", "f8"),
        ("dip_deg", "f8"),  # of the bottom, positive deepening to the right
        ("permittivity", "f8"),
        ("moisture_pct", "f8"),  # by volume
        ("depth_sd_mm", "f8"),
        ("permittivity_sd", "f8"),
        ("moisture_sd_pct", "f8"),
        ("semblance", "f8"),
        ("time_ns", "f8"),  # of the bottom's reflection at the nearest offset, from the trace's first sample
        ("flags", "u4"),
        # Only where the permittivity changes with depth inside the layer, which is then flagged GRADIENT.
        ("permittivity_top", "f8"),
        ("permittivity_bottom", "f8"),
        ("moisture_bottom_pct", "f8"),
    ]
)

# A row per place where the waveform gave the ground below the last interface.
SUBGRADE = np.dtype(
    [
        ("lateral_m", "f8"),
        ("depth_mm", "f8"),  # of its top
        ("permittivity", "f8"),
        ("moisture_pct", "f8"),
        ("permittivity_sd", "f8"),
        ("moisture_sd_pct", "f8"),
        ("flags", "u4"),
    ]
)

# A row per place and Reason. Unknown is NaN.
REMARK = np.dtype(
    [
        ("lateral_m", "f8"),
        ("reason", "i4"),
        ("depth_mm", "f8"),  # of a faint reflection, or as deep as the signal reaches
        ("time_ns", "f8"),  # of the same, as in LAYER
    ]
)


_NO_REMARKS = np.empty(0, REMARK)


def remark(reason: Reason, depth_mm: float = math.nan, time_ns: float = math.nan) -> np.ndarray:
    """One row of REMARK. The chain fills in its place."""
    return np.array([(math.nan, reason, depth_mm, time_ns)], REMARK)


def no_remarks() -> np.ndarray:
    return _NO_REMARKS


def blank(kind: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    """Rows with every number unknown and no flag."""
    return np.ndarray(shape, kind, bytearray(_blank_row(kind)) * math.prod(shape))


def repeated(rows: np.ndarray, scans: int) -> np.ndarray:
    """[scan, row] of the same rows."""
    return np.ndarray((scans, len(rows)), rows.dtype, bytearray(rows.tobytes() * scans))


def end_to_end(parts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Rows of one kind as one array, and the part that each came from. As bytes, like `side_by_side`."""
    rows = np.frombuffer(b"".join([part.tobytes() for part in parts]), parts[0].dtype)
    return rows, np.arange(len(parts)).repeat([len(part) for part in parts])


def side_by_side(parts: tuple[np.ndarray, ...]) -> np.ndarray:
    """Join rows [scan, row] of one kind. As plain bytes, since numpy would compare their fields each time."""
    if len(parts) == 1:
        return parts[0]
    scans, kind = len(parts[0]), parts[0].dtype
    joined = np.concatenate([np.ndarray((scans, part.nbytes // scans), np.uint8, part) for part in parts], 1)
    return np.ndarray((scans, joined.shape[1] // kind.itemsize), kind, joined)


@functools.cache
def _blank_row(kind: np.dtype) -> bytes:
    return np.array(
        [tuple(np.nan if kind[name].kind == "f" else 0 for name in kind.names or ())], kind
    ).tobytes()


@dataclass(frozen=True, slots=True, eq=False)
class ScanResult:
    """Every scan gets exactly one, in order, even where nothing was found."""

    stamp: Stamp
    layers: np.ndarray  # of LAYER
    subgrade: np.ndarray  # of SUBGRADE
    dead_channels: tuple[int, ...] = ()
    remarks: np.ndarray = field(default_factory=no_remarks)  # of REMARK; a station's scans share one array
    materials: tuple[str, ...] = ()  # where a construction is stated: of each layer, then each subgrade

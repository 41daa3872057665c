"""Result rows from a horn's unknowns and their covariance."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from processing.single_channel.fit import PERMITTIVITY
from processing.single_channel.models import parts, path_mm, voids
from processing.single_channel.shots import SPREADING_SD_SHARE, Echoes, Horn
from processing.survey.ground import Ground
from processing.survey.results import LAYER, SUBGRADE, Flag, Reason, blank, no_remarks, remark
from processing.waves.criteria import (
    FLOOR_DEPTH_SHARE,
    FLOOR_MM,
    FLOOR_PERMITTIVITY_SHARE,
    THIN_MM,
    UNCERTAIN_MM,
    UNCERTAIN_SHARE,
)
from processing.waves.rows import NS_PER_MM


class Rows(NamedTuple):
    layers: np.ndarray  # [scan, layer] of LAYER
    subgrade: np.ndarray  # [scan, 0 or 1] of SUBGRADE
    remarks: np.ndarray  # of REMARK, for all the scans

    @property
    def flagged(self) -> tuple[np.ndarray, np.ndarray]:
        return self.layers, self.subgrade


def no_rows(scans: int, reason: Reason, time_ns: float = np.nan) -> Rows:
    return Rows(np.empty((scans, 0), LAYER), np.empty((scans, 0), SUBGRADE), remark(reason, time_ns=time_ns))


def runs(marks: np.ndarray) -> list[slice]:
    """The stretches of scans over which `marks` [scan, ...] stay the same."""
    changes = (marks[1:] != marks[:-1]).any(axis=tuple(range(1, marks.ndim)))
    return [
        slice(*ends) for ends in itertools.pairwise([0, *(1 + np.flatnonzero(changes)).tolist(), len(marks)])
    ]


def gain_sd(horn: Horn, echoes: Echoes, plate_sd_pct: float) -> float:
    """How far all amplitudes may be out together: by the plate, its clutter, and the heights."""
    range_m = float(horn.range_at(echoes.height_m.mean()))
    # An error in both ranges leaves some in their ratio, and changes the angle of incidence.
    further = abs(range_m / horn.plate_range_m - 1)
    by_height = (further + (horn.offset_m / range_m) ** 2) * horn.height_sd_share
    # Clutter adds to the plate's echo and to the road's, which is about 0.4 of that.
    by_clutter = horn.clutter_share / 0.4
    return math.hypot(plate_sd_pct / 100, by_height, further * SPREADING_SD_SHARE, by_clutter)


def scan_rows(
    ground: Ground, values: np.ndarray, covariance: np.ndarray, shown: np.ndarray, surface_ns: np.ndarray
) -> Rows:
    """`values` is [scan, unknown]. The layers around an interface that is not `shown` count as one."""
    at, bottoms = parts(ground.layers), np.flatnonzero(shown)
    below = int(bottoms.max(initial=-1)) + 1
    # [row, layer]: the layers above each row's bottom, and those within the row.
    above = (np.arange(ground.layers) <= bottoms[:, None]).astype(float)
    within = np.diff(above, axis=0, prepend=0)
    paths_mm, permittivity = values[:, at.path], np.exp(values[:, at.permittivity])
    thickness_mm = paths_mm / np.sqrt(permittivity[:, :-1])

    by_thickness, by_path = np.zeros((2, ground.layers, values.shape[1]))
    by_path[:, at.path] = np.eye(ground.layers)
    by_thickness[:, at.path] = np.diag(ground.permittivity[:-1] ** -0.5)
    by_thickness[:, at.permittivity][:, :-1] = np.diag(-ground.thickness_mm / 2)
    by_share = 2 * (
        within @ by_path / (within @ (ground.thickness_mm * np.sqrt(ground.permittivity[:-1])))[:, None]
        - within @ by_thickness / (within @ ground.thickness_mm)[:, None]
    )
    depth_variance, share_variance = (
        np.abs(np.vecdot(by @ covariance, by)) for by in (above @ by_thickness, by_share)
    )

    rows = blank(LAYER, (len(values), len(bottoms)))
    rows["depth_mm"], rows["thickness_mm"] = thickness_mm @ above.T, thickness_mm @ within.T
    rows["permittivity"] = (paths_mm @ within.T / rows["thickness_mm"]) ** 2
    rows["depth_sd_mm"] = np.sqrt(depth_variance + FLOOR_MM**2 + (FLOOR_DEPTH_SHARE * rows["depth_mm"]) ** 2)
    rows["permittivity_sd"] = rows["permittivity"] * np.sqrt(share_variance + FLOOR_PERMITTIVITY_SHARE**2)
    rows["time_ns"] = surface_ns[:, None] + paths_mm @ above.T * NS_PER_MM
    void = voids(ground)[bottoms]
    rows["permittivity"][:, void] = ground.permittivity[bottoms[void]]
    rows["permittivity_sd"][:, void] = np.nan
    rows["flags"] = void * np.uint32(Flag.VOID | Flag.ASSUMED_PERMITTIVITY)
    rows["flags"] |= (rows["thickness_mm"] < THIN_MM) * np.uint32(Flag.THIN_LAYER)
    rows["flags"] |= (rows["depth_sd_mm"] > UNCERTAIN_MM / 2) * np.uint32(Flag.UNCERTAIN)

    subgrade = blank(SUBGRADE, (len(values), 1))
    subgrade["depth_mm"] = rows["depth_mm"][:, -1:] if below else 0.0
    subgrade["permittivity"] = permittivity[:, below, None]
    variance = covariance.diagonal()[at.permittivity][below] + FLOOR_PERMITTIVITY_SHARE**2
    subgrade["permittivity_sd"] = subgrade["permittivity"] * np.sqrt(variance)
    # A fit that nears its limit has met metal or water. It imitates them with layers that are not there.
    at_limit = np.isclose(
        np.hstack([rows["permittivity"], subgrade["permittivity"]]), PERMITTIVITY[1], rtol=0.1
    )
    from_there = np.logical_or.accumulate(at_limit, axis=1)
    for part, unknown in ((rows, from_there[:, :-1] & ~void), (subgrade, from_there[:, -1:])):
        part["permittivity"][unknown] = part["permittivity_sd"][unknown] = np.nan
        part["flags"] |= from_there[:, -1:] * np.uint32(Flag.POOR_FIT | Flag.UNCERTAIN)
        vague = part["permittivity_sd"] > part["permittivity"] * UNCERTAIN_SHARE / 2
        part["flags"] |= vague * np.uint32(Flag.UNCERTAIN) | np.uint32(Flag.FROM_AMPLITUDE)
    return Rows(rows, subgrade, no_remarks())


def faint_remarks(ground: Ground, faint: np.ndarray, surface_ns: float) -> np.ndarray:
    """For the interfaces that the fit holds, but that are too `faint` for a row."""
    remarks = remark(Reason.FAINT_REFLECTION).repeat(np.count_nonzero(faint))
    remarks["depth_mm"] = ground.depth_mm[faint]
    remarks["time_ns"] = surface_ns + path_mm(ground).cumsum()[faint] * NS_PER_MM
    return remarks

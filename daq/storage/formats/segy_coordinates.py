"""What another program's SEG-Y means by its traces' coordinates."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from daq.storage.formats.fixes import Fixes, on_earth, steps_m

_ARC_SECONDS, _DEGREES, _DMS = 2, 3, 4  # the standard's codes; any other is a length
_MEND = "if the scans are evenly spaced, give --spacing-m"


def scaled(values: np.ndarray, scalar: np.ndarray) -> np.ndarray:
    """A negative scalar divides, and 0 is 1."""
    size = np.maximum(np.abs(scalar.astype(float)), 1)
    return np.where(scalar < 0, values.T / size, values.T * size).T


def read_coordinates(
    source: object, heads: np.ndarray, unit_m: float, read_doubles: Callable[[], np.ndarray]
) -> tuple[Fixes | None, bool]:
    """A fix for each scan, unless the file has no coordinates; and whether they are as the standard says."""
    name = next((name for name in ("tx", "rx", "midpoint") if heads[name].any()), None)
    if name is None:
        return None, True
    words = heads[name]
    unit = int(heads["coordinate_unit"][words.any(axis=1)][0])
    standard = _fixes(source, scaled(words, heads["scalar"]), unit, unit_m)

    # Radar Systems' Prism, and some exporters, put IEEE floats where the standard has integers.
    with np.errstate(invalid="ignore"):
        floats = words.astype("i4").view("f4").astype(float)
    if not ((words == 0) | ((np.abs(floats) > 1e-4) & (np.abs(floats) < 1e8))).all():
        return standard, True
    doubles = read_doubles().astype(float)
    if np.allclose(doubles, floats, rtol=1e-6, atol=0):
        return _of_prism(source, doubles, unit_m), False
    as_floats = _fixes(source, floats, unit, unit_m)
    if _is_plausible(standard):
        doubt = f"{source}: its coordinates are read as integers, but may be floats; check the line's length"
        return replace(standard, warnings=[doubt]), True
    if unit != _ARC_SECONDS and _is_plausible(as_floats):
        return replace(as_floats, warnings=[f"{source}: its coordinates are read as floats"]), False
    doubt = f"{source}: its coordinates are floats of an unknown unit; {_MEND}"
    return replace(standard.take(np.zeros(0, int)), warnings=[doubt]), False


def _fixes(source: object, xy: np.ndarray, unit: int, unit_m: float) -> Fixes:
    if unit not in (_ARC_SECONDS, _DEGREES, _DMS):
        return Fixes.of_scans(source, xy * unit_m, on_grid=True)
    if unit == _DMS:
        degrees, rest = np.divmod(np.abs(xy), 10_000)
        xy = np.sign(xy) * (degrees + rest // 100 / 60 + rest % 100 / 3600)
    degrees = xy[:, ::-1] / (3600 if unit == _ARC_SECONDS else 1)
    east = (degrees[:, 1] > 180) & (degrees[:, 1] <= 360)
    fixes = Fixes.of_scans(source, degrees - east[:, None] * [0, 360])
    if not fixes.valid().any():
        fixes.warnings.append(
            f"{source} calls its coordinates angles, but they are not on the earth; {_MEND}"
        )
    return fixes


def _of_prism(source: object, xy: np.ndarray, unit_m: float) -> Fixes:
    """Prism repeats the floats as doubles. From a receiver they are NMEA's degrees and minutes, ddmm.mmmm."""
    placed = xy[xy.any(axis=1)]
    if on_earth(placed[:, ::-1]).all():  # as ddmm they would lie at sea, off Africa
        small = np.median(steps_m(placed)) < 1e-3 if len(placed) > 1 else True
        return Fixes.of_scans(source, xy[:, ::-1]) if small else Fixes.of_scans(source, xy * unit_m, True)
    degrees, minutes = np.divmod(np.abs(xy), 100)
    if (minutes < 60).all() and (degrees <= [180, 90]).all():
        return Fixes.of_scans(source, (np.sign(xy) * (degrees + minutes / 60))[:, ::-1])
    return Fixes.of_scans(source, xy * unit_m, on_grid=True)


def _is_plausible(fixes: Fixes) -> bool:
    """On the earth, with scans 5 mm to 10 m apart."""
    placed = fixes.take(fixes.valid() & fixes.point.any(axis=1))
    lengths_m = steps_m(placed.metres())
    return len(placed) > 0 and (not lengths_m.any() or 0.005 <= np.median(lengths_m[lengths_m > 0]) <= 10)

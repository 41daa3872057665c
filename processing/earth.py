"""Short distances on the WGS 84 ellipsoid."""

import math

import numpy as np

_SEMI_MAJOR_M = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def _metres_per_degree(latitude: float) -> tuple[float, float]:
    """North and east, from the meridian and prime-vertical radii of curvature."""
    phi = math.radians(latitude)
    flattened = 1 - _ECCENTRICITY_SQUARED * math.sin(phi) ** 2
    prime_m = math.radians(_SEMI_MAJOR_M) / math.sqrt(flattened)
    return prime_m * (1 - _ECCENTRICITY_SQUARED) / flattened, prime_m * math.cos(phi)


def earth_centred_m(degrees: np.ndarray) -> np.ndarray:
    """[..., 3] from [..., (latitude, longitude)]. Short distances hold anywhere, the date line included."""
    phi, lam = np.radians(degrees[..., 0]), np.radians(degrees[..., 1])
    prime_m = _SEMI_MAJOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(phi) ** 2)
    axes = [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), (1 - _ECCENTRICITY_SQUARED) * np.sin(phi)]
    return prime_m[..., None] * np.stack(axes, -1)


def wrap_deg(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180


def offset(
    latitude: float, longitude: float, heading_deg: float, ahead_m: float, right_m: float
) -> tuple[float, float]:
    """The latitude and longitude of a point ahead and to the right of another."""
    north_m, east_m = _metres_per_degree(latitude)
    sine, cosine = math.sin(math.radians(heading_deg)), math.cos(math.radians(heading_deg))
    return (
        latitude + (ahead_m * cosine - right_m * sine) / north_m,
        wrap_deg(longitude + (ahead_m * sine + right_m * cosine) / east_m),
    )


def course(start: tuple[float, float], end: tuple[float, float]) -> tuple[float, float]:
    """Distance in metres, and bearing clockwise from north, between two (latitude, longitude)."""
    north_m, east_m = _metres_per_degree((start[0] + end[0]) / 2)
    north_m *= end[0] - start[0]
    east_m *= wrap_deg(end[1] - start[1])
    return math.hypot(north_m, east_m), math.degrees(math.atan2(east_m, north_m)) % 360

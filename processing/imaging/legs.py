"""Travel time from an antenna to a point below it, by Snell's law through flat layers."""

import numpy as np

from processing.compiled import kernel
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import Ground

RAYS = 48


def leg_times_ns(ground: Ground, geometry: Geometry, depth_m: np.ndarray, aside_m: np.ndarray) -> np.ndarray:
    """[aside, depth], one way. `aside_m` rises.

    The air under the antennas is one more layer, however thin. Beyond the critical angle the wave then
    runs along the surface first, which keeps the phase of the full-wave field to within 40 degrees.
    """
    path_m, index = _paths_m(ground, depth_m)
    above_m = np.tile([geometry.skid_mm / 1e3, geometry.gap_mm / 1e3], (len(depth_m), 1))
    index = np.concatenate([[np.sqrt(geometry.skid_permittivity), 1], index])
    optical_m = np.empty((len(depth_m), len(aside_m)))
    _trace(np.hstack([above_m, path_m]), index, aside_m, optical_m)
    return optical_m.T / LIGHT_M_PER_NS


def flat_echo(ground: Ground, geometry: Geometry, depth_m: np.ndarray, nearest_m: float) -> np.ndarray:
    """[depth]: the size of the echo of a flat reflector with coefficient 1, per metre.

    It is passed twice through the surface, and spreads as in Newman (1973), but from no nearer than
    `nearest_m`. Loss is left out.
    """
    path_m, index = _paths_m(ground, depth_m)
    spread_m = np.hypot(2 * (path_m @ (1 / index) + geometry.antenna_height_m), nearest_m)
    return 4 * index[0] / (1 + index[0]) ** 2 / spread_m


def _paths_m(ground: Ground, depth_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How much of each medium lies above each depth, [depth, medium], and the media's indices."""
    top_m = np.append(0, ground.depth_mm) / 1e3
    path_m = np.clip(np.maximum(depth_m, 1e-3)[:, None] - top_m, 0, np.diff(top_m, append=np.inf))
    return path_m, np.sqrt(ground.permittivity)


@kernel
def _trace(path_m: np.ndarray, index: np.ndarray, aside_m: np.ndarray, out: np.ndarray) -> None:
    """The optical length is the greatest over p of p x + sum of h sqrt(n^2 - p^2), the tau-p form of
    Fermat's principle. The best p rises with x, so one pass over a fan of rays serves all distances."""
    slowness, tau_m = np.empty(RAYS), np.empty(RAYS)
    for depth in range(len(path_m)):
        fastest = np.inf
        for medium in range(len(index)):
            if path_m[depth, medium] > 0:
                fastest = min(fastest, index[medium])
        for ray in range(RAYS):
            slowness[ray], tau_m[ray] = fastest * np.sin(np.pi / 2 * ray / (RAYS - 1)), 0
            for medium in range(len(index)):
                tau_m[ray] += path_m[depth, medium] * np.sqrt(max(index[medium] ** 2 - slowness[ray] ** 2, 0))
        ray = 0
        for i in range(len(aside_m)):
            while (
                ray < RAYS - 1
                and (slowness[ray + 1] - slowness[ray]) * aside_m[i] > tau_m[ray] - tau_m[ray + 1]
            ):
                ray += 1
            out[depth, i] = slowness[ray] * aside_m[i] + tau_m[ray]

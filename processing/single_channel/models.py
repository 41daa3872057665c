"""A horn's echo over a ground, by either forward model, and the unknowns that it depends on.

The unknowns are the gap (mm), ln(permittivity) and conductivity (S/m) of each medium, and each layer's
path: its thickness times its index (mm). A path is a travel time, which the data fix on its own.
"""

from typing import NamedTuple, Protocol

import numpy as np

from processing.single_channel import plane
from processing.single_channel.shots import Horn
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import Ground
from processing.waves.field import LOSS_PER_S_PER_M, LayeredField

GAP = 0
AIR, WATER = 1.0, 81.0  # a layer of exactly either permittivity is a void
METAL_S_PER_M = 1e7
NEAREST_M = 0.06  # dipoles must stand apart; from a horn's height this is as good as one antenna


class Parts(NamedTuple):
    permittivity: slice
    conductivity: slice
    path: slice


def parts(layers: int) -> Parts:
    return Parts(slice(1, layers + 2), slice(layers + 2, 2 * layers + 3), slice(2 * layers + 3, None))


def voids(ground: Ground) -> np.ndarray:
    """[medium]"""
    return (ground.permittivity == AIR) | (ground.permittivity == WATER)


def path_mm(ground: Ground) -> np.ndarray:
    return ground.thickness_mm * np.sqrt(ground.permittivity[:-1])


def vector(ground: Ground) -> np.ndarray:
    return np.concatenate(
        [[ground.gap_mm], np.log(ground.permittivity), ground.conductivity_s_per_m, path_mm(ground)]
    )


def ground_of(values: np.ndarray, like: Ground) -> Ground:
    at = parts(like.layers)
    permittivity = np.where(voids(like), like.permittivity, np.exp(values[at.permittivity]))
    thickness_mm = values[at.path] / np.sqrt(permittivity[:-1])
    return Ground(thickness_mm, permittivity, values[at.conductivity], like.slope, float(values[GAP]))


class Model(Protocol):
    gain_sd: float  # what the model itself may be out by, as a share of the echo

    def __call__(self, ground: Ground, height_m: float) -> np.ndarray:
        """[row, frequency]: the echo as cut out at this height, then its derivative by each unknown."""


class FullWave:
    """Cao (2011, chapter 4): the dipole's layered field, with the source that gives the plate's echo."""

    gain_sd = 0.001

    def __init__(self, horn: Horn) -> None:
        self._horn = horn
        plate_m = float(horn.height_at(horn.plate_range_m))
        separation_m = horn.separation_m if horn.offset_m >= NEAREST_M else np.array([NEAREST_M, 0])
        self._offset_m = float(np.hypot(*separation_m))
        self._field = LayeredField(
            Geometry(np.zeros((1, 2)), separation_m[None], plate_m), horn.frequency_ghz
        )
        none = np.empty(0)
        metal = Ground(none, np.ones(1), np.array([METAL_S_PER_M]), none, plate_m * 1e3)
        plate = self._field(metal)[0] - self._field.air[0]
        self._source = horn.pulse / (plate * self._undo_range(plate_m))

    def _undo_range(self, height_m: float) -> np.ndarray:
        range_m = np.hypot(2 * height_m, self._offset_m)
        return range_m * self._horn.delay(-range_m / LIGHT_M_PER_NS)

    def echo(self, ground: Ground, height_m: float) -> np.ndarray:
        field = self._field(ground)[0] - self._field.air[0]
        return field * self._source * self._undo_range(height_m)

    def __call__(self, ground: Ground, height_m: float) -> np.ndarray:
        field = self._field.under(ground, ground.thickness_mm[None], derivatives=True)[0, :, 0]
        at = parts(ground.layers)
        by_permittivity, by_thickness = field[4::2], field[5::2] * 1e-3
        rows = np.empty((3 * ground.layers + 4, field.shape[1]), complex)
        rows[0], by = field[0] - self._field.air[0], rows[1:]
        by[GAP] = field[3] * 1e-3
        by[at.permittivity] = by_permittivity * ground.permittivity[:, None]
        by[at.permittivity][:-1] -= by_thickness * ground.thickness_mm[:, None] / 2
        by[at.conductivity] = by_permittivity * self._field.loss
        by[at.path] = by_thickness / np.sqrt(ground.permittivity[:-1, None])
        return rows * (self._source * self._undo_range(height_m))


class PlaneWave:
    """Lau, Scullion and Chan: the plate's pulse as a plane wave, with loss, spreading and multiples."""

    gain_sd = 0.005

    def __init__(self, horn: Horn) -> None:
        self._horn = horn

    def echoes(
        self, permittivity: plane.PerMedium, thickness_mm: plane.PerMedium, height_m: float
    ) -> np.ndarray:
        horn = self._horn
        range_m, (across_m, along_m) = float(horn.range_at(height_m)), horn.separation_m
        return -horn.pulse * plane.reflection(
            horn.frequency_ghz,
            permittivity,
            thickness_mm,
            horn.offset_m / range_m,
            along_m > across_m,
            range_m,
        )

    def __call__(self, ground: Ground, height_m: float) -> np.ndarray:
        horn, at, step = self._horn, parts(ground.layers), 1e-6
        values = vector(ground)
        trials = values[:, None, None] + step * np.eye(len(values), len(values) + 1, 1)[:, :, None]
        real = np.exp(trials[at.permittivity])
        lossy = real - 1j * LOSS_PER_S_PER_M * trials[at.conductivity] / horn.frequency_ghz
        further_m = horn.range_at(trials[GAP, :, 0] * 1e-3) - horn.range_at(height_m)
        rows = self.echoes(lossy, trials[at.path] / np.sqrt(real[:-1]), height_m)
        rows *= horn.delay(further_m / LIGHT_M_PER_NS)
        rows[1:] = (rows[1:] - rows[0]) / step
        return rows

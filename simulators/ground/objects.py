"""Pipes, voids and meshes, each as a set of points that scatter once, like the stones.

A point stands for a piece of a cylinder or a sheet. It is given the contrast times volume with which the
Born approximation returns that shape's exact echo at normal incidence. Nothing casts a shadow or rings.
"""

import math

import numpy as np
from pydantic import Field
from scipy import special

from simulators.model import Model

POINTS_M = 0.015  # apart: a quarter of the shortest wavelength in a road
_ORDERS = np.arange(24)[:, None]


class Pipe(Model):
    """Of steel."""

    centre_m: float = Field(ge=0)
    lateral_m: float = Field(default=0, ge=-5, le=5)
    depth_mm: float = Field(ge=20, le=2000)  # of its top
    diameter_mm: float = Field(default=50, ge=2, le=200)
    length_m: float = Field(default=4, ge=0.05, le=100)
    angle_deg: float = Field(default=90, ge=0, le=180)  # clockwise from the direction of travel

    @property
    def points_mm(self) -> float:
        """The depth that its echo is timed from."""
        return self.depth_mm + self.diameter_mm / 2

    def points(self) -> tuple[np.ndarray, float]:
        """[along or across, point] from its centre, and the length that each stands for."""
        at_m, each_m = _spread(self.length_m)
        angle = math.radians(self.angle_deg)
        return np.outer([math.cos(angle), math.sin(angle)], at_m), each_m

    def contrast(self, k0: np.ndarray, permittivity: float, dipoles_deg: float) -> np.ndarray:
        """[frequency]: permittivity times area. The series are those of a perfect conductor with the
        electric field along it and across it (Balanis, Advanced Engineering Electromagnetics, 11.5)."""
        ka = k0 * math.sqrt(permittivity) * self.diameter_mm / 2e3
        signs = np.where(_ORDERS, 2, 1) * (-1) ** _ORDERS
        along = -(signs * special.jv(_ORDERS, ka) / special.hankel2(_ORDERS, ka)).sum(axis=0)
        across = (signs * special.jvp(_ORDERS, ka) / special.h2vp(_ORDERS, ka)).sum(axis=0)
        share = math.cos(math.radians(self.angle_deg - dipoles_deg)) ** 2
        return 4j * (share * along + (1 - share) * across) / k0**2


class Void(Model):
    """A flat box."""

    centre_m: float = Field(ge=0)
    lateral_m: float = Field(default=0, ge=-5, le=5)
    depth_mm: float = Field(ge=20, le=2000)  # of its top
    length_m: float = Field(default=0.3, ge=0.05, le=3)  # along the road
    width_m: float = Field(default=0.3, ge=0.05, le=3)
    thickness_mm: float = Field(default=30, ge=1, le=300)
    permittivity: float = Field(default=1, ge=1, le=81)  # 81 fills it with water

    @property
    def points_mm(self) -> float:
        return self.depth_mm

    def points(self) -> tuple[np.ndarray, float]:
        """As a pipe's, with the area that each stands for."""
        (along_m, long_m), (across_m, wide_m) = _spread(self.length_m), _spread(self.width_m)
        return np.reshape(np.meshgrid(along_m, across_m), (2, -1)), long_m * wide_m

    def contrast(self, k0: np.ndarray, permittivity: float, dipoles_deg: float) -> np.ndarray:
        """[frequency]: permittivity times thickness, from Airy's reflection coefficient of a slab."""
        around, within = math.sqrt(permittivity), math.sqrt(self.permittivity)
        top, back = (around - within) / (around + within), np.exp(-2j * k0 * within * self.thickness_mm / 1e3)
        return 2j * around / k0 * top * (1 - back) / (1 - top**2 * back)


class Mesh(Model):
    """Steel bars along the road and across it."""

    centre_m: float = Field(ge=0)
    lateral_m: float = Field(default=0, ge=-5, le=5)
    depth_mm: float = Field(ge=20, le=2000)  # of the bars' tops
    length_m: float = Field(ge=0.5, le=100)  # along the road
    width_m: float = Field(default=3.6, ge=0.5, le=6)
    spacing_mm: float = Field(default=200, ge=100, le=1000)
    diameter_mm: float = Field(default=8, ge=2, le=40)

    def bars(self) -> list[list[Pipe]]:
        """Those along the road, and those across it."""

        def bar(along_m: float, across_m: float, length_m: float, angle_deg: float) -> Pipe:
            return Pipe.model_construct(
                centre_m=self.centre_m + along_m,
                lateral_m=self.lateral_m + across_m,
                depth_mm=self.depth_mm,
                diameter_mm=self.diameter_mm,
                length_m=length_m,
                angle_deg=angle_deg,
            )

        def places_m(span_m: float) -> list[float]:
            count = 1 + math.floor(1e3 * span_m / self.spacing_mm + 1e-6)
            return ((np.arange(count) - (count - 1) / 2) * self.spacing_mm / 1e3).tolist()

        return [
            [bar(0, across_m, self.length_m, 0) for across_m in places_m(self.width_m)],
            [bar(along_m, 0, self.width_m, 90) for along_m in places_m(self.length_m)],
        ]


class Body:
    """Objects that differ only in their places, and so share a spectrum."""

    def __init__(self, alike: list[Pipe] | list[Void]) -> None:
        self.shape, (own_m, self.each) = alike[0], alike[0].points()
        points_m = np.hstack([own_m + np.array([[one.centre_m], [one.lateral_m]]) for one in alike])
        self._points_m = points_m[:, points_m[0].argsort()]

    def between(self, first_m: float, last_m: float, period_m: float) -> np.ndarray:
        """[chainage or lateral, point] on a road that repeats."""
        found, (start_m, end_m) = [np.empty((2, 0))], self._points_m[0, [0, -1]].tolist()
        for lap in range(
            math.ceil((first_m - end_m) / period_m), math.floor((last_m - start_m) / period_m) + 1
        ):
            ends = np.searchsorted(self._points_m[0], [first_m - lap * period_m, last_m - lap * period_m])
            found.append(self._points_m[:, slice(*ends)] + np.array([[lap * period_m], [0]]))
        return np.hstack(found)


def _spread(length_m: float) -> tuple[np.ndarray, float]:
    count = math.ceil(length_m / POINTS_M)
    return (np.arange(count) - (count - 1) / 2) * length_m / count, length_m / count

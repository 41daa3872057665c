"""A road described by its layers, and what is truly under any point of it."""

import functools
import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from processing.survey.ground import Ground
from simulators.ground.antennas import Antennas
from simulators.ground.objects import Mesh, Pipe, Void
from simulators.model import Model

_WAVES = 5
_WANDER_M = (8.0, 60.0)  # wavelengths of a layer's changes
_BOUNCE_M = (2.0, 8.0)  # and of the trailer's


class Material(Model):
    """Each `wander` is the most that its quantity strays either way along the road."""

    name: str = ""
    permittivity: float = Field(ge=1.5, le=40)
    permittivity_wander: float = Field(default=0, ge=0, le=10)
    permittivity_per_m: float = Field(default=0, ge=-5, le=5)  # rise to the right across the lane
    conductivity_s_per_m: float = Field(default=0.003, ge=0, le=1)
    conductivity_wander_s_per_m: float = Field(default=0, ge=0, le=1)
    loss_tangent: float = Field(default=0, ge=0, le=0.5)  # at all frequencies, as in clay
    stone_mm: float = Field(default=0, ge=0, le=60)
    stone_contrast_pct: float = Field(default=15, ge=0, le=50)  # rms of permittivity from stone to stone

    @model_validator(mode="after")
    def _stays_physical(self) -> Self:
        if self.permittivity - self.permittivity_wander - 2 * abs(self.permittivity_per_m) < 1:
            raise ValueError(
                "permittivity would fall below 1; lessen permittivity_wander or permittivity_per_m"
            )
        if self.conductivity_wander_s_per_m > self.conductivity_s_per_m:
            raise ValueError("conductivity_wander_s_per_m must be no more than conductivity_s_per_m")
        return self


class Layer(Material):
    thickness_mm: float = Field(ge=1, le=2000)  # under the array's centre
    thickness_wander_mm: float = Field(default=0, ge=0, le=1000)
    dip_deg: float = Field(default=0, ge=-10, le=10)  # of its bottom, positive deepening to the right
    dip_wander_deg: float = Field(default=0, ge=0, le=5)
    gradient: float = Field(default=0, ge=-1, le=1)  # the rise of ln(permittivity) from its top to its bottom
    roughness_mm: float = Field(default=0, ge=0, le=15)  # rms, of its bottom
    at_m: float = Field(default=0, ge=0)  # with length_m, the only stretch that has this layer
    length_m: float | None = Field(default=None, gt=0)
    taper_m: float = Field(default=1.0, ge=0.01, le=100)  # it thins to nothing over this, inside each end

    @model_validator(mode="after")
    def _stays_thick(self) -> Self:
        if self.thickness_wander_mm >= self.thickness_mm:
            raise ValueError("thickness_wander_mm must be less than thickness_mm")
        return self


class WetPatch(Model):
    layer: int | Literal["subgrade"]  # 1 is the first listed
    at_m: float = Field(ge=0)
    length_m: float = Field(gt=0)
    taper_m: float = Field(default=3.0, ge=0.01, le=100)
    permittivity_rise: float = Field(gt=0, le=30)
    conductivity_rise_s_per_m: float = Field(default=0.005, ge=0, le=1)
    gradient_rise: float = Field(default=0, ge=-1, le=1)  # above 0, the water gathers at the layer's bottom
    lateral_m: float = Field(default=0, ge=-5, le=5)
    width_m: float | None = Field(default=None, ge=0.5, le=10)  # at half strength; the whole lane if left out


class Joint(Model):
    """Along the road, as at a widening. The steps are what the layer gains to its right."""

    layer: int = Field(ge=1)  # 1 is the first listed
    at_m: float = Field(ge=0)
    length_m: float = Field(gt=0)
    taper_m: float = Field(default=1.0, ge=0.01, le=100)
    lateral_m: float = Field(default=0, ge=-5, le=5)
    thickness_step_mm: float = Field(default=0, ge=-1000, le=1000)
    permittivity_step: float = Field(default=0, ge=-20, le=20)


class Road(Model):
    """A road that repeats every `length_m`, with no step at the join. Chainage 0 is the departure."""

    version: Literal[1] = 1
    length_m: float = Field(default=60.0, ge=5, le=100_000)
    station_m: float = Field(
        default=0.25, ge=0.01, le=5
    )  # the field is computed this often, and blended between
    seed: int = Field(default=0, ge=0)
    bounce_mm: float = Field(default=0, ge=0, le=50)  # the most the air gap strays either way
    layers: tuple[Layer, ...] = Field(max_length=8)
    subgrade: Material
    wet_patches: tuple[WetPatch, ...] = Field(default=(), max_length=100)
    joints: tuple[Joint, ...] = Field(default=(), max_length=8)
    pipes: tuple[Pipe, ...] = Field(default=(), max_length=100)
    voids: tuple[Void, ...] = Field(default=(), max_length=100)
    meshes: tuple[Mesh, ...] = Field(default=(), max_length=8)
    stone_seed: int = Field(default=0, ge=0)  # with `seed`, chooses the stones, the roughness and the jitter
    surface_roughness_mm: float = Field(default=0, ge=0, le=5)  # rms
    water_mm: float = Field(default=0, ge=0, le=3)  # a film on the surface
    water_wander_mm: float = Field(default=0, ge=0, le=3)
    antennas: Antennas = Antennas()

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for patch in self.wet_patches:
            if patch.layer != "subgrade" and not 1 <= patch.layer <= len(self.layers):
                raise ValueError(
                    f"a wet patch is in layer {patch.layer}; use 1 to {len(self.layers)} or subgrade"
                )
            if patch.layer == "subgrade" and patch.gradient_rise:
                raise ValueError("the subgrade has no bottom; leave gradient_rise out of its wet patch")
        for joint in self.joints:
            if joint.layer > len(self.layers):
                raise ValueError(f"a joint is in layer {joint.layer}; use 1 to {len(self.layers)}")
        objects: list[Pipe | Void | Mesh] = [*self.pipes, *self.voids, *self.meshes]
        for one in objects:
            if one.centre_m > self.length_m:
                raise ValueError(
                    f"the object at {one.centre_m:g} m is past the road's end; raise its length_m"
                )
        stretches: list[Layer | WetPatch | Joint] = [*self.layers, *self.wet_patches, *self.joints]
        for stretch in stretches:
            if stretch.at_m >= self.length_m or stretch.at_m + (stretch.length_m or 0) > self.length_m:
                raise ValueError(
                    f"the stretch from {stretch.at_m:g} m passes the road's end; raise its length_m"
                )
        return self

    @property
    def changes_across(self) -> bool:
        """Otherwise than at joints."""
        return (
            any(layer.dip_deg or layer.dip_wander_deg for layer in self.layers)
            or any(material.permittivity_per_m for material in (*self.layers, self.subgrade))
            or any(patch.width_m for patch in self.wet_patches)
        )

    @property
    def scatters(self) -> bool:
        materials = (*self.layers, self.subgrade)
        stony = any(material.stone_mm for material in materials) or any(self.roughness_mm(materials))
        return stony or bool(self.pipes or self.voids or self.meshes)

    def roughness_mm(self, materials: Sequence[Material]) -> list[float]:
        """Of the top of each of these materials, which lie one on another."""
        return [self.surface_roughness_mm, *(one.roughness_mm for one in materials if isinstance(one, Layer))]

    def water_at_mm(self, chainage_m: float) -> float:
        return max(0.0, self.water_mm + self.water_wander_mm * self._wander(chainage_m % self.length_m, 0, 5))

    def roll_at(self, chainage_m: float) -> float:
        """How much higher the array is for each metre to the right, in metres."""
        swing = self._wander(chainage_m % self.length_m, 0, 6, _BOUNCE_M)
        return math.tan(math.radians(self.antennas.roll_deg * swing))

    def truth(self, chainage_m: float, lateral_m: float = 0.0, gap_mm: float = 10.0) -> Ground:
        """The layers present under this point, top first. `gap_mm` is the air gap without bounce.

        They are the means among stones and roughness, with no water on top.
        """
        return self.materials_at(chainage_m, lateral_m, gap_mm)[0]

    def materials_at(
        self, chainage_m: float, lateral_m: float, gap_mm: float
    ) -> tuple[Ground, list[Material]]:
        """The truth, and what each of its layers and its subgrade is made of."""
        along_m, gradient = chainage_m % self.length_m, [*(layer.gradient for layer in self.layers), 0.0]
        permittivity, conductivity = [], []
        for index, material in enumerate((*self.layers, self.subgrade)):
            permittivity.append(
                material.permittivity
                + material.permittivity_wander * self._wander(along_m, index, 0)
                + material.permittivity_per_m * min(max(lateral_m, -2.0), 2.0)
            )
            stray = material.conductivity_wander_s_per_m * self._wander(along_m, index, 1)
            conductivity.append(material.conductivity_s_per_m + stray)
        for patch in self.wet_patches:
            wet = _within(along_m, patch.at_m, patch.length_m, patch.taper_m)
            if patch.width_m:
                wet *= 0.5 ** ((2 * (lateral_m - patch.lateral_m) / patch.width_m) ** 2)
            index = -1 if patch.layer == "subgrade" else patch.layer - 1
            permittivity[index] += wet * patch.permittivity_rise
            conductivity[index] += wet * patch.conductivity_rise_s_per_m
            gradient[index] += wet * patch.gradient_rise
        step_mm = [0.0] * len(self.layers)
        for joint in self.joints:
            share = _within(along_m, joint.at_m, joint.length_m, joint.taper_m) * (
                lateral_m > joint.lateral_m
            )
            step_mm[joint.layer - 1] += share * joint.thickness_step_mm
            permittivity[joint.layer - 1] = max(
                permittivity[joint.layer - 1] + share * joint.permittivity_step, 1
            )

        present, thickness_mm, slopes, slope = [], [], [], 0.0
        for index, layer in enumerate(self.layers):
            share = 1.0
            if layer.at_m or layer.length_m:
                share = _within(
                    along_m, layer.at_m, layer.length_m or self.length_m - layer.at_m, layer.taper_m
                )
            dip_deg = layer.dip_deg + layer.dip_wander_deg * self._wander(along_m, index, 2)
            widening = share * (math.tan(math.radians(dip_deg)) - slope)
            slope += widening
            centre_mm = layer.thickness_mm + layer.thickness_wander_mm * self._wander(along_m, index, 3)
            here_mm = share * (centre_mm + step_mm[index]) + 1e3 * lateral_m * widening
            if here_mm > 0:
                present.append(index)
                thickness_mm.append(here_mm)
                slopes.append(slope)
        present.append(-1)
        materials = [(*self.layers, self.subgrade)[index] for index in present]
        ground = Ground(
            np.array(thickness_mm),
            np.array(permittivity)[present],
            np.array(conductivity)[present],
            np.array(slopes),
            max(0.0, gap_mm + self.bounce_mm * self._wander(along_m, 0, 4, _BOUNCE_M)),
            loss_tangent=np.array([material.loss_tangent for material in materials]),
            gradient=np.array(gradient)[present[:-1]].clip(-1.5, 1.5),
        )
        return ground, materials

    def _wander(self, along_m: float, index: int, quantity: int, span_m: tuple = _WANDER_M) -> float:
        """Smooth, within -1 and 1, and different for each layer and quantity."""
        waves = _waves((self.seed, index, quantity), self.length_m, span_m)
        return sum(size * math.sin(per_m * along_m + phase) for size, per_m, phase in waves)


@functools.lru_cache(256)
def _waves(seed: tuple[int, ...], length_m: float, span_m: tuple[float, float]) -> list[list[float]]:
    random = np.random.default_rng(seed)
    wavelength_m = np.geomspace(*span_m, _WAVES) * random.uniform(0.85, 1.15, _WAVES)
    cycles = np.maximum(1, np.round(length_m / wavelength_m))  # whole, so that the road joins up
    size = (wavelength_m / wavelength_m.sum()) * random.uniform(0.6, 1, _WAVES)
    size[1:][cycles[1:] == cycles[:-1]] = 0  # on a short road two waves may be one, and could cancel
    phase = random.uniform(0, 2 * np.pi, _WAVES)
    return np.column_stack([size / size.sum(), 2 * np.pi * cycles / length_m, phase]).tolist()


def _within(along_m: float, at_m: float, length_m: float, taper_m: float) -> float:
    """1 well inside a stretch, easing to 0 at its ends."""
    inside = min(along_m - at_m, at_m + length_m - along_m) / min(taper_m, length_m / 2)
    return math.sin(math.pi / 2 * min(max(inside, 0.0), 1.0)) ** 2

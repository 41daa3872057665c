"""The flat layers that a wave sees on average in a stony, rough or wet road."""

import dataclasses
import math

import numpy as np

from processing.survey.ground import REFERENCE_GHZ, Ground
from processing.waves.field import LOSS_PER_S_PER_M
from processing.waves.hankel import air_wavenumber
from simulators.ground.road import Material, Road

# Rain at 20 degrees C and 1 GHz.
_WATER_PERMITTIVITY, _WATER_S_PER_M, _WATER_LOSS_TANGENT = 80.0, 0.02, 0.055


def scattering_s_per_m(material: Material, permittivity: float) -> float:
    """The conductivity that takes as much from a wave at the reference frequency as the stones scatter.

    Rayleigh's loss of power a metre is k^4 s^2 d^3 / (6 pi), for grains of size d and relative contrast s.
    """
    k = float(air_wavenumber(np.array(REFERENCE_GHZ))) * math.sqrt(permittivity)
    size_m, contrast = material.stone_mm / 1e3, material.stone_contrast_pct / 100
    per_m = k**4 * contrast**2 * size_m**3 / (6 * math.pi) / (1 + (k * size_m) ** 2 / 6)
    return per_m / k * permittivity * REFERENCE_GHZ / LOSS_PER_S_PER_M


def mean_ground(
    road: Road, chainage_m: float, lateral_m: float, gap_mm: float, worn_mm: float = 0.0
) -> Ground:
    """The truth, with what scattering takes, a blend at each rough interface, and any water on top.

    A blend is two deviations thick, at the mean index. That weakens a reflection by cos(2 k sd), which
    to second order is Ament's exp(-2 k^2 sd^2), and leaves its time alone. `worn_mm` is taken off
    the surface.
    """
    truth, materials = road.materials_at(chainage_m, lateral_m, gap_mm)
    permittivity, gradient = truth.permittivity, np.append(truth.gradient, 0)
    conductivity = truth.conductivity_s_per_m + list(map(scattering_s_per_m, materials, permittivity))
    # Each medium's thickness, permittivity, conductivity, loss tangent and gradient, from the air down.
    thickness_mm = np.append(truth.thickness_mm, np.inf)
    own = np.column_stack([thickness_mm, permittivity, conductivity, truth.loss_tangent, gradient])
    own[0, 0] = max(own[0, 0] - worn_mm, 0)
    media = [np.array([truth.gap_mm + worn_mm, 1.0, 0, 0, 0])]
    for lower, rough_mm in zip(own, road.roughness_mm(materials), strict=True):
        upper = media[-1]
        if half_mm := min(rough_mm, upper[0] / 2, lower[0] / 2):
            upper[0], lower[0] = upper[0] - half_mm, lower[0] - half_mm
            index = math.sqrt(upper[1] * math.exp(upper[4] / 2)) + math.sqrt(
                lower[1] / math.exp(lower[4] / 2)
            )
            media.append(np.array([2 * half_mm, (index / 2) ** 2, *(upper[2:4] + lower[2:4]) / 2, 0]))
        media.append(lower)
    if water_mm := road.water_at_mm(chainage_m):
        media[0][0] = max(media[0][0] - water_mm, 0)
        media.insert(1, np.array([water_mm, _WATER_PERMITTIVITY, _WATER_S_PER_M, _WATER_LOSS_TANGENT, 0]))
    thickness_mm, permittivity, conductivity, loss_tangent, gradient = np.array(media[1:]).T
    return dataclasses.replace(
        truth,
        thickness_mm=thickness_mm[:-1],
        permittivity=permittivity,
        conductivity_s_per_m=conductivity,
        slope=np.zeros(len(media) - 2),
        gap_mm=float(media[0][0]),
        loss_tangent=loss_tangent,
        gradient=gradient[:-1],
    )

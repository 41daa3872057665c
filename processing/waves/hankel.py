"""The wavenumber integral of the layered field, as one small matrix per frequency.

With time as exp(+iwt), the field of a horizontal dipole, seen by a parallel one at its own height, is

    E = E_air - 1/(8 pi) * integral of k dk [Z_te R_te (J0 + J2 cos 2phi) + Z_tm R_tm (J0 - J2 cos 2phi)]

(Cao 2011, sections 3.3 and 3.4). Only the reflection coefficients R depend on the ground, so all
the rest is tabulated here. Cao subtracts an asymptote to tame the tail; we taper it instead, which
is exact but for exp(-(width * offset)^2 / 2). Impedances are in units of that of free space.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from processing.arrays import Ints1, Singles2, Singles4
from processing.simd import WIDTH, as_eights
from processing.survey.geometry import LIGHT_M_PER_NS

TAIL_NODES = 10
SPARE_STEPS = (
    24  # a frequency has as many nodes as the neediest of its group, and so may go this much further
)


class Quadrature(NamedTuple):
    """Frequencies are in groups of eight, as `simd.Complexes`. Group i owns wavenumbers start[i] to
    start[i + 1], which differ between its frequencies."""

    start: Ints1  # [group + 1]
    k_squared: Singles2  # [wavenumber], 1/m^2
    weights: Singles4  # [wavenumber, spread, TE or TM]
    k0: Singles2  # [group], in air


def air_wavenumber(frequency_ghz: np.ndarray) -> np.ndarray:
    return 2 * np.pi * frequency_ghz / LIGHT_M_PER_NS


def air_field(separation_m: np.ndarray, frequency_ghz: np.ndarray) -> np.ndarray:
    """The dipole's closed-form field in free space, [spread, frequency], at (broadside, axial)."""
    offset_m = np.hypot(*separation_m.T)[:, None]
    axial = (separation_m[:, 1:] / offset_m) ** 2
    ikr = 1j * air_wavenumber(frequency_ghz) * offset_m
    return np.exp(-ikr) / (4 * np.pi * offset_m**2) * ((axial - 1) * ikr + (3 * axial - 1) * (1 + 1 / ikr))


def quadrature(
    separation_m: np.ndarray, frequency_ghz: np.ndarray, height_m: float, max_permittivity: float
) -> Quadrature:
    """Nodes and weights good for any ground up to `max_permittivity`."""
    offset_m = np.hypot(*separation_m.T)
    k_air = air_wavenumber(frequency_ghz)
    k_ground = np.abs(k_air) * np.sqrt(max_permittivity)
    taper_width = 5 / np.hypot(offset_m.min(), 2 * height_m)

    # A path lifted above the poles and branch points lets a coarse, even sum converge: its first
    # alias comes from 2 pi / step away, weakened by exp(-lift * that distance).
    lift = 4 / max(offset_m.max(), 0.8)
    step = 2 * np.pi / (offset_m.max() + 6 / lift)
    margin = 3 * step
    end = k_ground.max() + margin + SPARE_STEPS * step + 8 * taper_width
    even = np.arange(-24, end / step) * step
    knee = 2.2 * step  # below it the steps shrink towards the origin
    along = knee * np.logaddexp(0, even / knee)
    rise = np.tanh(along / lift)
    k = along + 1j * lift * rise
    k_dk = k * step * special.expit(even / knee) * (1 + 1j * (1 - rise**2))

    cos_2phi = 2 * (separation_m[:, 1] / offset_m) ** 2 - 1
    j0, j2 = special.jv(0, k[:, None] * offset_m), special.jv(2, k[:, None] * offset_m) * cos_2phi
    bessel = np.stack([j0 + j2, j0 - j2], axis=2)  # [wavenumber, spread, TE or TM]

    # The first group repeats its lowest frequency to fill up, since the low ones cost least.
    grouped = np.maximum(np.arange(-(-len(k_air) % WIDTH), len(k_air)), 0).reshape(-1, WIDTH)
    firsts = np.searchsorted(along, np.minimum(0.1 * np.abs(k_air), 0.6))
    counts = (np.searchsorted(along, k_ground + margin) - firsts)[grouped].max(axis=1)
    start = np.cumsum([0, *(counts + TAIL_NODES)])
    nodes = np.empty((start[-1], WIDTH), complex)
    weights = np.empty((start[-1], len(offset_m), 2, WIDTH), complex)
    for (group, n), f in np.ndenumerate(grouped):
        k0, first, own = k_air[f], firsts[f], slice(start[group], start[group + 1])
        tail = first + counts[group]
        last = int(np.searchsorted(along, along[tail] + 8 * taper_width))
        taper = special.erfc((k[:last] - along[tail] - 4 * taper_width) / (np.sqrt(2) * taper_width)) / 2
        gamma = np.sqrt(k[:last] ** 2 - k0**2)
        impedance = np.array([1j * k0 / gamma, gamma / (1j * k0)])
        fine = (-k_dk[:last] * taper / (8 * np.pi) * impedance).T[:, None] * bessel[:last]
        fine[first] += fine[:first].sum(axis=0)  # R is flat around the origin
        tail_k, spread_tail = _tail(k[tail:last], k_ground[f] + 1j * lift)
        nodes[own, n] = np.concatenate([k[first:tail], tail_k]) ** 2
        weights[own, ..., n] = np.vstack([fine[first:tail], np.tensordot(spread_tail, fine[tail:], 1)])
    return Quadrature(start, *map(as_eights, (nodes, weights, k_air[grouped])))


def _tail(k: np.ndarray, branch_point: complex) -> tuple[np.ndarray, np.ndarray]:
    """Past the last branch point R is smooth, so a few Chebyshev nodes stand in for all of `k`."""
    position = np.log((k - branch_point).real)
    middle, half = (position[-1] + position[0]) / 2, (position[-1] - position[0]) / 2
    node = -np.cos(np.arange(TAIL_NODES) * (np.pi / (TAIL_NODES - 1)))
    return branch_point + np.exp(middle + half * node), lagrange(node, (position - middle) / half).T


def lagrange(node: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Weights [position, node] of the polynomial through values at the nodes."""
    others = ~np.eye(len(node), dtype=bool)
    apart = np.where(others, (position[:, None] - node)[:, None], 1).prod(axis=2)
    return apart / np.where(others, node[:, None] - node, 1).prod(axis=1)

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

from processing.survey.geometry import LIGHT_M_PER_NS

LANES = 8  # each frequency's wavenumbers fill whole vector registers
TAIL_NODES = 10


class Quadrature(NamedTuple):
    """Frequency i owns wavenumbers start[i] to start[i + 1], and that share of `weights`."""

    start: np.ndarray  # [frequency + 1]
    k_squared: np.ndarray  # [real or imaginary, wavenumber], 1/m^2
    weights: np.ndarray  # flat; each frequency's share is [spread, TE or TM, real or imaginary, wavenumber]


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
    step = 2 * np.pi / (offset_m.max() + 8 / lift)
    margin = 3 * step
    end = k_ground.max() + margin + LANES * step + 8 * taper_width
    even = np.arange(-24, end / step) * step
    knee = 2.2 * step  # below it the steps shrink towards the origin
    along = knee * np.logaddexp(0, even / knee)
    rise = np.tanh(along / lift)
    k = along + 1j * lift * rise
    k_dk = k * step * special.expit(even / knee) * (1 + 1j * (1 - rise**2))

    cos_2phi = 2 * (separation_m[:, 1] / offset_m) ** 2 - 1
    j0, j2 = special.jv(0, k[:, None] * offset_m), special.jv(2, k[:, None] * offset_m) * cos_2phi

    nodes, weights = [], []
    for k0, k1 in zip(k_air, k_ground, strict=True):
        first = int(np.searchsorted(along, min(0.1 * abs(k0), 0.6)))
        count = int(np.searchsorted(along, k1 + margin)) - first + TAIL_NODES
        tail = first + count + -count % LANES - TAIL_NODES
        last = int(np.searchsorted(along, along[tail] + 8 * taper_width))
        taper = special.erfc((k - along[tail] - 4 * taper_width) / (np.sqrt(2) * taper_width)) / 2
        common = (-k_dk * taper / (8 * np.pi))[:, None]
        gamma = np.sqrt(k**2 - k0**2)[:, None]
        tail_k, spread_tail = _tail(k[tail:last], k1 + 1j * lift)

        rows = []
        for mode in (1j * k0 / gamma * (j0 + j2), gamma / (1j * k0) * (j0 - j2)):
            fine = common * mode
            fine[first] += fine[:first].sum(axis=0)  # R is flat around the origin
            rows += [fine[first:tail], spread_tail @ fine[tail:last]]
        coarse = np.vstack(rows).T.reshape(len(offset_m), 2, -1)
        nodes.append(np.concatenate([k[first:tail], tail_k]) ** 2)
        weights.append(np.stack([coarse.real, coarse.imag], axis=2).ravel())

    k_squared = np.concatenate(nodes)
    return Quadrature(
        np.cumsum([0, *map(len, nodes)]),
        np.array([k_squared.real, k_squared.imag], dtype=np.float32),
        np.concatenate(weights).astype(np.float32),
    )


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

"""A plane wave over flat, lossy layers, with every multiple: the one plane-wave forward model.

Time runs as exp(+iwt), so loss is a negative imaginary permittivity. Media come top first, below air.
Each permittivity and thickness is a number or an array that broadcasts against the frequencies.
"""

from collections.abc import Sequence

import numpy as np

from processing.survey.geometry import LIGHT_M_PER_NS

PerMedium = Sequence[complex | np.ndarray] | np.ndarray


def reflection(
    frequency_ghz: np.ndarray,
    permittivity: PerMedium,
    thickness_mm: PerMedium,
    sine: float = 0.0,
    in_plane: bool = False,
    range_m: float = np.inf,
) -> np.ndarray:
    """The reflected over the incident field at the surface; metal gives -1. The last medium is a half-space.

    `sine` is that of the angle of incidence, and `in_plane` puts the electric field in its plane (TM).
    A wave that has come `range_m` by way of the surface spreads further in each layer (Lau, Scullion and
    Chan, assumption 2). Refraction narrows the beam, so a layer counts as its thickness over its index.
    """
    return _climb(frequency_ghz, permittivity, thickness_mm, sine, in_plane, range_m)[0]


def transmission(frequency_ghz: np.ndarray, permittivity: PerMedium, thickness_mm: PerMedium) -> np.ndarray:
    """The field that enters the last medium over the field incident on the first, at normal incidence."""
    return _climb(frequency_ghz, permittivity, thickness_mm, 0.0, False, np.inf, through=True)[1]


def _climb(
    frequency_ghz: np.ndarray,
    permittivity: PerMedium,
    thickness_mm: PerMedium,
    sine: float,
    in_plane: bool,
    range_m: float,
    through: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Bottom up. The recursion sums all the paths of which Lau et al. (Figures 4 and 5) select seven."""
    media = [np.asarray(1.0), *map(np.asarray, permittivity)]
    vertical = [np.sqrt(medium - sine**2) for medium in media]
    admittance = [medium / n for medium, n in zip(media, vertical, strict=True)] if in_plane else vertical
    k_per_mm = 2e-3 * np.pi * frequency_ghz / LIGHT_M_PER_NS
    spread = [np.asarray(1.0)]
    for n, layer_mm in zip(vertical[1:-1], thickness_mm, strict=True):
        spread.append(spread[-1] + 2e-3 * layer_mm / (n.real * range_m))

    echo, passed = np.zeros_like(k_per_mm, complex), np.ones_like(k_per_mm, complex)
    for m in range(len(media) - 2, -1, -1):
        fresnel = (admittance[m] - admittance[m + 1]) / (admittance[m] + admittance[m + 1])  # their Eq. 8
        ringing = 1 + fresnel * echo
        echo = (fresnel + echo) / ringing
        one_way = np.exp(-1j * vertical[m] * thickness_mm[m - 1] * k_per_mm) if m else 1.0
        if m:
            echo = echo * one_way * one_way * (spread[m - 1] / spread[m])
        if through:
            passed = passed * (1 + fresnel) / ringing * one_way
    return echo, passed

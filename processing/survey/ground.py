"""A layered ground at one place: what the forward models take and the methods find."""

from dataclasses import dataclass

import numpy as np

USUAL_LOSS_S_PER_M = 0.005


@dataclass(frozen=True, eq=False)
class Ground:
    """Layers over a half-space, top first. Permittivity and conductivity end with the half-space's."""

    thickness_mm: np.ndarray  # [layer], under lateral position 0
    permittivity: np.ndarray  # [layer + 1]
    conductivity_s_per_m: np.ndarray  # [layer + 1]
    slope: np.ndarray  # [layer], tangent of each bottom's dip, positive deepening to the right
    gap_mm: float  # air between the skid, or the bare antennas, and the road
    shielding: float = 0.0  # of the antennas as this ground loads them: 0 a bare dipole, 1 an open aperture

    @classmethod
    def uniform(cls, permittivity: float, gap_mm: float, shielding: float = 0.0) -> "Ground":
        """A bare half-space, with the loss of a damp gravel."""
        none = np.empty(0)
        return cls(none, np.array([permittivity]), np.array([USUAL_LOSS_S_PER_M]), none, gap_mm, shielding)

    @property
    def layers(self) -> int:
        return len(self.thickness_mm)

    @property
    def depth_mm(self) -> np.ndarray:
        return self.thickness_mm.cumsum()

    def thickness_at_mm(self, lateral_m: np.ndarray) -> np.ndarray:
        """[position, layer]. A layer that wedges out has no thickness beyond its edge."""
        widening = self.slope.copy()
        widening[1:] -= self.slope[:-1]
        return np.maximum(self.thickness_mm + 1e3 * lateral_m[:, None] * widening, 0.0)

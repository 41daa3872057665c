"""A layered ground at one place: what the forward models take and the methods find."""

from dataclasses import dataclass, field

import numpy as np

USUAL_LOSS_S_PER_M = 0.005
REFERENCE_GHZ = 1.0  # every permittivity is given here, within the band of each moisture relation


@dataclass(frozen=True, eq=False)
class Ground:
    """Layers over a half-space, top first. Permittivity and the losses end with the half-space's.

    A layer's permittivity is at REFERENCE_GHZ, and is the one that gives its vertical travel time.
    """

    thickness_mm: np.ndarray  # [layer], under lateral position 0
    permittivity: np.ndarray  # [layer + 1]
    conductivity_s_per_m: np.ndarray  # [layer + 1]
    slope: np.ndarray  # [layer], tangent of each bottom's dip, positive deepening to the right
    gap_mm: float  # air between the skid, or the bare antennas, and the road
    shielding: float = 0.0  # of the antennas as this ground loads them: 0 a bare dipole, 1 an open aperture
    # [layer + 1], the same at all frequencies, as in clay. Permittivity then falls with frequency.
    loss_tangent: np.ndarray = field(default_factory=lambda: np.empty(0))
    # [layer], the rise of ln(permittivity) from top to bottom, to first order. The index rises evenly.
    gradient: np.ndarray = field(default_factory=lambda: np.empty(0))
    shielding_lead: float = 0.0  # the part of the shielding that leads in phase by 90 degrees
    # The variance of each antenna's current about its centre, across its polarisation and along it.
    size_across_mm2: float = 0.0
    size_along_mm2: float = 0.0
    film_mm: float = 0.0  # of water on the surface, under the gap and above the first layer
    # [layer], how much deeper each bottom lies in the middle of a place than on average, as in a rut.
    sag_mm: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        """Loss tangents, gradients and sags that are left out are zero."""
        for name, count in (
            ("loss_tangent", self.layers + 1),
            ("gradient", self.layers),
            ("sag_mm", self.layers),
        ):
            if len(given := getattr(self, name)) != count and not given.any():
                object.__setattr__(self, name, np.zeros(count))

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

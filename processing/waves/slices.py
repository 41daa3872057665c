"""A ground as the even slices that the recursion takes: a film of water, and layers with a gradient."""

import numpy as np

from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.ground import Ground

# The slices' echoes add up at the frequency whose period is the two-way time through one, so that
# is kept above the band by this factor.
MARGIN, MOST_SLICES = 1.1, 24
WATER_STATIC, WATER_OPTICAL, WATER_RELAXATION_GHZ = 80.0, 5.0, 17.0  # Debye's law at 20 degrees C


class Slices:
    """The refractive index rises evenly through each layer, and its mean is the layer's own."""

    def __init__(self, ground: Ground, frequency_ghz: np.ndarray) -> None:
        two_way_ns = 2e-3 * ground.thickness_mm * np.sqrt(ground.permittivity[:-1]) / LIGHT_M_PER_NS
        wanted = np.ceil(MARGIN * two_way_ns * abs(frequency_ghz[-1])).clip(2, MOST_SLICES)
        self._count = np.append(np.where(ground.gradient, wanted, 1), 1).astype(int)  # [medium]
        self._medium = np.repeat(np.arange(len(self._count)), self._count)  # [slice]
        number = np.arange(len(self._medium)) - (self._count.cumsum() - self._count)[self._medium]
        self._from_middle = (number + 0.5) / self._count[self._medium] - 0.5
        self._index = 1 + np.append(ground.gradient, 0)[self._medium] * self._from_middle / 2
        self._film_mm = ground.film_mm
        relaxing = (WATER_STATIC - WATER_OPTICAL) / (1 + 1j * frequency_ghz / WATER_RELAXATION_GHZ)
        self._water = WATER_OPTICAL + relaxing

    def permittivity(self, of_media: np.ndarray) -> np.ndarray:
        """Complex, [slice, frequency], from [medium, frequency]. The film comes first."""
        return np.vstack(
            [self._water, of_media[self._medium] * self._index[:, None] ** 2], dtype=np.complex64
        )

    def thickness_mm(self, of_layers: np.ndarray) -> np.ndarray:
        """[point, slice] from [point, layer]."""
        own_mm = (of_layers / self._count[:-1])[:, self._medium[:-1]]
        return np.column_stack([np.full(len(own_mm), self._film_mm), own_mm])

    def by_layer(self, fields: np.ndarray, permittivity: np.ndarray) -> np.ndarray:
        """The rows of `LayeredField.under` for the slices, turned into those for the layers."""
        media, layer = len(self._count), self._medium[:-1]
        own, gradients = 6 + 2 * np.arange(len(self._medium)), 3 + 2 * media
        chain = np.zeros((gradients + media, fields.shape[1]), np.float32)
        chain[:4, :4], chain[-1, 5] = np.eye(4), 1
        chain[4 + 2 * self._medium, own] = self._index**2
        chain[5 + 2 * layer, own[:-1] + 1] = 1 / self._count[layer]
        chain[gradients + layer, own[:-1]] = (self._index * self._from_middle)[:-1]
        rows = (chain @ fields.view(np.float32).reshape(*fields.shape[:2], -1)).view(np.complex64)
        rows = rows.reshape(len(fields), len(chain), *fields.shape[2:])
        rows[:, gradients:-1] *= permittivity[:-1, None]
        return rows

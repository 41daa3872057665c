"""Layers with a gradient, as stacks of thin, even slices."""

import numpy as np


class Slices:
    """The refractive index rises evenly through each layer, and its mean is the layer's own."""

    def __init__(self, gradient: np.ndarray, count: np.ndarray) -> None:
        """`count` is each layer's number of slices."""
        self.count = np.append(count, 1)  # [medium], ending with the half-space
        self.medium = np.repeat(np.arange(len(self.count)), self.count)  # [slice]
        number = np.arange(len(self.medium)) - (self.count.cumsum() - self.count)[self.medium]
        self._from_middle = (number + 0.5) / self.count[self.medium] - 0.5
        self._index = 1 + np.append(gradient, 0)[self.medium] * self._from_middle / 2
        self.scale = self._index**2  # [slice], of the layer's complex permittivity

    def by_layer(self, fields: np.ndarray, permittivity: np.ndarray) -> np.ndarray:
        """The rows of `LayeredField.under` for the slices, turned into those for the layers."""
        media = len(self.count)
        chain = np.zeros((3 * media + 1, fields.shape[1]), np.float32)
        chain[:3, :3] = np.eye(3)
        own, layer = 3 + 2 * np.arange(len(self.medium)), self.medium[:-1]
        chain[3 + 2 * self.medium, own] = self.scale
        chain[4 + 2 * layer, own[:-1] + 1] = 1 / self.count[layer]
        chain[2 + 2 * media + layer, own[:-1]] = (self._index * self._from_middle)[:-1]
        rows = (chain @ fields.view(np.float32).reshape(*fields.shape[:2], -1)).view(np.complex64)
        rows = rows.reshape(len(fields), len(chain), *fields.shape[2:])
        rows[:, 2 + 2 * media :] *= permittivity.T[:-1, None]
        return rows

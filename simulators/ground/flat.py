"""The field of flat layers at antennas that have a shield and a length, and are not quite in their places."""

import dataclasses

import numpy as np

from processing.errors import ProcessingError
from processing.survey.geometry import Geometry
from processing.survey.ground import Ground
from processing.waves.synthetic import Synthesiser
from simulators.ground.antennas import Antennas
from simulators.ground.electronics import antennas_of

_STEP_M = 0.003  # of offset, over which the field's slope is taken
_FAR_MM = 1e7


def check_length(antennas: Antennas, geometry: Geometry) -> None:
    if antennas.length_mm > (shortest_mm := 1e3 * geometry.offset_m.min()):
        raise ProcessingError(
            f"antennas {antennas.length_mm:g} mm long would overlap in this array; "
            f"set the road's antennas.length_mm to {shortest_mm:.0f} or less"
        )


class FlatField:
    """Spectra [channel, frequency]. Each is a weighted sum over pairs of point dipoles."""

    def __init__(self, antennas: Antennas, geometry: Geometry, frequency_ghz: np.ndarray, seed: int) -> None:
        self._antennas, self._geometry, self._frequency_ghz = antennas, geometry, frequency_ghz
        direction = (geometry.rx_m - geometry.tx_m) / geometry.offset_m[:, None]
        shifts_m, weights = [0 * direction], [np.ones(geometry.channels)]
        if antennas.length_mm:
            # An even current as two dipoles at the Gauss points, so three distances between two antennas.
            along_m = geometry.to_dipoles(np.array([[0, antennas.length_mm / 1e3 / np.sqrt(3)]]))
            shifts_m += [shifts_m[0] + along_m, shifts_m[0] - along_m]
            weights = [weights[0] / 2, weights[0] / 4, weights[0] / 4]
        if antennas.misplaced_mm:  # to first order in the change of offset
            position_m, tx, rx = antennas_of(geometry)
            error_m = np.random.default_rng([seed, 110]).normal(
                0, antennas.misplaced_mm / 1e3, position_m.shape
            )
            steps = ((error_m[rx] - error_m[tx]) * direction).sum(axis=1) / _STEP_M
            shifts_m += [_STEP_M * direction, -_STEP_M * direction]
            weights += [steps / 2, -steps / 2]
        self._weights = np.array(weights, np.float32)[..., None]
        tx_m, rx_m = np.tile(geometry.tx_m, (len(weights), 1)), np.vstack(geometry.rx_m + shifts_m)
        self._synthesiser = Synthesiser(dataclasses.replace(geometry, tx_m=tx_m, rx_m=rx_m), frequency_ghz)

    def over(self, ground: Ground) -> np.ndarray:
        return self._summed(self._synthesiser.spectra(self._flat(ground)))

    def lifted(self, ground: Ground) -> np.ndarray:
        """The air shot, taken above this ground."""
        antennas, far = self._antennas, dataclasses.replace(self._flat(ground), gap_mm=_FAR_MM)
        field = self.over(far) if antennas.shielding else self._summed(self._synthesiser.air())
        if antennas.air_shot_height_m:  # from so far, the antennas are points
            raised = dataclasses.replace(self._geometry, antenna_height_m=antennas.air_shot_height_m)
            synthesiser = Synthesiser(raised, self._frequency_ghz)
            near = dataclasses.replace(far, gap_mm=raised.gap_mm)
            field = field + synthesiser.spectra(near) - synthesiser.spectra(far)
        return field

    def _flat(self, ground: Ground) -> Ground:
        return dataclasses.replace(ground, slope=np.zeros(ground.layers), shielding=self._antennas.shielding)

    def _summed(self, pairs: np.ndarray) -> np.ndarray:
        return (pairs.reshape(*self._weights.shape[:2], -1) * self._weights).sum(axis=0)

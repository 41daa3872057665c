"""What an array would record over a known ground."""

import numpy as np

from processing.survey.geometry import Geometry
from processing.survey.ground import Ground
from processing.waves.field import LayeredField


def ricker_spectrum(frequency_ghz: np.ndarray, centre_ghz: float, delay_ns: float) -> np.ndarray:
    """A Ricker wavelet's spectrum, 1 at its centre frequency."""
    ratio = (frequency_ghz / centre_ghz) ** 2
    return ratio * np.exp(1 - ratio - 2j * np.pi * frequency_ghz * delay_ns)


class Synthesiser:
    """Responses [channel, frequency] to an impulse, with time as exp(+iwt). No frequency may be zero."""

    def __init__(self, geometry: Geometry, frequency_ghz: np.ndarray) -> None:
        self._field = LayeredField(geometry, frequency_ghz)
        self._midpoint_m, self._midpoint_of = np.unique(geometry.midpoint_m.round(4), return_inverse=True)

    def air(self) -> np.ndarray:
        return self._field.air[self._field.spread_of]

    def spectra(self, ground: Ground) -> np.ndarray:
        """Each channel sees flat layers as thick as they are under its midpoint: first order in dip."""
        dipping = ground.slope.any()
        fields = self._field.under(
            ground, ground.thickness_at_mm(self._midpoint_m if dipping else np.zeros(1))
        )
        return fields[self._midpoint_of * dipping, 0, self._field.spread_of]

    def traces(self, ground: Ground | None, wavelet: np.ndarray, samples: int) -> np.ndarray:
        """[channel, sample] over the ground, or in the air. The frequencies must be f, 2f, 3f and so on."""
        spectra = (self.air() if ground is None else self.spectra(ground)) * wavelet
        return np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))), samples).astype(np.float32)

"""Arrays in the air. The surface's echo gives each scan's height and roll, which are then taken out.

Such antennas do not feel the road, so a scan is the air shot plus echoes. The air shot is subtracted, and the
model's own direct wave put in its place: it tells the fit how strong the pulse is, and when it leaves.
"""

from dataclasses import replace

import numpy as np

from processing.errors import ProcessingError
from processing.multi_offset.plate import Plate
from processing.multi_offset.surface import SurfaceEchoes
from processing.settings import Method
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import Ground
from processing.traces.band import Band
from processing.traces.levelling import Levelling
from processing.traces.scale import COUPLED_M, is_raised
from processing.traces.stations import DEAD_AMPLITUDE, Leveller, Station, Surface, power

HIGHEST_M = 1.5  # at the scale 1
USUAL_PERMITTIVITY = 6.0  # of the echo that is sought
WIDE_M = 1.2  # under a wider array the surface may bend
SMOOTH_SAMPLES, NOISE_MARGIN = 15, 4.0  # about a period and a half; over the quietest quarter of a trace


def check_height(geometry: Geometry, scale: float, method: Method) -> None:
    height = f"the antennas are {geometry.antenna_height_m * 1e3:.0f} mm above the road"
    if geometry.antenna_height_m * scale > HIGHEST_M:
        raise ProcessingError(f"{height}; an array of these must be within {HIGHEST_M / scale * 1e3:.0f} mm")
    if is_raised(geometry, scale) and method != "wave":
        raise ProcessingError(
            f"{height}; the {method} method needs them within {COUPLED_M / scale * 1e3:.0f} mm, so use wave"
        )


class RaisedLeveller:
    """As `Leveller`, with the scans of a station brought to one height, and level."""

    def __init__(
        self,
        geometry: Geometry,
        band: Band,
        levelling: Levelling,
        air: np.ndarray | None,
        plate: Plate | None,
    ) -> None:
        """`air` is the air shot's spectra."""
        self._band, self._correction, self._plate = band, levelling.correction, plate
        self._echoes = SurfaceEchoes(
            geometry, band, levelling.wavelet, Ground.uniform(USUAL_PERMITTIVITY, 0.0)
        )
        spread_of = self._echoes.field.spread_of
        live = np.any(levelling.correction, axis=1)
        self._direct = (self._echoes.field.air * levelling.wavelet)[spread_of] * live[:, None]
        self._air = self._direct
        if air is not None:
            self._air = self._direct + _above_noise(band, air * levelling.correction - self._direct)
        self._leveller = Leveller(band, spread_of, np.ones(levelling.correction.shape))
        across_m = geometry.midpoint_m - geometry.midpoint_m.mean()
        self._shapes = np.vander(across_m, 4 if np.ptp(across_m) > WIDE_M else 2, increasing=True)
        # With one channel to a spread, layers that shift the surface's echo by offset would pass for roll.
        self._shapes[:, 1:] *= np.bincount(spread_of).max() > 1

    def stations(self, chainage_m: np.ndarray, spectra: np.ndarray, clipped: np.ndarray) -> list[Station]:
        levelled = spectra * self._correction
        # A channel that has died must not be given the direct wave.
        energy, members = power(levelled), self._echoes.members
        mates = (energy @ members.T / members.sum(axis=1)) @ members
        heard = energy > DEAD_AMPLITUDE**2 * np.maximum(mates, power(self._air))
        echoes, live = levelled - self._air, heard & ~clipped
        if self._plate is not None:
            echoes -= self._plate.multiples(echoes, live)
        gap_mm, size = self._echoes.gaps_mm(echoes, live, self._shapes)
        counts = live.sum(axis=1) + 1e-9
        station_mm = np.clip(np.average(gap_mm.mean(axis=1), weights=counts), *self._echoes.gap_mm[[0, -1]])
        path_m, wanted_m = self._echoes.path_m(gap_mm), self._echoes.path_m(station_mm)
        echoes *= self._band.delay((wanted_m - path_m) / LIGHT_M_PER_NS) * (path_m / wanted_m)[..., None]
        steady = np.where(heard[..., None], echoes + self._direct, levelled).astype(np.complex64)
        usual = (USUAL_PERMITTIVITY**0.5 - 1) / (USUAL_PERMITTIVITY**0.5 + 1)
        reflection = float(np.clip(np.average(size, weights=counts) * usual, 0.2, 0.7))
        surface = Surface(float(station_mm), ((1 + reflection) / (1 - reflection)) ** 2)
        return [replace(one, surface=surface) for one in self._leveller.stations(chainage_m, steady, clipped)]


def _above_noise(band: Band, spectra: np.ndarray) -> np.ndarray:
    """Wiener's filter in time. The air shot's noise would otherwise be the same false echo in every scan."""
    from scipy import ndimage  # slow to load

    traces = band.analytic(spectra)
    level = ndimage.uniform_filter1d(np.abs(traces) ** 2, SMOOTH_SAMPLES, mode="wrap")
    noise = NOISE_MARGIN * np.quantile(level, 0.25, axis=1, keepdims=True)
    return band.from_analytic(traces * np.maximum(1 - (noise / (level + 1e-30)) ** 2, 0))

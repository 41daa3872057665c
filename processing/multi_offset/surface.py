"""How far below a raised array a flat surface lies, from its echo."""

from dataclasses import replace

import numpy as np

from processing.peaks import crest
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import Ground
from processing.traces.band import Band
from processing.traces.stations import power
from processing.waves.field import LayeredField

SEARCH_M = 0.15  # either side of the stated height
STEPS_PER_PERIOD = 16  # of two-way time between trial heights
FIRST_SHARE = 0.5  # the surface is the first echo with this much of the strongest


class SurfaceEchoes:
    """A flat surface's echo at each trial height: a matched filter."""

    def __init__(self, geometry: Geometry, band: Band, wavelet: np.ndarray, surface: Ground) -> None:
        self.field, self._band = LayeredField(geometry, band.frequency_ghz), band
        self.members = np.eye(len(self.field.air), dtype=np.float32)[
            :, self.field.spread_of
        ]  # [spread, channel]
        self._offset_m, self._skid_m = geometry.offset_m, geometry.skid_mm / 1e3
        step_mm = 500 * LIGHT_M_PER_NS / band.centre_ghz(wavelet * band.frequency_ghz) / STEPS_PER_PERIOD
        reach_mm = max(1e3 * SEARCH_M, STEPS_PER_PERIOD * step_mm)
        lowest_mm = max(geometry.gap_mm - reach_mm, geometry.gap_mm / 3)
        self.gap_mm = np.arange(lowest_mm, geometry.gap_mm + reach_mm, step_mm)
        fields = np.array([self.field(replace(surface, gap_mm=gap_mm)) for gap_mm in self.gap_mm])
        self.table = ((fields - self.field.air) * wavelet).astype(np.complex64)  # [trial, spread, frequency]

    def _trial(self, echoes: np.ndarray, live: np.ndarray) -> np.ndarray:
        """The trial for each of [scan, channel, frequency]: the crest nearest the envelope's first peak."""
        sums = (self.members @ (echoes * live[..., None])).reshape(len(echoes), -1)
        match = sums @ self.table.reshape(len(self.table), -1).conj().T
        match /= np.sqrt(live @ self.members.T @ power(self.table).T + 1e-30)
        size = np.abs(match)
        falling = np.diff(size, append=0) <= 0
        first = (falling & (size >= FIRST_SHARE * size.max(axis=1, keepdims=True))).argmax(axis=1)
        near = np.abs(np.arange(size.shape[1]) - first[:, None]) <= STEPS_PER_PERIOD // 2
        return np.where(near, match.real, -np.inf).argmax(axis=1)

    def path_m(self, gap_mm: np.ndarray) -> np.ndarray:
        """[..., channel], by way of the surface."""
        return np.hypot(self._offset_m, 2 * (gap_mm / 1e3 + self._skid_m))

    def gaps_mm(self, echoes: np.ndarray, live: np.ndarray, shapes: np.ndarray) -> tuple[np.ndarray, ...]:
        """The gap [scan, channel] as a sum of `shapes` [channel, n], and each echo over the table's."""
        trial = self._trial(echoes, live)
        model, gap_mm = self.table[trial][:, self.field.spread_of], self.gap_mm[trial, None]
        cross = echoes * model.conj()
        late_ns = crest(cross, self._band.frequency_ghz, np.zeros(cross.shape[:2]))
        ns_per_mm = 4e-6 * (gap_mm + 1e3 * self._skid_m) / self.path_m(gap_mm) / LIGHT_M_PER_NS
        energy = power(model) * live
        design = ns_per_mm[..., None] * shapes
        weighted = (design * energy[..., None]).transpose(0, 2, 1)
        shares = np.linalg.pinv(weighted @ design, 1e-6) @ weighted @ late_ns[..., None]
        size = ((cross * self._band.delay(-late_ns)).real.sum(axis=2) * live).sum(axis=1)
        return gap_mm + shares[..., 0] @ shapes.T, size / (energy.sum(axis=1) + 1e-30)

"""What a shot over a metal sheet teaches about a raised array.

Its first echo gives each channel the filter that makes its antennas point dipoles, of known strength. Later
echoes have been between the array and the sheet more than once. Over a road that reflects r times as much,
the nth of them is r^n times as strong.
"""

from dataclasses import replace

import numpy as np

from processing.errors import ProcessingError
from processing.multi_offset.surface import SurfaceEchoes
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import Ground
from processing.traces.band import WAVELET_PERIODS, Band
from processing.traces.levelling import Levelling, holds_a_pulse, peak_ns
from processing.traces.stations import power

METAL = replace(Ground.uniform(1.0, 0.0), conductivity_s_per_m=np.array([1e6]))
FLOOR = 0.03  # of a channel's strongest frequency: weaker ones are left as they are
ORDERS = 4  # echoes told apart; the last takes all that follow
LEAD_PERIODS = 0.7  # an echo's window opens this long before its peak
NEAR_RATIO = 1.5  # r is read within this many times the nearest offset


class Plate:
    def __init__(self, geometry: Geometry, band: Band, levelling: Levelling, echo: np.ndarray) -> None:
        """`echo` is the plate shot less the air shot, [channel, frequency]. `levelling` is the air shot's."""
        echo, live = echo * levelling.correction, np.any(levelling.correction, axis=1)
        if not (heard := live & holds_a_pulse(band, echo)).any():
            raise ProcessingError(
                "the plate shot holds no echo beyond the air shot; take it again over metal"
            )
        near = heard & (geometry.offset_m <= NEAR_RATIO * geometry.offset_m[heard].min())
        self._near, surface = np.flatnonzero(near), SurfaceEchoes(geometry, band, levelling.wavelet, METAL)
        gap_mm = surface.gaps_mm(echo[None], near[None], np.ones((len(live), 1)))[0].mean()
        field = surface.field
        image = (field(replace(METAL, gap_mm=float(gap_mm))) - field.air)[field.spread_of] * live[:, None]

        period_ns = 1 / band.centre_ghz(levelling.wavelet * band.frequency_ghz)
        trips = np.arange(2, ORDERS + 1)[:, None]
        path_m = np.hypot(geometry.offset_m, 2 * trips * (gap_mm + geometry.skid_mm) / 1e3)
        after_ns = band.signed_ns(band.time_ns) - levelling.zero_ns - path_m[..., None] / LIGHT_M_PER_NS
        opened = np.sin(np.pi / 2 * np.clip(after_ns / period_ns + LEAD_PERIODS + 0.5, 0, 1)) ** 2
        orders = band.from_analytic(band.analytic(echo) * -np.diff(opened, axis=0, prepend=1, append=0))

        first = orders[0]
        sent = np.vecdot(image[near].T, first[near].T) / power(image[near].T)
        zero_ns = peak_ns(band, sent * band.frequency_ghz)
        short = band.short_wavelets(zero_ns, WAVELET_PERIODS * period_ns)
        wavelet = short @ (short.conj().T @ sent)
        floor = (FLOOR * np.abs(first).max(axis=1, keepdims=True)) ** 2 + 1e-30
        filters = (first.conj() * image * wavelet + floor) / (np.abs(first) ** 2 + floor)
        self._orders = (orders * filters).astype(np.complex64)  # [order, channel, frequency], levelled
        self.levelling = replace(
            levelling,
            correction=(levelling.correction * filters).astype(np.complex64),
            wavelet=wavelet,
            zero_ns=zero_ns,
            short_wavelets=short,
            shielding=0.0,
            antennas=np.array([0, 0, 0, 0, gap_mm * levelling.scale]),
        )

    def multiples(self, echoes: np.ndarray, live: np.ndarray) -> np.ndarray:
        """Those in levelled echoes [scan, channel, frequency]."""
        near = self._near[live[:, self._near].any(axis=0)]
        first, later = self._orders[0, near], self._orders[1:]
        level = (np.abs(first) ** 2).sum(axis=0)
        inverse = first.conj() / (level + FLOOR**2 * level.max() + 1e-30)
        powers = np.zeros((len(later), len(echoes), echoes.shape[2]), np.complex64)
        for _ in range(ORDERS):
            primary = echoes[:, near] - np.einsum("osf,ocf->scf", powers, later[:, near])
            ratio = (primary * inverse).sum(axis=1)
            powers = (ratio / np.maximum(np.abs(ratio), 1)) ** np.arange(2, ORDERS + 1)[:, None, None]
        return np.einsum("osf,ocf->scf", powers, later)

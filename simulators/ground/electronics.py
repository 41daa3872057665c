"""What lies between the field and the converters: unlike antennas, their neighbours, cables and drift."""

import numpy as np

from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from simulators.ground.antennas import Antennas

_RINGING_NS = np.array([0.2, 0.45, 0.7])  # an antenna differs from the next by what it sends this much later
_CABLE_ECHO_NS = (2.0, 6.0)
_CROSSTALK_NS = (-0.3, 1.0)  # about time zero
_NEIGHBOUR_M, _NEIGHBOUR_REACH_M, _NEIGHBOUR_LAG_NS = 0.15, 0.35, 0.3


def antennas_of(geometry: Geometry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each antenna's position, transmitters first, and the transmitter and the receiver of each channel."""
    (tx_m, tx), (rx_m, rx) = (
        np.unique(position_m, axis=0, return_inverse=True) for position_m in (geometry.tx_m, geometry.rx_m)
    )
    return np.concatenate([tx_m, rx_m]), tx.ravel(), len(tx_m) + rx.ravel()


class Electronics:
    """Spectra are [channel, frequency]. Each effect has its own seed, so none changes another."""

    def __init__(
        self, antennas: Antennas, geometry: Geometry, frequency_ghz: np.ndarray, air_wave: float, seed: int
    ) -> None:
        """`air_wave` is the size of the strongest one, in the unit of the fields."""
        self._frequency_ghz, self._jitter_ns = frequency_ghz, antennas.jitter_ps / 1e3
        position_m, tx, rx = antennas_of(geometry)
        self._tx, count = tx, len(position_m)
        unlike, cable, crosstalk, drift = (np.random.default_rng([seed, 100 + n]) for n in range(4))

        ringing = unlike.normal(0, antennas.unlike_pct / 100, (count, len(_RINGING_NS)))
        own = 1 + ringing @ self._delay(_RINGING_NS) / np.sqrt(len(_RINGING_NS))
        echo = antennas.cable_echo_pct / 100 * cable.uniform(0.5, 1, count) * cable.choice([-1, 1], count)
        own *= 1 + echo[:, None] * self._delay(cable.uniform(*_CABLE_ECHO_NS, count))
        drifted = own * self._delay(drift.normal(0, antennas.drift_ps / 1e3, count))
        drifted *= np.exp(drift.normal(0, antennas.drift_pct / 100, (count, 1)))
        self._lifted, self._driven = ((one[tx] * one[rx]).astype(np.complex64) for one in (own, drifted))

        size = crosstalk.normal(0, air_wave * antennas.crosstalk_pct / 100, (len(tx), 1))
        self._crosstalk = (size * self._delay(crosstalk.uniform(*_CROSSTALK_NS, len(tx)))).astype(
            np.complex64
        )
        self._neighbours = self._couplings(geometry, tx, rx, antennas.neighbour_pct / 100)

    def air_shot(self, field: np.ndarray) -> np.ndarray:
        return self._coupled(field) * self._lifted + self._crosstalk

    def scan(self, field: np.ndarray, seed: tuple[int, ...]) -> np.ndarray:
        """`seed` chooses its jitter."""
        spectra = self._coupled(field) * self._driven + self._crosstalk
        if self._jitter_ns:
            late_ns = np.random.default_rng(seed).normal(0, self._jitter_ns, self._tx.max() + 1)
            spectra *= self._delay(late_ns).astype(np.complex64)[self._tx]
        return spectra

    def _delay(self, time_ns: np.ndarray) -> np.ndarray:
        return np.exp(np.multiply.outer(time_ns, -2j * np.pi * self._frequency_ghz))

    def _coupled(self, field: np.ndarray) -> np.ndarray:
        return sum((coupling * field[other] for other, coupling in self._neighbours), field)

    def _couplings(
        self, geometry: Geometry, tx: np.ndarray, rx: np.ndarray, share: float
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """An antenna scatters some of its signal to the next, which sends or receives it again.

        For each side of the receiver and of the transmitter: the channel that has the neighbour there in
        its place, and the coupling. A conductor scatters with the sign turned.
        """
        found = []
        for shared, position_m in ((tx, geometry.rx_m), (rx, geometry.tx_m)) if share else ():
            apart_m = position_m - position_m[:, None]
            for side in (-1, 1):
                beside = (shared == shared[:, None]) & (side * apart_m[..., 0] > 0)
                distance_m = np.where(beside, np.hypot(*apart_m.T).T, np.inf)
                nearest_m = distance_m.min(axis=1).clip(max=2 * _NEIGHBOUR_REACH_M)
                size = -share * np.minimum(_NEIGHBOUR_M / nearest_m, 1) * (nearest_m <= _NEIGHBOUR_REACH_M)
                coupling = size[:, None] * self._delay(nearest_m / LIGHT_M_PER_NS + _NEIGHBOUR_LAG_NS)
                found.append((distance_m.argmin(axis=1), coupling.astype(np.complex64)))
        return found

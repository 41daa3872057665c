"""A horn's scans stacked into stations, with the bounce taken out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from processing.single_channel.shots import Echoes, Horn
from processing.traces.stations import power

QUIETEST = 3e-4  # no echo is trusted to better than this share of the plate's


@dataclass(frozen=True, eq=False)
class Stack:
    scans: Echoes
    echo: np.ndarray  # [frequency], as at the middle scan
    height_m: float
    noise: float  # variance of one real number of one scan
    share: float  # how much of that is left in the stack


class Stacker:
    def __init__(self, horn: Horn) -> None:
        self._horn, self._noise, self._weight = horn, 0.0, 0.0

    def stacks(self, scans: Echoes) -> Iterator[Stack]:
        """One stack, or several in a row where the road changes too fast for one."""
        spectra, count = scans.spectra, len(scans.spectra)
        heard = self._horn.noise(np.diff(spectra, axis=0) / np.sqrt(2) if count > 1 else spectra)
        # One station's estimate is rough, so it stands alone only where the noise has clearly changed.
        self._weight = count + (0.7 * self._weight if self._noise / 3 < heard < 3 * self._noise else 0)
        self._noise += (heard - self._noise) * count / self._weight
        yield from self._split(scans, self._noise + QUIETEST**2 * self._horn.energy / spectra.shape[1])

    def _split(self, scans: Echoes, noise: float) -> Iterator[Stack]:
        spectra, count = scans.spectra, len(scans.spectra)
        # A plain mean would dull a sloping reflector; a parabola's middle does not.
        curve = np.vander(np.linspace(-1, 1, count), 3 if count > 4 else 1, increasing=True)
        reading = np.linalg.pinv(curve)
        departure = power(spectra - curve @ reading @ spectra).sum() / max(count - len(reading), 1)
        change = power(np.diff(spectra, axis=0))
        usual = 2 * spectra.shape[1] * noise
        if count > 4:  # stones and texture differ from scan to scan, and stack away like noise
            usual = max(usual, float(np.median(power(np.diff(spectra, 2, axis=0)))) / 6)
        least = 0.005**2 * self._horn.energy
        step = count > 2 and change.max() > 2.5 * max(float(np.median(change)), 2 * usual) + 4 * least
        if step or departure > 1.5 * usual + least:
            at = 1 + int(change.argmax()) if step else count // 2
            yield from self._split(scans[:at], noise)
            yield from self._split(scans[at:], noise)
        else:
            weights = reading[0]
            height_m = float(scans.height_m.mean())
            yield Stack(scans, weights @ spectra, height_m, noise, float(weights @ weights))

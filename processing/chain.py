"""The one chain, for live runs, replays and files."""

import numpy as np

from processing.legs import Legs
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.results import ScanResult
from processing.survey.scan import Scan
from processing.waves.calibration import Calibration


class Chain:
    """Scans in, one result per scan out, in order and about half a metre behind.

    The output depends on the scans and the settings alone, provided BLAS runs on one thread.
    Memory does not grow with the drive.
    """

    def __init__(
        self,
        geometry: Geometry,
        dt_ns: float,
        samples: int,
        settings: ChainSettings | None = None,
        air: np.ndarray | None = None,
        calibration: Calibration | None = None,
        plate: np.ndarray | None = None,
    ) -> None:
        """`air` is a shot [channel, sample] with the antennas lifted clear, `plate` a horn's over metal."""
        radar = Radar(geometry, dt_ns, samples, air, plate, calibration)
        self._chain = Legs(radar, settings or ChainSettings())
        self.places_m: tuple[float, ...] = self._chain.places_m

    def warm_up(self) -> None:
        """Load the kernels, or compile them on a first run, so that the first scan need not wait."""
        self._chain.warm_up()

    def push(self, scan: Scan) -> list[ScanResult]:
        """The results that this scan completes. The scan's own arrays are neither kept nor changed."""
        return self._chain.push(scan)

    def finish(self) -> list[ScanResult]:
        """The results still held back, at the end of a drive."""
        return self._chain.finish()

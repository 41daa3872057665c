"""One place across the lane: the rays find the layers, and the waveform sharpens them."""

import numpy as np

from processing.rays.solver import RayAnswer, RaySolver
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.results import SUBGRADE, Flag, Reason, no_remarks, remark
from processing.traces.band import Band
from processing.traces.levelling import Levelling
from processing.traces.stations import Station
from processing.waves.rows import scan_rows, too_faint
from processing.waves.solver import WaveSolver


class PlaceSolver:
    def __init__(self, geometry: Geometry, band: Band, levelling: Levelling, settings: ChainSettings) -> None:
        """`geometry` holds the place's channels, with across measured from the place."""
        self.rays = RaySolver(geometry, band, levelling, settings)
        self.waves = WaveSolver(geometry, band, levelling, settings) if settings.method == "wave" else None
        self._ray_layers, self._depth_offset_mm = 0, levelling.depth_offset_mm

    def solve(self, station: Station) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows [scan, layer] of LAYER, [scan, 0 or 1] of SUBGRADE, and of REMARK for all the scans."""
        answer = self.rays.solve(station)
        layers, subgrade = self._rows(station, answer)
        if answer.gather is None:
            return layers, subgrade, remark(Reason.TOO_FEW_CHANNELS)
        return layers, subgrade, no_remarks() if layers.size else remark(Reason.UNEXPLAINED)

    def _rows(self, station: Station, answer: RayAnswer) -> tuple[np.ndarray, np.ndarray]:
        if refined := self._refined(station, answer):
            return refined
        rows = self.rays.rows(station, answer)
        if self.waves is not None:
            rows["flags"] |= np.uint32(Flag.RAY_FALLBACK)
        return rows, np.empty((len(rows), 0), SUBGRADE)

    def _refined(self, station: Station, answer: RayAnswer) -> tuple[np.ndarray, np.ndarray] | None:
        if self.waves is None or answer.gather is None:
            return None
        surprise, self._ray_layers = len(answer.reflectors) > self._ray_layers, len(answer.reflectors)
        solved = self.waves.solve(station, lambda: self.rays.starts(answer), surprise)
        if solved is None:
            return None
        problem, fit = solved
        appraisal, hidden = self.rays.appraise(answer.gather, fit.ground), too_faint(problem, fit)
        obeyed = None
        if answer.seeded_ns or answer.rejected_ns:
            seeded, rejected = (
                np.abs(appraisal[0] - np.array(times_ns)[:, None]) < self.rays.resolution_ns
                for times_ns in (answer.seeded_ns, answer.rejected_ns)
            )
            if not seeded.any(axis=1).all():
                return None  # the operator's word stands, and only the rays can take it
            hidden = rejected.any(axis=0) | (hidden & ~seeded.any(axis=0))
            # A rejection shows on the layer that it lengthens.
            obeyed = (seeded.any(axis=0) | np.append(False, rejected.any(axis=0))[:-1])[~hidden]
        appraisal[0] += self.rays.zero_ns
        rows, subgrade = scan_rows(problem, fit, appraisal, hidden, self._depth_offset_mm)
        if obeyed is not None:
            rows["flags"] |= obeyed * np.uint32(Flag.SEEDED)
        return rows, subgrade

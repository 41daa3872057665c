"""One place across the lane: the rays find the layers, and the waveform sharpens them."""

import numpy as np

from processing.rays.solver import RayAnswer, RaySolver
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.results import LAYER, REMARK, SUBGRADE, Flag, Reason, blank, no_remarks, remark
from processing.traces.band import Band
from processing.traces.levelling import Levelling
from processing.traces.stations import Station
from processing.waves import criteria
from processing.waves.along import AlongRoad
from processing.waves.fit import Fit, Problem
from processing.waves.rows import scan_rows, too_faint
from processing.waves.solver import WaveSolver

# [scan, layer] of LAYER, [scan, 0 or 1] of SUBGRADE, and rows of REMARK for all the scans.
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


class PlaceSolver:
    def __init__(self, geometry: Geometry, band: Band, levelling: Levelling, settings: ChainSettings) -> None:
        """`geometry` holds the place's channels, with across measured from the place."""
        self.rays = RaySolver(geometry, band, levelling, settings)
        self.waves = WaveSolver(geometry, band, levelling, settings) if settings.method == "wave" else None
        self._along, self._max_layers = AlongRoad(), settings.max_layers
        self._ray_layers, self._depth_offset = 0, levelling.depth_offset

    def solve(self, station: Station) -> Rows:
        answer, scans = self.rays.solve(station), len(station.chainage_m)
        nothing = blank(LAYER, (scans, 0)), np.empty((scans, 0), SUBGRADE)
        if answer.gather is None:
            too_few = station.live.any() and not station.live.all()
            return *nothing, remark(Reason.TOO_FEW_CHANNELS if too_few else Reason.NO_SIGNAL)
        reason = Reason.NO_REFLECTION
        if self.waves is not None:
            surprise, self._ray_layers = len(answer.reflectors) > self._ray_layers, len(answer.reflectors)
            solved = self.waves.solve(station, lambda: self.rays.starts(answer), surprise)
            if solved and (rows := self._wave_rows(*solved, answer, self.waves.reach_mm)):
                return rows
            reason = Reason.UNEXPLAINED if solved else Reason.NO_SIGNAL
        layers = self.rays.rows(station, answer)
        if self.waves is not None:
            layers["flags"] |= np.uint32(Flag.RAY_FALLBACK)
        return layers, nothing[1], no_remarks() if layers.size else remark(reason)

    def _wave_rows(self, problem: Problem, fit: Fit, answer: RayAnswer, reach_mm: float) -> Rows | None:
        """None where a poor fit has no layer to show, or the fit contradicts the operator."""
        assert answer.gather is not None
        appraisal, faint = self.rays.appraise(answer.gather, fit.ground), too_faint(problem, fit)
        faint[0] |= np.count_nonzero(~faint) > self._max_layers
        if faint[1:].all() and problem.misfit(fit) > criteria.POOR_MISFIT:
            return None
        hidden, obeyed = faint, None
        if answer.seeded_ns or answer.rejected_ns:
            seeded, rejected = (
                np.abs(appraisal[0] - np.array(times_ns)[:, None]) < self.rays.resolution_ns
                for times_ns in (answer.seeded_ns, answer.rejected_ns)
            )
            if not seeded.any(axis=1).all():
                return None  # the operator's word stands, and only the rays can take it
            seeded[:, 0] &= ~seeded[:, 1:].any(axis=1)
            faint = faint & ~seeded.any(axis=0)
            hidden = faint | rejected.any(axis=0)
            # A rejection shows on the layer that it lengthens.
            obeyed = (seeded.any(axis=0) | np.append(False, rejected.any(axis=0) & ~faint)[:-1])[~hidden]
        appraisal[0] += self.rays.zero_ns
        station = self._along.estimate(problem, fit)
        rows, subgrade = scan_rows(problem, fit, station, appraisal, hidden, self._depth_offset)
        if obeyed is not None:
            rows["flags"] |= obeyed * np.uint32(Flag.SEEDED)

        depth_mm = fit.ground.depth_mm
        remarks = [
            (Reason.FAINT_REFLECTION, depth_mm[j], appraisal[0, j]) for j in 1 + np.flatnonzero(faint[1:])
        ]
        if hidden.all() and not remarks:
            remarks.append((Reason.NO_REFLECTION, reach_mm, np.nan))
        elif reach_mm < criteria.PAVEMENT_MM:
            remarks.append((Reason.SIGNAL_DIES, max(reach_mm, depth_mm[-1]), np.nan))
        return rows, subgrade, np.array([(np.nan, *each) for each in remarks], REMARK)

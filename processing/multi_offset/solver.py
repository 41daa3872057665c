"""One strip of the lane: the rays find the layers, and the waveform sharpens them."""

import bisect
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from processing.rays.paths import planes_of
from processing.rays.solver import RayAnswer, RaySolver
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.results import LAYER, REMARK, SUBGRADE, Flag, Reason, blank, no_remarks, remark
from processing.traces.band import Band
from processing.traces.levelling import Levelling
from processing.traces.stations import Station
from processing.waves import criteria
from processing.waves.along import AlongRoad
from processing.waves.fit import Problem
from processing.waves.linear import Fit
from processing.waves.rows import Local, scan_rows, too_faint
from processing.waves.solver import WaveSolver
from processing.waves.steel import Mesh
from processing.waves.unknowns import GAP, layout

RAYS_EVERY = 4  # stations between the rays' own answers, which may show a rested fit a new layer

# [scan, layer] of LAYER, [scan, 0 or 1] of SUBGRADE, and rows of REMARK for all the scans.
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(slots=True, eq=False)
class Waves:
    """A fit that may be shown."""

    problem: Problem
    fit: Fit
    appraisal: np.ndarray  # [2, interface], each reflection's time and semblance
    shown: list[int]  # the interfaces that get a row
    flags: list[int]  # [row], and the subgrade's last
    remarks: np.ndarray
    mesh: Mesh | None


@dataclass(slots=True, eq=False)
class Found:
    station: Station
    answer: RayAnswer
    waves: Waves | None
    reason: Reason  # if there is no row


def no_rows(scans: int, reason: Reason) -> Rows:
    return blank(LAYER, (scans, 0)), np.empty((scans, 0), SUBGRADE), remark(reason)


class StripSolver:
    def __init__(self, geometry: Geometry, band: Band, levelling: Levelling, settings: ChainSettings) -> None:
        """`geometry` holds the strip's channels, with across measured from its centre."""
        self.rays = RaySolver(geometry, band, levelling, settings)
        self.waves = WaveSolver(geometry, band, levelling, settings) if settings.method == "wave" else None
        self.along, self._max_layers = AlongRoad(), settings.max_layers
        self._stations, self._ray_layers, self._depth_offset = 0, 0, levelling.depth_offset

    def find(self, station: Station) -> Found:
        answer = self.rays.solve(station)
        if answer.gather is None:
            too_few = station.live.any() and not station.live.all()
            return Found(station, answer, None, Reason.TOO_FEW_CHANNELS if too_few else Reason.NO_SIGNAL)
        if self.waves is None:
            return Found(station, answer, None, Reason.NO_REFLECTION)
        surprise, self._stations = False, self._stations + 1
        if self._stations % RAYS_EVERY == 1 and self.waves.resting <= RAYS_EVERY:
            surprise, self._ray_layers = len(answer.reflectors) > self._ray_layers, len(answer.reflectors)
        if solved := self.waves.solve(station, lambda: self.rays.starts(answer), surprise):
            faint = too_faint(solved[1]).tolist()
            return Found(station, answer, self._judge(*solved, answer, faint), Reason.UNEXPLAINED)
        return Found(station, answer, None, Reason.NO_SIGNAL)

    def without(self, found: Found, faint: np.ndarray) -> Found:
        """With no row for these interfaces either."""
        if (waves := found.waves) is None or not faint[waves.shown].any():
            return found
        either = (faint | too_faint(waves.fit)).tolist()
        return replace(found, waves=self._judge(waves.problem, waves.fit, found.answer, either))

    def rows(self, found: Found, aside_m: np.ndarray, local: Local | None = None) -> list[Rows]:
        """At each of some places. With no `local` unknowns, the waveform's are those of the centre."""
        if (waves := found.waves) is None:
            return self._ray_rows(found, aside_m)
        problem, fit = waves.problem, waves.fit
        if local is None:
            poor = np.array([fit.misfit > criteria.POOR_MISFIT])
            local = Local(aside_m, self.along.estimate(problem, fit)[None], fit.covariance[None], poor)
        rows, subgrade = scan_rows(
            problem, fit, local, waves.appraisal, waves.shown, waves.flags, self._depth_offset
        )
        scans = len(found.station.chainage_m)
        return [
            (rows[n : n + scans], subgrade[n : n + scans], waves.remarks) for n in range(0, len(rows), scans)
        ]

    def _ray_rows(self, found: Found, aside_m: np.ndarray) -> list[Rows]:
        """The rays' interfaces are planes."""
        centre, places = self.rays.rows(found.station, found.answer), []
        if self.waves is not None:
            centre["flags"] |= np.uint32(Flag.RAY_FALLBACK)
        for each_m in aside_m.tolist():
            _, subgrade, why = no_rows(len(centre), found.reason)
            layers = centre.copy()
            if each_m and layers.size:
                measured = np.isfinite(layers["depth_mm"][0])
                deeper_mm = 1e3 * each_m * np.tan(np.radians(layers["dip_deg"][:, measured]))
                layers["depth_mm"][:, measured] += deeper_mm
                layers["thickness_mm"][:, measured] += np.diff(deeper_mm, prepend=0)
            places.append((layers, subgrade, no_remarks() if layers.size else why))
        return places

    def _judge(self, problem: Problem, fit: Fit, answer: RayAnswer, faint: list[bool]) -> Waves | None:
        """None where a poor fit has no layer to show, or the fit contradicts the operator."""
        assert answer.gather is not None and self.waves is not None
        values, at = fit.values.tolist(), layout(fit.layers)
        depth_mm = list(itertools.accumulate(values[at.thickness]))
        index = [math.exp(ln / 2) for ln in values[at.permittivity]]
        appraisal = self.rays.appraise(
            answer.gather, planes_of(depth_mm, values[at.slope], index), values[GAP]
        )
        mesh, reach_mm = self.waves.mesh, self.waves.reach_mm
        # What is left of a mesh's echo reads as a surface layer.
        faint[0] |= mesh is not None or faint.count(False) > self._max_layers
        if all(faint[1:]) and fit.misfit > criteria.POOR_MISFIT and mesh is None:
            return None
        hidden, flags = faint, [0] * (len(faint) + 1)
        if answer.seeded_ns or answer.rejected_ns:
            if (obeyed := self._obeyed(answer, appraisal[0], np.array(faint))) is None:
                return None  # the operator's word stands, and only the rays can take it
            faint, hidden, flags[:-1] = obeyed
        appraisal[0] += self.rays.zero_ns

        remarks = [
            (Reason.FAINT_REFLECTION, depth_mm[j], appraisal[0, j]) for j in range(1, len(faint)) if faint[j]
        ]
        if mesh is not None:
            first = bisect.bisect(depth_mm, mesh.depth_mm)
            flags[first:] = [each | Flag.REINFORCED for each in flags[first:]]
            if all(hidden[first:]):
                remarks.append((Reason.STEEL, mesh.depth_mm, np.nan))
        if all(hidden) and not remarks:
            remarks.append((Reason.NO_REFLECTION, reach_mm, np.nan))
        elif reach_mm < criteria.PAVEMENT_MM:
            remarks.append((Reason.SIGNAL_DIES, max(reach_mm, depth_mm[-1]), np.nan))
        said = np.array([(np.nan, *each) for each in remarks], REMARK) if remarks else no_remarks()
        shown = [j for j, is_hidden in enumerate(hidden) if not is_hidden]
        return Waves(problem, fit, appraisal, shown, [flags[j] for j in (*shown, -1)], said, mesh)

    def _obeyed(
        self, answer: RayAnswer, time_ns: np.ndarray, faint: np.ndarray
    ) -> tuple[list[bool], list[bool], list[int]] | None:
        """Which interfaces are still faint and which have no row, given the operator's word, and their flags.
        None if the fit lacks one that was seeded."""
        seeded, rejected = (
            np.abs(time_ns - np.array(given_ns)[:, None]) < self.rays.resolution_ns
            for given_ns in (answer.seeded_ns, answer.rejected_ns)
        )
        if not seeded.any(axis=1).all():
            return None
        seeded[:, 0] &= ~seeded[:, 1:].any(axis=1)
        faint = faint & ~seeded.any(axis=0)
        # A rejection shows on the layer that it lengthens.
        obeyed = seeded.any(axis=0) | np.append(False, rejected.any(axis=0) & ~faint)[:-1]
        return faint.tolist(), (faint | rejected.any(axis=0)).tolist(), (obeyed * int(Flag.SEEDED)).tolist()

"""The travel-time methods at one place across the lane: track, then solve the layers from the top."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from processing.arrays import Bools1, Doubles1, Doubles2
from processing.compiled import kernel
from processing.rays import velocities
from processing.rays.gather import Event, Gather, Gatherer
from processing.rays.paths import under_air
from processing.rays.primaries import could_be_primary, is_side_lobe
from processing.rays.reflectors import TRIALS, Reflector, Scanner
from processing.rays.tracker import Track, Tracker
from processing.settings import ChainSettings
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import USUAL_LOSS_S_PER_M, Ground
from processing.survey.result_arrays import LayerRows
from processing.survey.results import LAYER, Flag, blank, repeated
from processing.traces.band import Band
from processing.traces.levelling import Levelling
from processing.traces.scale import is_raised
from processing.traces.stations import Station

MM_PER_NS = 500 * LIGHT_M_PER_NS  # of depth in air, per two-way time
START_MARGIN = 0.3  # a new layer's semblance must close this share of the way from min_semblance to 1
RETRY_STATIONS = 4  # an event that made no layer is tried again this often

# Allowances for what rays cannot know: relative permittivity, and time. docs/accuracy.md has their coverage.
MODEL_SD, TIME_SD_NS = 0.04, 0.08
# Reflections closer than this many resolutions pull at each other, or at the ground wave.
OVERLAP, OVERLAP_WIDENING = 1.4, 2.0
# What we allow each other method on top of that.
METHOD_SD = {"ground-wave": 0.03, "dix": 0.1, "interface-matching": 0.04, "ray-modelling": 0.04}
ASSUMED_SD = 0.35  # of a permittivity taken from the layer above


# As plain numbers, which are ten times as quick to combine.
_COASTING, _SEEDED, _THIN = int(Flag.COASTING), int(Flag.SEEDED), int(Flag.THIN_LAYER)
_ASSUMED = int(Flag.ASSUMED_PERMITTIVITY)


@dataclass(slots=True, eq=False)
class Layer:
    event: Event
    reflector: Reflector | None  # None: tracked, but too weak to give a number
    flags: int


@dataclass(eq=False)
class RayAnswer:
    gather: Gather | None
    solve: Callable[[], list[Layer]]  # the waveform fit seldom needs them
    seeded_ns: list[float]  # where the operator says there is an interface, and where there is none
    rejected_ns: list[float]

    @functools.cached_property
    def layers(self) -> list[Layer]:
        return self.solve()

    @property
    def reflectors(self) -> list[Reflector]:
        return [layer.reflector for layer in self.layers if layer.reflector]


class RaySolver:
    def __init__(self, geometry: Geometry, band: Band, levelling: Levelling, settings: ChainSettings) -> None:
        self._settings, self._gap_mm, self._shielding = settings, geometry.gap_mm, levelling.shielding
        self._gatherer = Gatherer(geometry, band, levelling)
        # From the air, moveout says too little: the rays then only start and appraise the waveform fit.
        self._raised, self._skid_mm = is_raised(geometry, levelling.scale), geometry.skid_mm
        if self._raised:
            geometry = replace(geometry, antenna_height_m=0.0, skid_mm=0.0)
        self._scanner = Scanner(geometry, band.fine_dt_ns, levelling.shielding)
        self.resolution_ns = self._gatherer.resolution_ns
        self._tracker = Tracker(self.resolution_ns)
        self.zero_ns = band.start_ns + levelling.zero_ns  # from the trace's first sample
        self._seeds_m = np.array([(s.chainage_m, s.chainage_m + s.length_m) for s in settings.seeds])

    def solve(self, station: Station) -> RayAnswer:
        gather = self._gatherer.gather(station)
        if station.surface is not None:
            self._gap_mm = station.surface.gap_mm
        # The waveform fit asks for the layers only now and then, so reflections are followed only then too.
        tracks = None if gather and not self._settings.seeds else self._tracks(station, gather)

        def layers() -> list[Layer]:
            if gather is None or self._raised:
                return []
            return self._layers(gather, self._tracks(station, gather) if tracks is None else tracks)

        seeded_ns = [t.event.time_ns for t in tracks or () if t.seed is not None and not t.rejected]
        return RayAnswer(gather, layers, seeded_ns, [t.event.time_ns for t in tracks or () if t.rejected])

    def _tracks(self, station: Station, gather: Gather | None) -> list[Track]:
        tracks = self._tracker.update(
            station.centre_m, self._gatherer.events(station, gather) if gather else []
        )
        return self._tracker.obey(self._seeds_at(station)) if self._settings.seeds else tracks

    def starts(self, answer: RayAnswer) -> list[Ground]:
        """For the waveform fit: the answer, and in case that misleads, the ground wave's half-space."""
        assert answer.gather is not None
        uniform = Ground.uniform(answer.gather.ground_wave_permittivity, self._gap_mm, self._shielding)
        if not (reflectors := answer.reflectors):
            return [uniform]
        depth_m, slope, index = reflectors[-1].interfaces.astype(float).T
        # The last reflection's polarity hints at what lies below it.
        permittivity = np.append(index[1:] ** 2, index[-1] ** 2 * 1.5 ** -reflectors[-1].polarity)
        loss = np.full(len(permittivity), USUAL_LOSS_S_PER_M)
        thickness_mm = np.diff(depth_m) * 1e3
        return [Ground(thickness_mm, permittivity, loss, slope[1:], self._gap_mm, self._shielding), uniform]

    def appraise(self, gather: Gather, planes: np.ndarray, gap_mm: float) -> np.ndarray:
        """[2, layer] for any ground: each reflection's time at the nearest offset, and its semblance."""
        interfaces = under_air(planes, (gap_mm + self._skid_mm) / 1e3) if self._raised else planes
        return self._scanner.appraise(gather, interfaces, len(planes) - 1)

    def rows(self, station: Station, answer: RayAnswer) -> np.ndarray:
        """[scan, layer] of LAYER. Permittivity is the station's; each scan has its own times and depths."""
        scans, count = len(station.chainage_m), len(answer.layers)
        if not count or answer.gather is None:
            return blank(LAYER, (scans, 0))
        rows = repeated(np.array(self._station_rows(answer.gather, answer.layers), LAYER), scans)
        shift_ns = self._gatherer.scan_shifts_ns(station, answer.gather, [one.event for one in answer.layers])
        # A coasting reflection has no time of its own, and one that gave no layer moves no depth.
        seen = [not layer.flags & _COASTING for layer in answer.layers]
        index = [layer.reflector.index if layer.reflector else 0.0 for layer in answer.layers]
        _shift(rows, shift_ns, np.array(seen), np.array(index))
        return rows

    def _station_rows(self, gather: Gather, layers: list[Layer]) -> list[tuple]:
        """In the order of LAYER's fields."""
        nan, top_m, variance_mm2 = math.nan, 0.0, 0.0
        rows: list[tuple] = []
        uniform = nan, nan, nan  # rays see no gradient
        for j, layer in enumerate(layers):
            time_ns = self.zero_ns + layer.event.time_ns
            # Below a layer with no number, the figures are those of both together.
            flags = layer.flags | Flag.UNCERTAIN if j and not layers[j - 1].reflector else layer.flags
            if layer.reflector is None:
                rows.append((nan, 0, *[nan] * 9, time_ns, flags, *uniform))
                continue
            depth_m, slope, index = layer.reflector.interfaces[-1].tolist()
            thickness_mm, top_m = (depth_m - top_m) * 1e3, depth_m
            widening = OVERLAP_WIDENING if flags & _THIN else 1.0
            share_sd = widening * math.hypot(layer.reflector.permittivity_sd, MODEL_SD)
            variance_mm2 += (thickness_mm * share_sd / 2) ** 2
            # A shallow reflection comes in at a slant, so its time says less about its depth.
            slant = math.hypot(1, gather.near_offset_m / (2 * depth_m))
            sd_mm = math.sqrt(variance_mm2 + (widening * TIME_SD_NS * MM_PER_NS / index) ** 2) * slant
            permittivity = nan if flags & _ASSUMED else index**2
            shape = depth_m * 1e3, thickness_mm, math.degrees(math.atan(slope))
            bars = sd_mm, permittivity * share_sd, nan
            seen = layer.reflector.semblance, time_ns
            rows.append((nan, 0, *shape, permittivity, nan, *bars, *seen, flags, *uniform))
        return rows

    def _seeds_at(self, station: Station) -> dict[int, tuple[float, bool]]:
        first_m, last_m = sorted(station.chainage_m[[0, -1]])
        holding = np.flatnonzero((self._seeds_m[:, 0] <= last_m) & (self._seeds_m[:, 1] >= first_m))
        seeds = self._settings.seeds
        return {i: (seeds[i].time_ns - self.zero_ns, seeds[i].reject) for i in holding.tolist()}

    def _layers(self, gather: Gather, tracks: list[Track]) -> list[Layer]:
        layers: list[Layer] = []
        primaries: list[Event] = []
        # Semblance follows the reflections for every method, through its own layers and not the method's.
        followed = above = np.zeros((1, 3), np.float32)
        events = [track.event for track in tracks]
        for track in tracks:
            seeded = track.seed is not None
            if track.rejected or len(layers) == self._settings.max_layers:
                continue
            if not (seeded or could_be_primary(track.event, primaries, gather, self.resolution_ns)):
                continue
            if not seeded and is_side_lobe(track.event, events, self.resolution_ns):
                continue
            flags = seeded * _SEEDED | track.coasting * _COASTING
            if reflector := self._by_semblance(gather, followed, track):
                followed = reflector.interfaces
                earlier_ns = primaries[-1].time_ns if primaries else gather.ground_wave_ns
                primaries.append(track.event)
                if self._settings.method in velocities.BY_METHOD:
                    reflector = self._by_picks(gather, above, track.event, reflector)
                if track.event.time_ns - earlier_ns < OVERLAP * self.resolution_ns:
                    flags |= _THIN
            if reflector:
                if self._settings.method == "ground-wave" and len(above) > 1:
                    flags |= _ASSUMED
                above = reflector.interfaces
                layers.append(Layer(track.event, reflector, flags))
            elif seeded or (track.solves > 1 and track.failures <= RETRY_STATIONS):
                layers.append(Layer(track.event, None, flags | Flag.WEAK_SEMBLANCE))
        return layers

    def _by_semblance(self, gather: Gather, above: np.ndarray, track: Track) -> Reflector | None:
        known = track.seed is not None or (track.solves and track.failures <= RETRY_STATIONS)
        least = self._settings.min_semblance
        reflector = None
        if known or track.failures % RETRY_STATIONS == 0:
            reflector = self._scanner.best(gather, above, track.event, track.index)
        if reflector is None or reflector.semblance < least + (not known) * START_MARGIN * (1 - least):
            track.failures, track.index = track.failures + 1, 0.0
            return None
        track.failures, track.solves, track.index = 0, track.solves + 1, reflector.index
        return reflector

    def _by_picks(
        self, gather: Gather, above: np.ndarray, event: Event, found: Reflector
    ) -> Reflector | None:
        method = self._settings.method
        times_ns = self._scanner.picks_ns(gather, found.interfaces, self._gatherer.centre_ghz)
        picks = velocities.Picks(self._scanner, gather, event, above, times_ns)
        index = velocities.BY_METHOD[method](picks)
        if index is None or not TRIALS[0] <= index <= TRIALS[-1]:
            return None
        interfaces = picks.interfaces(index)
        if interfaces[-1, 0] <= interfaces[-2, 0]:
            return None
        added = ASSUMED_SD if method == "ground-wave" and len(above) > 1 else METHOD_SD[method]
        return replace(found, interfaces=interfaces, permittivity_sd=math.hypot(found.permittivity_sd, added))


@kernel
def _shift(rows: LayerRows, shift_ns: Doubles2, seen: Bools1, index: Doubles1) -> None:
    """Move each scan's rows by how much later it has each reflection."""
    for scan in range(len(rows)):
        top_ns = deeper_mm = 0.0
        for j in range(len(index)):
            row, later_ns = rows[scan, j], shift_ns[scan, j] * seen[j]
            row["time_ns"] += later_ns
            if index[j]:
                thicker_mm = (later_ns - top_ns) * MM_PER_NS / index[j]
                top_ns, deeper_mm = later_ns, deeper_mm + thicker_mm
                row["thickness_mm"] += thicker_mm
                row["depth_mm"] += deeper_mm

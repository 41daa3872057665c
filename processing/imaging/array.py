"""The volume under an array: the chain measures the layers, and the same scans are migrated through them."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from processing.imaging.blocks import Binner, Record
from processing.imaging.grid import Grid
from processing.imaging.kirchhoff import Migration
from processing.imaging.slabs import Slab, slabs
from processing.multi_offset.chain import MultiOffsetChain
from processing.multi_offset.front import FrontEnd, Stretch
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.ground import Ground
from processing.survey.results import ScanResult
from processing.survey.scan import Scan
from processing.traces.scale import scale_of
from processing.traces.stations import Station
from processing.waves.field import LayeredField
from processing.waves.hankel import air_field, air_wavenumber

USUAL_PERMITTIVITY = 7.0  # sizes the grid, and is taken until the layers are measured
_OF_A_MEDIUM = ("permittivity", "moisture_pct", "flags")


class ArrayImager:
    def __init__(
        self,
        radar: Radar,
        settings: ChainSettings,
        first: Sequence[Scan],
        spacing_m: float,
        depth_mm: float | None = None,
    ) -> None:
        """`first` are the survey's first scans, and `spacing_m` is from one to the next."""
        origin_m = first[0].stamp.chainage_m
        radar = replace(radar, scale_on_road=scale_of(first[0].traces, radar.dt_ns))
        settings = radar.suited(settings)
        if radar.scale is None:
            scales = (scale_of(scan.traces, radar.dt_ns) for scan in first)
            radar = replace(radar, scale_on_road=next(filter(None, scales), 1.0))
        self._radar, self._settings = radar, settings
        settings = radar.suited(settings)
        self._places_m = MultiOffsetChain(radar, self._settings).places_m
        self._channels = np.flatnonzero(radar.geometry.offset_m <= settings.max_offset_m)
        self.geometry = radar.geometry.select(self._channels)
        wavelength_m = LIGHT_M_PER_NS / np.sqrt(settings.low_ghz * settings.high_ghz * USUAL_PERMITTIVITY)
        self.grid = Grid.under(self.geometry, float(wavelength_m), origin_m, spacing_m, depth_mm)
        self.binner, self.layers = Binner(self.grid), settings.max_layers

    def slabs(self, stretches: Iterable[tuple[np.ndarray | None, Iterable[Scan]]]) -> Iterator[Slab]:
        """Of a survey, given as each air shot and its scans. A new shot starts a new background."""
        for air, scans in stretches:
            radar = replace(self._radar, air=air)
            front = FrontEnd(radar, self._channels, self._settings)
            records = self._records(MultiOffsetChain(radar, self._settings), front, scans)
            if first := next(records, None):
                migration = Migration(self.geometry, self.grid, front.band.frequency_ghz, self._places_m)
                blocks = self.binner.blocks(itertools.chain([first], records))
                usual = Ground.uniform(USUAL_PERMITTIVITY, self.geometry.gap_mm)
                yield from slabs(
                    blocks, self.geometry, self.grid, migration, _Pulse(front, self._places_m), usual
                )

    def _records(self, chain: MultiOffsetChain, front: FrontEnd, scans: Iterable[Scan]) -> Iterator[Record]:
        results: deque[ScanResult] = deque()
        spectra: deque[np.ndarray | None] = deque()

        def paired(solved: list[ScanResult], levelled: list[Stretch]) -> Iterator[Record]:
            results.extend(solved)
            for stamps, station in levelled:
                spectra.extend([None] * len(stamps) if station is None else _at_stated_height(station, front))
            while results and spectra:
                result, own = results.popleft(), spectra.popleft()
                if own is not None:
                    yield Record(result.stamp, own, self._media(result))

        for scan in scans:
            yield from paired(chain.push(scan), front.push(scan))
        yield from paired(chain.finish(), front.finish())

    def _media(self, result: ScanResult) -> np.ndarray:
        """Each place's layers down to the first that lacks a depth, then the half-space."""
        media = np.full((len(self._places_m), self.layers + 1, 4), np.nan)
        found: dict[float, list[tuple[float, ...]]] = {place_m: [] for place_m in self._places_m}
        for place_m, *row in result.layers[["lateral_m", "depth_mm", *_OF_A_MEDIUM]].tolist():
            found[place_m].append(tuple(row))
        for place_m, *row in result.subgrade[["lateral_m", *_OF_A_MEDIUM]].tolist():
            found[place_m].append((np.nan, *row))
        for own, rows in zip(media, found.values(), strict=True):
            for number, medium in enumerate(rows[: self.layers + 1]):
                if np.isnan(medium[1]):
                    break
                own[number] = medium
                if np.isnan(medium[0]) or number == self.layers:
                    own[number, 0] = np.nan
                    break
        return media


def _at_stated_height(station: Station, front: FrontEnd) -> np.ndarray:
    """Its spectra. A raised array's bounce would otherwise make every echo change along the road."""
    if station.surface is None or front.levelling is None:
        return station.spectra
    geometry, (separation_m, spread_of) = front.geometry, front.geometry.spreads()
    direct = air_field(geometry.to_dipoles(separation_m), front.band.frequency_ghz)[spread_of]
    direct *= front.levelling.wavelet * station.live[:, None]
    ridden_m, stated_m = (
        np.hypot(geometry.offset_m, 2e-3 * (gap_mm + geometry.skid_mm))
        for gap_mm in (station.surface.gap_mm, geometry.gap_mm)
    )
    moved = front.band.delay((stated_m - ridden_m) / LIGHT_M_PER_NS) * (ridden_m / stated_m)[:, None]
    return ((station.spectra - direct) * moved + direct).astype(np.complex64)


class _Pulse:
    """The wavelet with which the layers' field best explains the steady traces around the middle place.

    The air shot's would not do: shielded antennas ring in air. This one gives the time zero and the polarity
    at which the layers image at their own depths.
    """

    def __init__(self, front: FrontEnd, places_m: tuple[float, ...]) -> None:
        assert front.levelling is not None
        self._levelling, self._place = front.levelling, len(places_m) // 2
        self._field = LayeredField(front.geometry, front.band.frequency_ghz)
        off_m = np.abs(front.geometry.midpoint_m - places_m[self._place])
        self._near = off_m <= max(0.45, off_m.min())
        self._nearest = np.abs(front.geometry.midpoint_m[:, None] - places_m).argmin(axis=1)
        # What turns a wavelet into the echo of a mirror at unit distance: a dipole's far field.
        self._mirror = -1j * air_wavenumber(front.band.frequency_ghz) / (4 * np.pi)

    def __call__(self, steady: np.ndarray, grounds: list[Ground]) -> tuple[np.ndarray, np.ndarray]:
        levelling, field, live = self._levelling, self._field, np.asarray(steady.any(axis=1))
        used = live & self._near if (live & self._near).any() else live
        model = field(replace(grounds[self._place], shielding=levelling.shielding))[field.spread_of[used]]
        # Every channel counts alike, so the far ones, which hold mostly reflections, have their say.
        weight = 1 / (np.abs(model) ** 2).sum(axis=1)
        power, overlap = weight @ np.abs(model) ** 2, weight @ (model.conj() * steady[used])
        short = levelling.short_wavelets
        wavelet = short @ np.linalg.solve((short.conj().T * power) @ short, short.conj().T @ overlap)
        direct = np.array(
            [field.half_space(one.gap_mm, _top_permittivity(one), levelling.shielding) for one in grounds]
        )
        pulse = wavelet * self._mirror * (1 + levelling.shielding) ** 2
        return pulse, direct[self._nearest, field.spread_of] * wavelet * live[:, None]


def _top_permittivity(ground: Ground) -> float:
    """What the ground wave feels: the mean of the top 60 mm."""
    return float(np.diff(np.minimum([0, *ground.depth_mm, np.inf], 60)) @ ground.permittivity / 60)

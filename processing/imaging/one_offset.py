"""The volume under channels that lie side by side and share one offset, in a ground of one permittivity."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from processing.errors import ProcessingError
from processing.imaging.blocks import PERMITTIVITY, Binner, Record
from processing.imaging.grid import Grid
from processing.imaging.kirchhoff import Migration
from processing.imaging.slabs import Slab, slabs
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import Ground
from processing.survey.scan import Scan
from processing.velocity.bars import find_bars
from processing.velocity.section import centre_ghz

BAND = (0.3, 2.2)  # of the centre frequency
LEAST_BARS = 3
MOST_COLUMNS = 400


def sound(traces: np.ndarray) -> np.ndarray:
    """Which traces [..., sample] hold a signal. Some makers keep marks in the first two samples."""
    return (np.abs(traces) < 1e16).all(axis=-1) & (traces[..., 3:] != traces[..., 2:3]).any(axis=-1)


@dataclass(frozen=True, eq=False)
class Swath:
    """The antennas, and the first scans of their survey. Those give time zero, the pulse and the velocity."""

    geometry: Geometry
    dt_ns: float
    first: Sequence[Scan]
    ground_share: float = 0.0  # see `find_bars`
    one_antenna: bool = False  # made all the channels, one line after another

    def line(self, channel: int) -> tuple[np.ndarray, np.ndarray]:
        """One channel's sound traces, and their chainages."""
        traces = np.array([scan.traces[channel] for scan in self.first], float)
        kept = sound(traces)
        return traces[kept], np.array([scan.stamp.chainage_m for scan in self.first])[kept]

    def permittivity_from_bars(self) -> tuple[float, int]:
        """The median from the hyperbolae under up to three channels, or NaN, and how many there were."""
        slowness, order = [], np.argsort(self.geometry.midpoint_m)
        for channel in {order[len(order) * quarter // 4] for quarter in (1, 2, 3)}:
            separation_m = float(self.geometry.offset_m[channel])
            try:
                found = find_bars(
                    *self.line(channel), self.dt_ns, separation_m, ground_share=self.ground_share
                )
            except ProcessingError:  # too short, or blank
                continue
            slowness += [bar.fit.unknowns[2] for bar in found.bars]
        enough = len(slowness) >= LEAST_BARS
        return float(np.median(slowness) * LIGHT_M_PER_NS) ** 2 if enough else math.nan, len(slowness)


class SwathImager:
    layers = 0

    def __init__(
        self,
        swath: Swath,
        spacing_m: float,
        permittivity: float,
        measured: bool,
        depth_mm: float | None = None,
    ) -> None:
        """`spacing_m` is from one scan to the next. `measured` is said of the permittivity."""
        self.geometry, self._dt_ns = swath.geometry, swath.dt_ns
        self._permittivity, self._measured = permittivity, measured
        lines = (swath.line(channel)[0] for channel in range(self.geometry.channels))
        usual = {n: np.median(traces, axis=0) for n, traces in enumerate(lines) if len(traces)}
        if not usual:
            raise ProcessingError("the first scans are blank; choose a stretch with --from and --to")
        self.silent = [n for n in range(self.geometry.channels) if n not in usual]
        traces = np.array(list(usual.values()))
        self._centre_ghz = centre_ghz(traces - traces.mean(axis=1, keepdims=True), swath.dt_ns)
        wavelength_m = LIGHT_M_PER_NS / self._centre_ghz / math.sqrt(permittivity)

        places_m = np.unique(self.geometry.midpoint_m.round(4))
        pitch_m = max(float(np.median(np.diff(places_m))), np.ptp(places_m) / MOST_COLUMNS)
        lateral_m = np.linspace(places_m[0], places_m[-1], 1 + round(np.ptp(places_m) / pitch_m))
        origin_m = swath.first[0].stamp.chainage_m
        self.grid = Grid.under(self.geometry, wavelength_m, origin_m, spacing_m, depth_mm, lateral_m)
        self.binner = Binner(self.grid)
        # Channels over half a wavelength apart would alias, so each is then migrated along itself alone.
        self._across_m = math.inf if pitch_m <= wavelength_m / 2 else pitch_m / 2

        self._samples = fft.next_fast_len(len(traces.T) * 3 // 2, real=True)
        frequency_ghz = fft.rfftfreq(self._samples, swath.dt_ns)
        share = frequency_ghz / self._centre_ghz
        self._bins = np.flatnonzero((share >= BAND[0]) & (share <= BAND[1]))
        self._frequency_ghz = frequency_ghz[self._bins]
        if len(self._bins) < 8:
            raise ProcessingError("the traces are under four periods long; record a longer time window")
        self._level(traces, list(usual), swath)

    def _spectra(self, traces: np.ndarray) -> np.ndarray:
        """Less their level, and faded at both ends, so that no step leaks into the band."""
        count = traces.shape[1]
        fade = np.minimum(np.arange(count), np.arange(count)[::-1] / 4) * self._dt_ns * self._centre_ghz * 4
        level = traces - traces[:, count // 2 :].mean(axis=1, keepdims=True)
        return fft.rfft(level * fade.clip(0, 1), self._samples)[:, self._bins]

    def _level(self, usual: np.ndarray, channels: list[int], swath: Swath) -> None:
        """Each channel's direct wave gives its time zero and gain. The pulse has their common spectrum."""
        spectra, period_ns = self._spectra(usual), 1 / self._centre_ghz
        time_ns = np.arange(0, len(usual.T) * self._dt_ns, period_ns / 64)
        to_time = np.exp(2j * np.pi * np.outer(self._frequency_ghz, time_ns))
        analytic = spectra @ to_time
        envelope = np.abs(analytic)
        onset = (envelope >= 0.5 * envelope.max(axis=1, keepdims=True)).argmax(axis=1)
        late = (time_ns - time_ns[onset, None]) / period_ns
        crest = (envelope * (np.abs(late) <= 0.75)).argmax(axis=1)
        # The crest lies as far behind the onset on every channel; a shallow echo may move one channel's.
        crest_ns = time_ns[onset] + np.median(time_ns[crest] - time_ns[onset])
        gate = np.exp(-(((time_ns - crest_ns[:, None]) / period_ns) ** 4))
        sooner = np.exp(2j * np.pi * np.outer(crest_ns, self._frequency_ghz))
        direct = (analytic * gate) @ to_time.conj().T * sooner * time_ns[1] / (self._samples * self._dt_ns)
        size = np.linalg.norm(direct, axis=1, keepdims=True) + 1e-30
        index = 1 + swath.ground_share * (math.sqrt(self._permittivity) - 1)
        direct_ns = self.geometry.offset_m[channels] * index / LIGHT_M_PER_NS
        self._corrections = np.zeros((self.geometry.channels, len(self._bins)), complex)
        self._corrections[channels] = (
            sooner * np.exp(-2j * np.pi * np.outer(direct_ns, self._frequency_ghz)) / size
        )
        self._direct = np.zeros_like(self._corrections)
        self._direct[channels] = direct / sooner * self._corrections[channels]
        if swath.one_antenna:  # a line's own would hold part of the echo of a shallow bar along it
            self._direct[channels] = self._direct[channels].mean(axis=0)
        # Scaled as if the direct wave were a mirror's echo from half a wavelength down.
        self._pulse = (
            np.abs((direct / size).mean(axis=0)) * self.grid.wavelength_m / math.sqrt(self._permittivity)
        )

    def slabs(self, scans: Iterable[Scan]) -> Iterator[Slab]:
        ground = Ground.uniform(self._permittivity, self.geometry.gap_mm)
        migration = Migration(self.geometry, self.grid, self._frequency_ghz, [0.0], self._across_m)
        blocks = self.binner.blocks(self._records(scans))
        for slab in slabs(blocks, self.geometry, self.grid, migration, self._pulse_and_direct, ground):
            yield replace(slab, measured=self._measured)

    def _pulse_and_direct(self, steady: np.ndarray, _: list[Ground]) -> tuple[np.ndarray, np.ndarray]:
        return self._pulse, self._direct * steady.any(axis=1, keepdims=True)

    def _records(self, scans: Iterable[Scan]) -> Iterator[Record]:
        media = np.full((1, 1, 4), np.nan)
        media[..., PERMITTIVITY] = self._permittivity
        for scan in scans:
            traces = np.where(sound(scan.traces)[:, None], scan.traces, 0)
            yield Record(scan.stamp, (self._spectra(traces) * self._corrections).astype(np.complex64), media)

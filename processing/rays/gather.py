"""One place's channels as the ray methods see them: short zero-phase pulses, direct waves gone."""

import math
from dataclasses import dataclass

import numpy as np

from processing.compiled import kernel
from processing.rays.direct import DirectWaves, parabola_peak
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.traces.band import Band
from processing.traces.levelling import Levelling
from processing.traces.stations import Station

# Frequencies weaker than this share of the wavelet's peak are not lifted. A shielded antenna's
# spectrum in the air says less about that on the ground, so its level is higher.
WATER_LEVEL, WATER_LEVEL_PER_SHIELDING = 0.1, 0.6
MAX_TILT_NS_PER_M = 2.4  # about 7 degrees in gravel
NOISE_SDS = 4.5
FAINTEST = 0.04  # of the strongest event
ALIKE = 0.8  # an event's stack against the mean size of its parts; less is an alias of the sparse array


@dataclass(frozen=True, slots=True)
class Event:
    """A reflection at the nearest offset, followed across the lane."""

    time_ns: float  # after time zero, under the place
    tilt_ns_per_m: float  # later to the right
    amplitude: complex  # against the direct waves' source, in 1/m


@dataclass(frozen=True, eq=False)
class Gather:
    traces: np.ndarray  # [channel, sample], analytic
    weight: np.ndarray  # [channel], evens out the offsets; 0 where not live
    near: np.ndarray  # the live channels of the nearest offset
    near_offset_m: float
    ground_wave_permittivity: float
    noise: float  # standard deviation of a sample of the near channels' mean
    residual: np.ndarray  # [channel, frequency], the spectra of `traces`
    compression: np.ndarray  # [frequency], what made them from the station's

    @property
    def ground_wave_ns(self) -> float:
        """When it reaches the nearest offset."""
        return self.near_offset_m * math.sqrt(self.ground_wave_permittivity) / LIGHT_M_PER_NS


class Gatherer:
    def __init__(self, geometry: Geometry, band: Band, levelling: Levelling) -> None:
        self._band, self._spread_of = band, geometry.spreads()[1]
        self._offset_m, self._midpoint_m = geometry.offset_m, geometry.midpoint_m
        # A reflection has the shape of the far field, the wavelet's derivative. Ringing is left out.
        short = levelling.short_wavelets
        wavelet = short @ (short.conj().T @ levelling.wavelet)
        pulse = wavelet * -0.5j * band.frequency_ghz / LIGHT_M_PER_NS
        water = WATER_LEVEL + WATER_LEVEL_PER_SHIELDING * max(levelling.shielding, 0)
        level = np.abs(pulse) ** 2 + (water * np.abs(pulse).max()) ** 2
        taper = np.hanning(len(pulse) + 2)[1:-1] ** 0.7
        shape = taper * np.abs(pulse) ** 2 / level
        self._compression = (taper * pulse.conj() / level / shape.sum()).astype(np.complex64)
        self._noise_gain = float(np.sum(np.abs(self._compression) ** 2))
        self.centre_ghz = band.centre_ghz(shape)
        # How far apart two pulses must be to show as two.
        self.resolution_ns = float(band.window_ns * np.sum(shape**2) / shape.sum() ** 2)
        self._direct = DirectWaves(geometry, band, wavelet * self._compression, levelling.shielding)
        self._last_ns = band.window_ns - levelling.zero_ns - self.resolution_ns
        self._members = np.eye(self._spread_of.max() + 1)[self._spread_of]

    def gather(self, station: Station) -> Gather | None:
        """None where too few channels are live."""
        live = station.live
        counts = live @ self._members
        spreads = np.flatnonzero(counts)
        if len(spreads) < 3:
            return None
        residual = station.stack * self._compression
        permittivity, scale, direct = self._direct.match(residual, live)
        if not scale:
            return None
        residual -= direct
        residual *= 1 / scale
        near = np.flatnonzero(live & (self._spread_of == spreads[0]))
        noise = math.sqrt(float(station.noise[near].sum()) * station.stack_share * self._noise_gain)
        size = np.sqrt(np.vecdot(residual, residual).real @ self._members / np.maximum(counts, 1))
        return Gather(
            self._band.analytic(residual),
            (live / (size[self._spread_of] + 1e-20)).astype(np.float32),
            near,
            float(self._offset_m[near[0]]),
            permittivity,
            noise / len(near) / abs(scale),
            residual,
            self._compression * np.complex64(1 / scale),
        )

    def events(self, gather: Gather) -> list[Event]:
        """Peaks of the envelope, in order of time, each at the tilt that makes it strongest."""
        across_m, dt_ns = self._midpoint_m[gather.near], self._band.fine_dt_ns
        step = 0.3 / (self.centre_ghz * max(float(np.ptp(across_m)), 1e-3))
        reach = int(MAX_TILT_NS_PER_M / step)
        tilts = np.arange(-reach, reach + 1) * step
        stack = np.empty((len(tilts), int(self._last_ns / dt_ns)), np.complex64)
        _slant_stack(gather.traces, gather.near, np.outer(tilts, across_m / dt_ns), stack)
        envelope = np.abs(stack)
        best = envelope.max(axis=0)
        peaks = (best[1:-1] > best[:-2]) & (best[1:-1] >= best[2:]) & (best[1:-1] > NOISE_SDS * gather.noise)
        peaks &= best[1:-1] > FAINTEST * best.max()

        events = []
        for i in (np.flatnonzero(peaks) + 1).tolist():
            column = envelope[:, i].tolist()
            j = column.index(max(column))
            if reach and j in (0, 2 * reach):
                continue  # steeper than any layer
            parts = gather.traces[
                gather.near, np.rint(i + tilts[j] * across_m / dt_ns).astype(int) % len(gather.traces.T)
            ]
            if column[j] * len(parts) < ALIKE * np.abs(parts).sum():
                continue
            tilt = tilts[j] + step * parabola_peak(*column[j - 1 : j + 2]) if reach else 0.0
            shift = parabola_peak(*envelope[j, i - 1 : i + 2].tolist())
            events.append(Event((i + shift) * dt_ns, float(tilt), complex(stack[j, i])))
        return events

    def scan_shifts_ns(self, station: Station, gather: Gather, events: list[Event]) -> np.ndarray:
        """[scan, event]: how much later each scan has each event than the station's stack, by its phase."""
        near = gather.near
        time_ns = np.array([event.time_ns + event.tilt_ns_per_m * self._midpoint_m[near] for event in events])
        phase = np.multiply.outer(time_ns, 2 * np.pi * self._band.frequency_ghz).astype(np.float32)
        steering = (np.cos(phase) + 1j * np.sin(phase)).reshape(len(events), -1).T
        change = (station.spectra[:, near] - station.stack[near]) * gather.compression
        turned = change.reshape(len(change), -1) @ steering / (gather.residual[near].ravel() @ steering)
        return np.angle(1 + turned) / (-2 * np.pi * self.centre_ghz)


@kernel
def _slant_stack(traces: np.ndarray, channels: np.ndarray, shifts: np.ndarray, stack: np.ndarray) -> None:
    """stack[tilt] is the mean of the channels, each read shifts[tilt, channel] samples later."""
    for tilt in range(len(stack)):
        out = stack[tilt].view(np.float32)
        for i in range(len(out)):
            out[i] = 0
        for n in range(len(channels)):
            whole = int(np.floor(shifts[tilt, n]))
            late = np.float32((shifts[tilt, n] - whole) / len(channels))
            early = np.float32(1 / len(channels)) - late
            first = max(-whole, 0)
            source, target = traces[channels[n], first + whole :].view(np.float32), out[2 * first :]
            for i in range(min(len(target), len(source) - 2)):
                target[i] += early * source[i] + late * source[i + 2]

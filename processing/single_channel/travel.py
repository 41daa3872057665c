"""Depths from travel times alone, at permittivities that the user states: one channel with no plate shot."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage, signal

from processing.radar import Radar
from processing.rays.gather import Event
from processing.rays.tracker import MAX_GAP_M, Track, Tracker
from processing.settings import ChainSettings
from processing.single_channel import pulses
from processing.single_channel.rows import Rows, no_rows
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.results import LAYER, SUBGRADE, Flag, Reason, blank, no_remarks, remark
from processing.traces import scale
from processing.traces.stations import power

CLEAR_PERIODS = 1.3  # an echo nearer than this to the direct wave, or to another, is part of it
FAINTEST = 0.004  # of the first arrival
ABOVE_NOISE = 4.0
SLANTS = (0.0, -0.5, 0.5, -1.0, 1.0, -1.5, 1.5, -2.0, 2.0)  # periods that an echo may fall over a station
MIN_SLANT_SCANS = 5
SEARCHED = 1.5  # the best of those stacks holds this much more noise than any one
TIME_SD_PERIODS = 0.15  # pulses change shape on the way, and their envelopes' peaks move


def travel_mm(thickness_mm: np.ndarray, index: np.ndarray, offset_mm: float) -> np.ndarray:
    """Light's path in the time of the echo from below layers [..., layer], at their r.m.s. velocity (Dix)."""
    down_mm = thickness_mm @ index
    return np.sqrt(4 * down_mm**2 + offset_mm**2 * down_mm / (thickness_mm @ (1 / index)))


def thicknesses_mm(light_mm: np.ndarray, index: np.ndarray, offset_mm: float) -> np.ndarray:
    """[scan, layer] that give these paths. NaN for an echo that comes too soon for its velocity."""
    found = np.zeros(light_mm.shape)
    for j in range(light_mm.shape[1]):
        low, high = np.full(len(found), 1e-3), np.maximum(light_mm[:, j], 1.0) / index[j]
        for _ in range(24):
            found[:, j] = (low + high) / 2
            deep = travel_mm(found[:, : j + 1], index[: j + 1], offset_mm) > light_mm[:, j]
            low, high = np.where(deep, low, found[:, j]), np.where(deep, found[:, j], high)
    return np.where(found > 0.1, found, np.nan)


class TravelTimes:
    def __init__(self, radar: Radar, traces: np.ndarray, settings: ChainSettings, lifted: bool) -> None:
        """`traces` are the drive's first, for the band. `lifted` antennas are timed from the surface."""
        self._settings, self._lifted = settings, lifted
        centre_ghz = scale.centre_ghz(traces, radar.dt_ns, settings.single_channel.antenna_ghz)
        self._period_ns = 1 / centre_ghz
        self.band = band = pulses.band_around(centre_ghz, 0.15, 2.8, radar.dt_ns, traces.shape[1])
        # Soft edges, since a sharp one rings, and the direct wave's ringing would be tracked.
        self._taper = pulses.ramp(band.frequency_ghz - 0.15 * centre_ghz, 0.5 * centre_ghz)
        self._taper *= pulses.ramp(band.frequency_ghz[-1] - band.frequency_ghz, 1.3 * centre_ghz)
        self._air = None if radar.air is None else band.spectra(np.asarray(radar.air, float)[0]) * self._taper
        self.offset_mm = 0.0 if lifted else float(radar.geometry.offset_m[0]) * 1e3
        # The tracker's limits are a road radar's. A longer wave sees the same in periods and wavelengths.
        self._scale = max(self._period_ns / 2, 1.0)
        self.station_m = settings.station_m * self._scale
        self._tracker = Tracker(CLEAR_PERIODS)
        self._last_m, self._step_m, self._odometer = np.nan, 0.0, 0.0
        self._why_none = Reason.NO_REFLECTION, np.nan  # and a time, should this station have no track

    def solve(self, chainage_m: np.ndarray, spectra: np.ndarray) -> Iterator[Rows]:
        spectra = spectra * self._taper
        energy = power(spectra)
        live = energy > 0.01 * np.median(energy)
        if not live.any():
            yield no_rows(len(live), Reason.NO_SIGNAL)
            return
        rows = self._rows(chainage_m[live], spectra[live] / np.sqrt(energy.max()), np.sqrt(energy.max()))
        for scan, has_pulse, own in zip(live.cumsum().tolist(), live.tolist(), spectra, strict=True):
            if not has_pulse or (not rows.size and pulses.is_noise(np.abs(self.band.analytic(own)))):
                yield no_rows(1, Reason.NO_SIGNAL)
            elif rows.size:
                yield Rows(rows[scan - 1 : scan], np.empty((1, 0), SUBGRADE), self._too_soon(rows[scan - 1]))
            else:
                yield no_rows(1, *self._why_none)

    def _too_soon(self, rows: np.ndarray) -> np.ndarray:
        """A remark if every echo comes sooner than the stated permittivity allows, and so has no depth."""
        if self._settings.single_channel.permittivity and np.isnan(rows["depth_mm"]).all():
            return remark(Reason.UNEXPLAINED, time_ns=rows["time_ns"][0])
        return no_remarks()

    def _rows(self, chainage_m: np.ndarray, spectra: np.ndarray, unit: float) -> np.ndarray:
        band, period_ns = self.band, self._period_ns
        air = None if self._air is None else self._air / unit
        if self._lifted and air is not None:
            spectra = spectra - air
        first_ns = np.array([self._first_ns(envelope) for envelope in np.abs(band.analytic(spectra))])
        at_ns = float(np.median(first_ns))
        # A horn bounces. On the ground the first arrival changes with the surface, and time zero does not.
        late_ns = (first_ns - at_ns) * self._lifted
        zero_ns = at_ns if self._lifted or air is None else self._first_ns(np.abs(band.analytic(air)))
        spectra = spectra * band.delay(-late_ns)
        tracks = self._follow(float(chainage_m.mean()), spectra, at_ns)

        rows = blank(LAYER, (len(spectra), len(tracks)))
        for track, column in zip(tracks, rows.T, strict=True):
            time_ns = at_ns + track.event.time_ns * period_ns
            column["time_ns"] = time_ns + late_ns
            if not track.coasting:
                traces, later_ns = self._steered(spectra, track.event.tilt_ns_per_m)
                lag_ns, column["semblance"] = self._lags(traces, time_ns)
                column["time_ns"] += later_ns + lag_ns
            column["flags"] = (
                Flag.ASSUMED_PERMITTIVITY
                | Flag.COASTING * track.coasting
                | Flag.SEEDED * (track.seed is not None)
                | Flag.UNCERTAIN * (track.solves < 2 and track.seed is None)
            )
        after_ns = rows["time_ns"] - (zero_ns + late_ns)[:, None]
        self._depths(rows, after_ns * LIGHT_M_PER_NS * 1e3 + self.offset_mm)
        return rows

    def _first_ns(self, envelope: np.ndarray) -> float:
        """The direct wave's time or, under a horn, the surface echo's."""
        at = pulses.first_peak(envelope, 0.05 if self._lifted and self._air is None else 0.3)
        if self._lifted and self._air is None:
            clear = self.band.time_ns > self.band.time_ns[at] + 2 * self._period_ns
            at = pulses.first_peak(envelope * clear, 0.4)
        return pulses.summit(envelope, at) * self.band.fine_dt_ns

    def _lags(self, traces: np.ndarray, time_ns: float) -> tuple[np.ndarray, float]:
        """How much later each scan has an echo than the stack, by its phase, and their semblance."""
        near = traces[:, np.abs(self.band.time_ns - time_ns) < self._period_ns / 2]
        if len(near) < 2 or not near.any():
            return np.zeros(len(near)), np.nan
        stack = near.mean(axis=0)
        phase = np.angle(near @ stack.conj())
        turn = np.angle(np.vdot(stack[:-1], stack[1:])) / self.band.fine_dt_ns  # radians per ns, just here
        usual = 2 * np.pi / self._period_ns
        return -phase / np.clip(turn, usual / 2, 2 * usual), float(power(stack) / power(near).mean())

    def _steered(self, spectra: np.ndarray, slant: float) -> tuple[np.ndarray, np.ndarray]:
        """Traces that level an echo which falls `slant` periods over the station, and their delays."""
        later_ns = slant * self._period_ns * (np.arange(len(spectra)) - (len(spectra) - 1) / 2) / len(spectra)
        return self.band.analytic(spectra * self.band.delay(-later_ns)), later_ns

    def _events(self, spectra: np.ndarray, first_ns: float) -> list[Event]:
        """Echoes in the best stack: time and slant in periods, and size against the first arrival."""
        band, period, count = self.band, self._period_ns / self.band.fine_dt_ns, len(spectra)
        slants = SLANTS if count >= MIN_SLANT_SCANS else (0.0,)
        steered = [self._steered(spectra, slant)[0] for slant in slants]
        envelopes = np.abs([traces.mean(axis=0) for traces in steered])
        envelope = envelopes.max(axis=0)
        first = min(round(first_ns / band.fine_dt_ns), len(envelope) - 1)
        noise = clutter = pulses.noise_power(envelopes[0, first:])
        if count >= MIN_SLANT_SCANS:  # a busy trace has no quiet time, but its neighbours are like it
            noise = min(
                noise, pulses.noise_power(np.diff(steered[0], axis=0)[:, first:]) / (2 * count) * SEARCHED
            )
        least = max(ABOVE_NOISE * np.sqrt(noise), FAINTEST * envelope[first])
        tops, found = signal.find_peaks(envelope, least, distance=max(period, 1), prominence=0)
        # An echo stands well above the troughs beside it; ringing only ripples on its way down.
        before = ndimage.minimum_filter1d(envelope, 2 * round(period) + 1, origin=round(period))
        clear = (found["prominences"] > 0.3 * envelope[tops]) & (envelope[tops] > 1.5 * before[tops])
        tops = tops[clear & (tops > first + CLEAR_PERIODS * period) & (tops < len(envelope) - period)]
        self._why_none = Reason.NO_REFLECTION, np.nan
        if len(tops):
            self._why_none = Reason.FAINT_REFLECTION, float(band.time_ns[tops[envelope[tops].argmax()]])
        events = []
        for top in tops:
            time_ns, best = (
                pulses.summit(envelope, int(top)) * band.fine_dt_ns,
                int(envelopes[:, top].argmax()),
            )
            if not self._lags(steered[best], time_ns)[1] < self._settings.min_semblance:
                size = complex(envelope[top] / envelope[first])
                events.append(Event((time_ns - first_ns) / self._period_ns, slants[best], size))
        # Among clutter, only the strongest echoes count, allowing for their spreading.
        reach = [abs(event.amplitude) * event.time_ns for event in events]
        return [
            event
            for event, own in zip(events, reach, strict=True)
            if abs(event.amplitude) * envelope[first] > ABOVE_NOISE * np.sqrt(clutter)
            or own > 0.7 * max(reach)
        ]

    def _follow(self, chainage_m: float, spectra: np.ndarray, first_ns: float) -> list[Track]:
        """The tracks that are layers here, in order of time."""
        step_m = abs(chainage_m - self._last_m) / self._scale
        sparse = step_m < 3 * self._step_m or not self._step_m  # scans far apart are no gap in the road
        if np.isfinite(step_m):
            self._odometer += min(step_m, MAX_GAP_M / 4) if sparse else step_m
            self._step_m = step_m
        self._last_m = chainage_m
        self._tracker.update(self._odometer, self._events(spectra, first_ns))
        tracks = self._tracker.obey(
            {
                number: ((seed.time_ns - first_ns) / self._period_ns, seed.reject)
                for number, seed in enumerate(self._settings.seeds)
                if -self.station_m / 2 <= chainage_m - seed.chainage_m <= seed.length_m
            }
        )
        if any(track.rejected for track in tracks):
            self._why_none = Reason.UNEXPLAINED, np.nan
        layers: list[Track] = []
        for track in tracks:
            if track.seed is None and _shadowed(track.event, [above.event for above in layers]):
                track.solves = 0
            elif not track.rejected:
                track.solves += not track.coasting
                layers.append(track)
        # An operator's word first, then a track that has lasted, then a strong one.
        layers.sort(key=lambda t: (t.seed is None, -min(t.solves, 3), -abs(t.event.amplitude)))
        return sorted(layers[: self._settings.max_layers], key=lambda track: track.event.time_ns)

    def _depths(self, rows: np.ndarray, light_mm: np.ndarray) -> None:
        own, layers = self._settings.single_channel, rows.shape[1]
        if not own.permittivity:
            rows["flags"] |= np.uint32(Flag.UNCERTAIN)
            return
        permittivity = np.array(own.permittivity)[np.minimum(np.arange(layers), len(own.permittivity) - 1)]
        index, share_sd = np.sqrt(permittivity), own.permittivity_sd_pct / 100
        late_mm = TIME_SD_PERIODS * self._period_ns * LIGHT_M_PER_NS * 1e3
        if self._air is None and layers:  # the first arrival is somewhere between the air and ground waves
            late_mm = float(np.hypot(late_mm, self.offset_mm * (index[0] - 1) / 2))
        thickness_mm, later_mm, faster_mm = (
            thicknesses_mm(light_mm + extra_mm, index * factor, self.offset_mm)
            for extra_mm, factor in ((0, 1), (late_mm, 1), (0, (1 + share_sd) ** -0.5))
        )
        depth_mm, later_mm, faster_mm = (
            np.nancumsum(mm, axis=1) for mm in (thickness_mm, later_mm, faster_mm)
        )
        depth_mm[np.isnan(thickness_mm)] = np.nan
        rows["depth_mm"], rows["thickness_mm"] = depth_mm, thickness_mm
        rows["depth_sd_mm"] = np.hypot(later_mm - depth_mm, faster_mm - depth_mm)
        rows["permittivity"], rows["permittivity_sd"] = permittivity, permittivity * share_sd
        rows["flags"] |= np.isnan(depth_mm) * np.uint32(Flag.UNCERTAIN)


def _shadowed(event: Event, above: list[Event]) -> bool:
    """Whether an echo is lost in an earlier one's wake, or has the time and the size of a multiple."""
    size = abs(event.amplitude)
    for one in above:
        if size * event.time_ns < 0.1 * abs(one.amplitude) * one.time_ns:
            return True
        for other in above:
            timely = abs(one.time_ns + other.time_ns - event.time_ns) < 0.5
            if timely and size < 0.2 * min(abs(one.amplitude), abs(other.amplitude)):
                return True
    return False

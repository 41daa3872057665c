"""What the air and plate shots say about a horn, and scans reduced to the road's echo by them.

The air shot is the antennas' own coupling; the plate shot less that is the pulse (Lau, Scullion and Chan,
step 1). Each echo is cut out, timed from its own surface reflection and scaled to the plate's range.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from processing.errors import ProcessingError
from processing.peaks import crest
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.single_channel import pulses
from processing.single_channel.plate_alone import ECHO_PERIODS, PlateAlone
from processing.single_channel.pulses import CLEAR_PERIODS, ramp
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.traces import scale
from processing.traces.stations import power

LEAD_PERIODS = 2.5  # kept before the surface reflection
NOISE_ALLOWANCE = 1.4  # a residual up to this much more than the noise is noise
FAINTEST_FREQUENCY = 0.08  # of the pulse's strongest
PADDING = 1.35  # room for the model's late multiples, which would wrap round onto the surface
SURFACE = (0.1, 0.727)  # reflection coefficients of a road, up to permittivity 40; more is metal or water
# A wide horn's echo does not quite weaken as one over the range. This share of that correction is in doubt.
SPREADING_SD_SHARE = 0.3
CUT_SD_SHARE = 0.005  # of the plate's echo: its own faint tails, lost when it is cut out of clutter
HEIGHTS_M = (0.1, 2.0)
SAME_HEIGHT_M = 0.06


@dataclass(frozen=True, eq=False)
class Echoes:
    """Scans as the road returned them."""

    spectra: np.ndarray  # [scan, frequency], with the surface at time zero
    surface_ns: np.ndarray  # [scan], from the trace's first sample
    height_m: np.ndarray  # [scan]

    def __getitem__(self, scans: slice | np.ndarray) -> "Echoes":
        return Echoes(self.spectra[scans], self.surface_ns[scans], self.height_m[scans])


class Horn:
    def __init__(self, radar: Radar, settings: ChainSettings) -> None:
        """`radar` has a plate shot. A height under the least for a horn counts as not given."""
        geometry, dt_ns, plate = radar.geometry, radar.dt_ns, np.asarray(radar.plate, float)[0]
        air = None if radar.air is None else np.asarray(radar.air, float)[0]
        self.offset_m = float(geometry.offset_m[0])
        self.separation_m = np.abs(geometry.rx_m - geometry.tx_m)[0]
        self._stated_m = geometry.antenna_height_m if geometry.antenna_height_m >= HEIGHTS_M[0] else None
        if air is not None and np.array_equal(air, plate):
            raise ProcessingError("the air and plate shots are the same; take the plate shot over metal")
        self.centre_ghz = scale.centre_ghz(
            (plate if air is None else plate - air)[None], dt_ns, settings.single_channel.antenna_ghz
        )
        self.period_ns = 1 / self.centre_ghz
        self.band = band = pulses.band_around(self.centre_ghz, 0.1, 2.8, dt_ns, len(plate))
        self._taper = ramp(band.frequency_ghz[-1] - band.frequency_ghz, 0.4 * self.centre_ghz)

        click = np.abs(band.analytic(band.spectra(np.eye(1, len(plate), len(plate) // 2)[0]) * self._taper))
        variance = pulses.white_variance(plate, dt_ns, band.frequency_ghz[-1])
        self._white_power = variance * float(click @ click) * band.fine_dt_ns / dt_ns
        self.clutter_share = 0.0  # of the plate's echo, that may be the horn's ringing or its mount's echoes
        shot = band.spectra(plate).astype(complex) * self._taper
        echo = self._part(shot, None if air is None else band.spectra(air).astype(complex) * self._taper)
        self.plate_range_m = self.offset_m + LIGHT_M_PER_NS * (self._plate_ns - self._direct_ns)
        self._frame(echo, settings.window_ns)
        self.height_sd_share, self.height_assumed, self._anchored = 0.02, False, False
        if self._stated_m is None and not HEIGHTS_M[0] <= self.height_at(self.plate_range_m) <= HEIGHTS_M[1]:
            raise ProcessingError(
                "the plate shot does not show the antennas' height; state it, with --height-m"
            )

    def range_at(self, height_m: np.ndarray | float) -> np.ndarray:
        """The path from one antenna to the other by way of the surface."""
        return np.hypot(2 * height_m, self.offset_m)

    def height_at(self, range_m: np.ndarray | float) -> np.ndarray:
        return np.sqrt(np.maximum(np.square(range_m) - self.offset_m**2, 0.01)) / 2

    def delay(self, time_ns: np.ndarray | float) -> np.ndarray:
        return np.exp(np.multiply.outer(time_ns, -2j * np.pi * self.frequency_ghz))

    def echoes(self, spectra: np.ndarray) -> tuple[Echoes, np.ndarray]:
        """Scans' spectra [scan, frequency] of the band as echoes, and which of them show a road's surface."""
        levelled, late_ns, usable = self._without_coupling(spectra * self._taper)
        cross = levelled * self._template.conj()
        matched = self.band.analytic(cross / np.abs(cross).max(initial=1e-300)) * self._after_direct
        step_ns, half = self.band.fine_dt_ns, round(self.period_ns / 2 / self.band.fine_dt_ns)
        start_ns = np.empty(len(cross))
        least = min(
            0.4 + 5 * self.clutter_share, 1.0
        )  # a road's surface returns about 0.4 of the plate's echo
        for scan, trace in enumerate(matched):
            first = max(pulses.first_peak(np.abs(trace), least) - half, 0)
            start_ns[scan] = (first + trace.real[first : first + 2 * half + 1].argmax()) * step_ns
        surface_ns = crest(cross, self.band.frequency_ghz, start_ns)
        beyond_m = LIGHT_M_PER_NS * (surface_ns - self._plate_ns)

        cut = self._cut(levelled, surface_ns)
        size = (cut @ self.pulse.conj()).real / self.energy
        usable &= size > SURFACE[0] / 3
        if usable.any() and not self._anchored:
            self._anchor(float(np.median(beyond_m[usable])))
        range_m = self.plate_range_m + beyond_m
        spreading = range_m / self.plate_range_m
        most = (size + self.clutter_share) * spreading
        most *= np.exp(2 * SPREADING_SD_SHARE * np.abs(np.log(np.maximum(spreading, 0.01))))
        usable &= (size * spreading > SURFACE[0]) & (most < SURFACE[1])
        usable &= self.height_at(range_m) < 1.5 * HEIGHTS_M[1]
        # The echo that the antennas send down again. It goes the same way twice, so it is the echo's square.
        cut -= cut**2 * self._rebound * self.delay(beyond_m / LIGHT_M_PER_NS)
        return Echoes(cut * spreading[:, None], surface_ns + late_ns, self.height_at(range_m)), usable

    def noise(self, spectra: np.ndarray) -> float:
        """The variance of one real number of a spectrum, in the part of the band where the pulse is."""
        return pulses.noise_power(spectra @ self._listen) / 2

    def beyond_noise(self, residual: np.ndarray, variance: float) -> np.ndarray:
        """The energy of residuals [..., frequency] that is not noise, where the pulse is strong."""
        weight = np.minimum(np.abs(self.pulse) / (0.5 * np.abs(self.pulse).max()), 1)
        noise = 2 * variance * (weight @ weight) / PADDING
        return np.maximum(power(residual * weight) - NOISE_ALLOWANCE * noise, 0.0)

    def hidden_share(self, time_ns: np.ndarray) -> np.ndarray:
        """The clutter left in scans at these times, as a share of the plate's echo, which hid it."""
        after_periods = (time_ns - self._plate_ns) / self.period_ns
        return self.clutter_share * (
            (after_periods > -CLEAR_PERIODS - 1) & (after_periods < ECHO_PERIODS + 1)
        )

    def _noise_power(self, analytic: np.ndarray) -> float:
        """Of the random noise in a shot, or in the difference of two, however much else it holds."""
        return min(pulses.noise_power(analytic), 4 * self._white_power)

    def _likelihood(self, time_ns: np.ndarray) -> np.ndarray:
        """Of the plate's echo at each time. A stated height only hints: the plate may lie at another."""
        if self._stated_m is None:
            return np.ones(len(time_ns))
        range_m = self.offset_m + LIGHT_M_PER_NS * (time_ns - self._direct_ns)
        return 0.3 + np.exp(-0.5 * ((range_m / self.range_at(self._stated_m) - 1) / 0.3) ** 2)

    def _part(self, plate: np.ndarray, air: np.ndarray | None) -> np.ndarray:
        """Tell the coupling from the plate's echo, and return the echo."""
        band, period_ns, time_ns = self.band, self.period_ns, self.band.time_ns
        envelope = np.abs(band.analytic(plate if air is None else air))
        at = pulses.first_peak(envelope, 0.05 if air is None else 0.5)
        self._direct_ns = pulses.summit(envelope, at) * band.fine_dt_ns
        self._direct_gate = ramp(self._direct_ns + period_ns - time_ns, period_ns)
        self._direct_gate *= ramp(time_ns - self._direct_ns + 3 * period_ns, period_ns)
        self._after_direct = ramp(time_ns - self._direct_ns - period_ns / 2, period_ns / 2)
        self._drifts, self.air_share = False, 0.0  # how much of the air shot's noise every scan inherits
        if air is None:
            alone = PlateAlone(band.analytic(plate), band.fine_dt_ns / period_ns, self._direct_ns / period_ns)
            later, at = alone.echo(self._likelihood(time_ns))
        else:
            self._coupling = self._repeatable(air, plate)
            self._drifts = envelope.max() ** 2 > 1e3 * self._noise_power(envelope)
            levelled, _, alike = self._without_coupling(plate[None])
            echo, later = levelled[0], np.abs(band.analytic(levelled[0]))
            if later.argmax() * band.fine_dt_ns < self._direct_ns + CLEAR_PERIODS * period_ns:
                # So low a horn's echo lies on its direct wave, and would pass for drift.
                self._drifts, echo = False, plate - self._coupling
                later = np.abs(band.analytic(echo))
            elif not alike[0]:
                raise ProcessingError(
                    "the air and plate shots begin with different direct waves; take both with the same "
                    "antenna and settings"
                )
            at = int(later.argmax())
        self._plate_ns = pulses.summit(later, at) * band.fine_dt_ns
        if (
            later[at] ** 2 < 400 * self._noise_power(later)
            or (air is not None and later[at] ** 2 < 25 * pulses.noise_power(later))
            or later[at] < 0.003 * envelope.max()
            or self._plate_ns < self._direct_ns + period_ns / 2
        ):
            raise ProcessingError("the plate shot holds no echo; check that it was taken over metal")
        if air is None:
            coupling, self.clutter_share = alone.coupling(
                self._plate_ns / period_ns, self._noise_power(envelope)
            )
            self._coupling = band.from_analytic(coupling).astype(complex)
            self._drifts, echo = True, plate - self._coupling
        return echo

    def _repeatable(self, air: np.ndarray, plate: np.ndarray) -> np.ndarray:
        """The air shot's pulse, and its faint tail at those frequencies where the plate shot has it too."""
        band, pulse = self.band, self._trimmed(air, self._direct_ns)
        traces = band.analytic(np.array([air, plate]))
        apart = np.abs(traces[1] - traces[0]) ** 2
        loud = (apart > 12 * pulses.noise_power(np.sqrt(apart))) | (
            np.abs(band.analytic(pulse)) > 0.01 * np.abs(traces[0]).max()
        )
        quiet = ~ndimage.maximum_filter1d(loud, round(2 * self.period_ns / band.fine_dt_ns))
        ours, theirs = band.from_analytic(traces * quiet).astype(complex)
        shared, whole = (ndimage.uniform_filter1d((ours * x.conj()).real, 15) for x in (theirs, ours))
        share = np.clip(2 * shared / (whole + 1e-300) - 0.7, 0, 1)
        self.air_share = float(np.average(share, weights=np.abs(pulse) ** 2))
        return pulse + share * (air - pulse)

    def _trimmed(self, shot: np.ndarray, peak_ns: float, end_ns: float = np.inf) -> np.ndarray:
        """A shot up to where it sinks into its own noise, which every scan would inherit."""
        trace, time_ns = self.band.analytic(shot), self.band.time_ns
        loud = np.abs(trace) ** 2 > max(12 * self._noise_power(trace), 1e-7 * np.abs(trace).max() ** 2)
        loud &= time_ns < self.band.window_ns - self.period_ns
        last_ns = max(time_ns[loud].max(initial=0), peak_ns + self.period_ns) + self.period_ns / 2
        kept = trace * ramp(last_ns + self.period_ns - time_ns, self.period_ns)
        kept *= ramp(end_ns - time_ns, self.period_ns / 2)
        return self.band.from_analytic(kept).astype(complex)

    def _frame(self, echo: np.ndarray, window_ns: float) -> None:
        """Choose the times and frequencies that are fitted, and find the pulse and its rebound there."""
        band, period_ns = self.band, self.period_ns
        self.lead_ns = LEAD_PERIODS * period_ns
        self.span_ns = min(band.window_ns - self._plate_ns, window_ns, 60 * period_ns)
        if self.span_ns < 3 * period_ns:
            raise ProcessingError("the traces end right after the plate's echo; record longer ones")
        whole_ns = PADDING * (self.lead_ns + self.span_ns)
        grid_ghz = np.arange(np.ceil(band.frequency_ghz[0] * whole_ns), band.frequency_ghz[-1] * whole_ns)
        grid_ghz /= whole_ns
        strength = np.interp(grid_ghz, band.frequency_ghz, np.abs(echo))
        kept = np.flatnonzero(strength > FAINTEST_FREQUENCY * strength.max())
        self.frequency_ghz = grid_ghz[kept[0] : kept[-1] + 1]
        self._transform = self.delay(band.time_ns) / band.fine_samples

        # The rebound has gone the plate's range again. Under a very low horn it cannot be told from the echo.
        again_ns = self.plate_range_m / LIGHT_M_PER_NS
        apart = again_ns > 2 * CLEAR_PERIODS * period_ns
        first = self._trimmed(
            echo, self._plate_ns, self._plate_ns + again_ns - 1.3 * period_ns if apart else np.inf
        )
        rest = self._trimmed(echo, self._plate_ns) - first
        self._template = first * band.delay(np.array(-self._plate_ns))
        self.pulse, again, whole = self._cut(np.array([first, rest, echo]), np.full(3, self._plate_ns))
        self.energy = float(power(self.pulse))
        square = self.pulse**2
        self._rebound = again * square.conj() / (np.abs(square) ** 2 + 1e-4 * np.abs(square).max() ** 2)

        quiet_ns = np.arange(-period_ns, self.span_ns - 2 * period_ns, period_ns / 3)
        self._listen = (self.delay(-quiet_ns) * np.abs(self.pulse)).T / np.sqrt(self.energy)
        self.plate_noise = self.noise(whole)
        if self.clutter_share:  # what the echo hides is an error in every scan, as an air shot's noise is
            self.plate_noise = (self.clutter_share**2 / 2 + CUT_SD_SHARE**2) * self.energy
            self.air_share = 1.0

    def _cut(self, spectra: np.ndarray, surface_ns: np.ndarray) -> np.ndarray:
        after_ns = self.band.time_ns - surface_ns[:, None]
        gate = ramp(after_ns + self.lead_ns, self.period_ns) * ramp(self.span_ns - after_ns, self.period_ns)
        return (self.band.analytic(spectra) * gate) @ self._transform * self.delay(-surface_ns)

    def _without_coupling(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Undo each scan's drift in gain and time, which its direct wave shows, and subtract that wave.

        Also how late each scan was, and whether its direct wave is the air shot's at all.
        """
        band, late_ns = self.band, np.zeros(len(spectra))
        if not self._drifts:
            return spectra - self._coupling, late_ns, np.ones(len(spectra), bool)
        slope = -2j * np.pi * band.frequency_ghz * self._coupling
        shapes = (band.analytic(np.array([self._coupling, slope])) * self._direct_gate).view(float)
        reading = np.linalg.pinv(shapes)
        # The plate's echo may be the stronger, so only lags of a few periods are tried.
        direct = band.from_analytic(shapes[0].view(complex))
        lags_ns = np.arange(-24, 25) * self.period_ns / 16
        late_ns = lags_ns[((spectra * direct.conj()) @ band.delay(-lags_ns).T).real.argmax(axis=1)]
        for _ in range(3):
            early = (band.analytic(spectra * band.delay(-late_ns)) * self._direct_gate).view(float)
            gain, shift = (early @ reading).T
            alike = gain**2 * (shapes[0] @ shapes[0]) > 0.8 * np.vecdot(early, early)
            alike &= (gain > 0.02) & (gain < 50)
            gain[~alike] = 1
            late_ns = late_ns + alike * shift / gain
        return spectra * band.delay(-late_ns) / gain[:, None] - self._coupling, late_ns, alike

    def _anchor(self, beyond_m: float) -> None:
        """Settle the height, given how much further the drive's first echoes have come than the plate's.

        The direct wave gives it, unless that fits the stated height at neither the plate nor the road:
        a horn's direct wave need not take the straight path (Cao, Guzina and Labuz 2008, section 6.2).
        """
        self._anchored = True
        if self._stated_m is None:
            self.height_sd_share, self.height_assumed = 0.25, True
            return
        heights_m = self.height_at(self.plate_range_m + np.array([0, beyond_m]))
        if np.abs(heights_m - self._stated_m).min() > SAME_HEIGHT_M:
            self.plate_range_m = max(float(self.range_at(self._stated_m)) - beyond_m, self.offset_m + 0.05)
            self.height_sd_share = 0.1

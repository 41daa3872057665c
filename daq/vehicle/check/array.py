"""Acceptance tests of an array. They use only what every ArrayDriver offers, with the antennas lifted."""

import dataclasses
import time
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
import scipy.fft
from pydantic import BaseModel, ConfigDict, Field

from daq.vehicle.check.report import Measurement, Outcome, attempt
from daq.vehicle.live.sampling import sampling_of, to_traces
from drivers import ArrayDriver, ArraySettings, DeviceError, Frame, Sampling, Trigger
from drivers.clock import clock_error_pct
from processing.peaks import parabola_peak
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.traces.demodulation import Demodulator

_PROTOCOL_SCANS, _PROTOCOL_INTERVAL_S = 100, 0.005
_SIGNAL_SCANS = 100
_WINDOW_NS = 32.0  # holds the air wave of the widest array
_UPSAMPLING = 16
_ZERO_NS = (1.0, 2.0, 8.0)  # the earliest, best and latest place for time zero in a trace that wraps round


class ArrayLimits(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    version: Literal[1] = 1
    speed_kmh: float = Field(default=100.0, ge=1, le=1000)  # with the scan spacing, the rate to sustain
    max_trigger_error_us: float = Field(default=100.0, gt=0)
    max_clock_error_pct: float = Field(default=2.0, gt=0)  # of a free-running radar
    min_snr_db: float = Field(default=30.0, ge=0, le=150)
    max_jitter_ps: float = Field(default=5.0, gt=0)
    max_drift_ps: float = Field(default=20.0, gt=0)
    max_gain_drift_pct: float = Field(default=2.0, gt=0)
    max_arrival_error_ns: float = Field(default=0.25, gt=0)


class ArrayAcceptance:
    """The rate test lasts `seconds`, and so does the series of air shots that the last four tests share."""

    def __init__(
        self,
        array: ArrayDriver,
        geometry: Geometry,
        settings: ArraySettings,
        spacing_m: float,
        limits: ArrayLimits,
        seconds: float,
    ) -> None:
        self._array, self._geometry, self._settings = array, geometry, settings
        self._limits, self._seconds = limits, seconds
        self._scans_per_s = limits.speed_kmh / 3.6 / spacing_m
        self._shots: _Shots | None = None
        self._sampling = sampling_of(array)
        self._free_running = bool(self._sampling and self._sampling.free_running)

    def run(self) -> Iterator[Outcome]:
        yield attempt("protocol", self._protocol)
        yield attempt("sustained rate", self._rate)
        yield attempt("signal to noise", self._signal_to_noise)
        yield attempt("timing jitter", self._jitter)
        yield attempt("drift", self._drift)
        yield attempt("channel map", self._channel_map)

    def _protocol(self) -> Iterator[Measurement]:
        array, channels = self._array, self._geometry.channels
        yield Measurement(
            "channels", array.identity.channels, "", channels, channels, "Is it the array named?"
        )
        before = dataclasses.replace(array.counts)
        seen: list[tuple[int, float]] = []
        triggered = self._scan(
            _PROTOCOL_SCANS, _PROTOCOL_INTERVAL_S, lambda f: seen.append((f.number, f.clock_s))
        )
        number, clock_s = np.array(seen).T
        yield Measurement("scans counted at stop", triggered, "", _PROTOCOL_SCANS, _PROTOCOL_SCANS)
        astray = len(set(number) ^ set(range(_PROTOCOL_SCANS))) + int((np.diff(number) <= 0).sum())
        yield Measurement("scans missing or out of order", astray, most=0)
        for name in ("bad_frames", "repeated_frames", "skipped_bytes"):
            count = getattr(array.counts, name) - getattr(before, name)
            yield Measurement(name.replace("_", " "), count, most=0, note="Check the cable.")
        if not self._free_running:
            error_us = 1e6 * np.ptp(clock_s - number * _PROTOCOL_INTERVAL_S)
            yield Measurement("trigger error", error_us, "us", most=self._limits.max_trigger_error_us)

    def _rate(self) -> Iterator[Measurement]:
        needed = self._scans_per_s
        fastest = self._array.configure(self._settings)
        yield Measurement("rate the settings allow", fastest, "scans/s", needed, note="Average less.")
        scans, times_s = max(20, round(needed * self._seconds)), []
        self._scan(scans, 1 / needed, lambda frame: times_s.append((frame.clock_s, time.perf_counter())))
        yield Measurement("scans lost", scans - len(times_s), most=0)
        # A deep queue hides a slow link for a while, so the arrivals are timed too.
        clock_s, arrival_s = zip(*times_s, strict=True)
        delivered = (len(times_s) - 1) / ((arrival_s[-1] - arrival_s[0]) or np.nan)
        yield Measurement(
            "rate delivered", delivered, "scans/s", 0.95 * needed, note="The link or host is slow."
        )
        if self._free_running:  # its times come from the clock rate that it was told, and so do depths
            most, note = self._limits.max_clock_error_pct, "Check the clock rate in the vehicle file."
            yield Measurement(
                "clock against the host's", clock_error_pct(clock_s, arrival_s), "%", -most, most, note
            )

    def _signal_to_noise(self) -> Iterator[Measurement]:
        shots, least_db = self._air(), self._limits.min_snr_db
        with np.errstate(divide="ignore", invalid="ignore"):
            # A channel with no noise at all is stuck, not perfect.
            ratio = np.where(shots.noise > 0, np.abs(shots.mean).max(axis=1) / shots.noise, 0)
            snr_db = 20 * np.log10(ratio)
        yield Measurement("worst channel", snr_db.min(), "dB", least_db, note=_named(snr_db < least_db))
        yield Measurement("clipped channels", shots.clipped.sum(), most=0, note=_named(shots.clipped))

    def _jitter(self) -> Iterator[Measurement]:
        shots = self._air()
        jitter_ps = max(shots.trend(late_ps)[1] for late_ps in shots.late_ps)
        yield Measurement("time zero, rms", jitter_ps, "ps", most=self._limits.max_jitter_ps)

    def _drift(self) -> Iterator[Measurement]:
        shots, limits = self._air(), self._limits
        drift_ps = max(abs(shots.trend(late_ps)[0]) for late_ps in shots.late_ps)
        drift_pct = max(100 * abs(shots.trend(gain)[0]) for gain in shots.gain)
        note, over = "Let it warm up.", f"over {self._seconds:g} s"
        yield Measurement(f"time zero {over}", drift_ps, "ps", most=limits.max_drift_ps, note=note)
        yield Measurement(f"gain {over}", drift_pct, "%", most=limits.max_gain_drift_pct, note=note)

    def _channel_map(self) -> Iterator[Measurement]:
        """Wired as described, every channel's air wave comes at its offset over the speed of light."""
        shots, most_ns = self._air(), self._limits.max_arrival_error_ns
        zero_ns = self._zero_ns(shots.mean, shots.dt_ns)
        error_ns = np.abs(zero_ns - np.median(zero_ns))
        yield Measurement(
            "air wave arrival", error_ns.max(), "ns", most=most_ns, note=_named(error_ns > most_ns)
        )
        if self._sampling and self._sampling.code:
            earliest_ns, best_ns, latest_ns = _ZERO_NS
            found_ns = self._zero_ns(shots.whole, shots.dt_ns)[self._geometry.offset_m.argmin()]
            note = f"Add {found_ns - best_ns:.1f} to cable_ns."
            yield Measurement("time zero", found_ns, "ns", earliest_ns, latest_ns, note)

    def _zero_ns(self, traces: np.ndarray, dt_ns: float) -> np.ndarray:
        envelope = np.abs(scipy.fft.ifft(scipy.fft.rfft(traces), traces.shape[1] * _UPSAMPLING))
        return envelope.argmax(axis=1) * dt_ns / _UPSAMPLING - self._geometry.offset_m / LIGHT_M_PER_NS

    def _scan(self, scans: int, interval_s: float, take: Callable[[Frame], None]) -> int:
        """Hand each scan to `take`. Returns how many the array says it triggered."""
        array, taken = self._array, 0
        shape = ((self._sampling or self._settings).samples, self._geometry.channels)
        wanted = shape if self._sampling else f"int16 {shape}"
        array.configure(self._settings)
        array.start(Trigger(interval_s=interval_s, scans=scans, lifted=True))

        def accept(frame: Frame) -> None:
            if frame.samples.shape != shape or not (self._sampling or frame.samples.dtype == np.int16):
                raise DeviceError(
                    f"a scan is {frame.samples.dtype} {frame.samples.shape}, not {wanted}; "
                    "name the array that is plugged in"
                )
            take(frame)

        while taken < scans and not array.finished and (frame := array.read(interval_s + 5.0)):
            accept(frame)
            taken += 1
        stopped = array.stop()
        for frame in stopped.frames:
            accept(frame)
        if taken + len(stopped.frames) < 3:
            raise DeviceError(f"next to none of {scans} scans arrived intact; check the cable")
        return stopped.triggered

    def _air(self) -> "_Shots":
        if self._shots is None:
            shots = _Shots(self._geometry, self._sampling or self._settings)
            self._scan(_SIGNAL_SCANS, max(self._seconds / _SIGNAL_SCANS, _PROTOCOL_INTERVAL_S), shots.add)
            shots.finish()
            self._shots = shots
        return self._shots


class _Shots:
    """A series of air shots. `late_ps` and `gain` are [transmitter, shot], against their mean."""

    def __init__(self, geometry: Geometry, settings: ArraySettings | Sampling) -> None:
        self._geometry, self.dt_ns = geometry, settings.dt_ns
        self._demodulator: Callable[[np.ndarray], np.ndarray]
        if isinstance(settings, Sampling):
            self._demodulator = to_traces(settings, geometry.channels, settings.samples)
        else:
            self._demodulator = Demodulator(settings.code_order, settings.samples_per_chip)
        self.whole = np.zeros((geometry.channels, settings.samples))  # the sum of the shots, at every lag
        self._window = min(round(_WINDOW_NS / settings.dt_ns), 2 * settings.samples // 3)
        self._traces: list[np.ndarray] = []
        self._clock_s: list[float] = []
        self._variance = np.zeros(geometry.channels)
        self.clipped = np.zeros(geometry.channels, bool)

    def add(self, frame: Frame) -> None:
        traces = self._demodulator(frame.samples)
        self.whole += traces
        quiet = traces[:, self._window :]  # lags that no echo reaches
        self._traces.append(traces[:, : self._window] - quiet.mean(axis=1, keepdims=True))
        self._clock_s.append(frame.clock_s)
        self._variance += quiet.var(axis=1)
        self.clipped |= frame.clipped

    def finish(self) -> None:
        traces = np.array(self._traces)
        self.mean, self.noise = traces.mean(axis=0), np.sqrt(self._variance / len(traces))
        spectra = scipy.fft.rfft(traces)
        reference = spectra.mean(axis=0).conj()
        transmitter = np.unique(self._geometry.tx_m, axis=0, return_inverse=True)[1].ravel()
        self.late_ps, self.gain = [], []
        for channels in transmitter == np.unique(transmitter)[:, None]:
            cross = (spectra[:, channels] * reference[channels]).sum(axis=1).astype(complex)
            match = scipy.fft.fftshift(scipy.fft.irfft(cross, self._window * _UPSAMPLING), axes=1)
            peak = match[:, 1:-1].argmax(axis=1) + 1
            before, top, after = (match[np.arange(len(match)), peak + step] for step in (-1, 0, 1))
            between = np.array(list(map(parabola_peak, before, top, after)))
            self.late_ps.append(1e3 * (peak + between) * self.dt_ns / _UPSAMPLING)
            self.gain.append(top / max(top.mean(), 1e-30))

    def trend(self, series: np.ndarray) -> tuple[float, float]:
        """A straight line's rise from the first shot to the last, and the rms about it."""
        clock_s = np.array(self._clock_s)
        share = (clock_s - clock_s.mean()) / (np.ptp(clock_s) or np.nan)
        rise = share @ series / (share @ share)
        return float(rise), float(np.std(series - rise * share))


def _named(channels: np.ndarray) -> str:
    numbers = np.flatnonzero(channels)
    more = f" and {len(numbers) - 16} more" if len(numbers) > 16 else ""
    return f"Channels {', '.join(map(str, numbers[:16]))}{more}." if len(numbers) else ""

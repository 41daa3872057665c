"""Acceptance tests of a network analyser, with a cable from port 1 to port 2."""

import dataclasses
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from daq.configuration.loader import Settings
from daq.vehicle.check.report import Measurement, Outcome, attempt
from drivers import Analyser, DeviceError, Sweep, SweepSettings
from processing.lab.freespace import drift
from processing.lab.stepped import Pulses

SWEEP = SweepSettings(100e6, 3e9, points=401, averages=1)
_BAND_GHZ = (0.3, 2.5)
_PROTOCOL_SWEEPS, _AVERAGES, _DRIFT_SWEEPS = 5, 4, 10


class AnalyserLimits(Settings):
    version: Literal[1] = 1
    max_sweep_s: float = Field(default=15.0, gt=0)
    max_cable_loss_db: float = Field(default=6.0, gt=0)
    max_noise_db: float = Field(default=-50.0, le=0)
    min_averaging_gain_db: float = Field(default=3.0, ge=-20, le=6)  # four sweeps give 6 at best
    max_drift_deg: float = Field(default=1.0, gt=0)
    max_drift_db: float = Field(default=0.1, gt=0)


class AnalyserAcceptance:
    """The drift test lasts `seconds`. A test that loses the analyser leaves the next to open it again."""

    tests = 4

    def __init__(self, open_analyser: Callable[[], Analyser], limits: AnalyserLimits, seconds: float) -> None:
        self._open, self._limits, self._seconds = open_analyser, limits, seconds
        self._analyser: Analyser | None = open_analyser()
        self.identity = self._analyser.identity

    def run(self) -> Iterator[Outcome]:
        yield attempt("protocol", self._protocol)
        yield attempt("through cable", self._through)
        yield attempt("noise", self._noise)
        yield attempt("drift", self._drift)

    def close(self) -> None:
        if self._analyser:
            self._analyser.close()
            self._analyser = None

    def _sweeps(self, count: int, averages: int = 1, apart_s: float = 0.0) -> list[Sweep]:
        try:
            analyser = self._analyser = self._analyser or self._open()
            analyser.configure(dataclasses.replace(SWEEP, averages=averages))
            started_s, sweeps = time.monotonic(), []
            for number in range(count):
                time.sleep(max(started_s + number * apart_s - time.monotonic(), 0))
                sweeps.append(analyser.sweep())
        except DeviceError:
            self.close()
            raise
        return sweeps

    def _protocol(self) -> Iterator[Measurement]:
        started_s = time.monotonic()
        sweeps = self._sweeps(_PROTOCOL_SWEEPS)
        each_s = (time.monotonic() - started_s) / len(sweeps)
        assert self._analyser
        yield Measurement("points damaged or lost", self._analyser.bad_records, "", 0, 0, "Check its cable.")
        stale = sum(np.array_equal(a.s21, b.s21) for a, b in itertools.pairwise(sweeps))
        yield Measurement("sweeps that repeat the last", stale, "", 0, 0, "It does not sweep when told.")
        yield Measurement(f"time for {SWEEP.points} points", each_s, "s", most=self._limits.max_sweep_s)

    def _through(self) -> Iterator[Measurement]:
        (sweep,), note = self._sweeps(1), "Join port 1 to port 2 with a short cable."
        loss_db = -20 * np.log10(np.abs(sweep.s21).mean() + 1e-30)
        yield Measurement("mean loss", loss_db, "dB", -3, self._limits.max_cable_loss_db, note)
        # Points out of order, or a bad connector, scatter the one pulse that a cable passes.
        pulses = Pulses(sweep.frequency_hz / 1e9)
        power = pulses.envelope(sweep.s21) ** 2
        delay_ns = float(pulses.since(0, pulses.peak_ns(power)))
        yield Measurement("delay", delay_ns, "ns", -1, 100, "Its calibration is for other cables.")
        near = np.abs(pulses.since(delay_ns, pulses.time_ns)) < 2
        yield Measurement(
            "energy in one pulse", 100 * power[near].sum() / (power.sum() + 1e-60), "%", 90, note=note
        )

    def _noise(self) -> Iterator[Measurement]:
        single_db, averaged_db = (_noise_db(*self._sweeps(2, averages)) for averages in (1, _AVERAGES))
        yield Measurement("noise of one sweep", single_db, "dB", most=self._limits.max_noise_db)
        least_db = self._limits.min_averaging_gain_db
        yield Measurement(f"gain from {_AVERAGES} sweeps", single_db - averaged_db, "dB", least_db)

    def _drift(self) -> Iterator[Measurement]:
        first, *later = self._sweeps(_DRIFT_SWEEPS, apart_s=self._seconds / (_DRIFT_SWEEPS - 1))
        changes = [drift(first.frequency_hz / 1e9, first.s21, sweep.s21, _BAND_GHZ) for sweep in later]
        (degrees, decibels), note = np.max(changes, axis=0), "Let it warm up, and keep the cable still."
        yield Measurement("change of phase", degrees, "deg", most=self._limits.max_drift_deg, note=note)
        yield Measurement("change of level", decibels, "dB", most=self._limits.max_drift_db, note=note)


def _noise_db(one: Sweep, other: Sweep) -> float:
    """Over the signal. Drift is smooth in frequency, so the change from point to point leaves it out."""
    ratio = (other.s21 + 1e-30) / (one.s21 + 1e-30)
    return float(10 * np.log10(np.mean(np.abs(np.diff(ratio)) ** 2) / 4 + 1e-30))

"""Acceptance tests of a separate wheel's counter. The wheel need not turn, so its count is not tested."""

import math
import time
from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from daq.configuration.loader import Settings
from daq.vehicle.check.report import Measurement, Outcome, attempt
from drivers.clock import clock_error_pct
from drivers.wheel import WheelCounter


class WheelLimits(Settings):
    version: Literal[1] = 1
    min_reports_per_s: float = Field(default=10.0, gt=0)
    max_clock_error_pct: float = Field(default=1.0, gt=0)


def wheel_tests(counter: WheelCounter, limits: WheelLimits, seconds: float) -> Outcome:
    def measure() -> Iterator[Measurement]:
        times_s: list[tuple[float, float]] = []
        end_s = math.inf
        while time.monotonic() < end_s:
            times_s += [(report.clock_s, time.monotonic()) for report in counter.read(0.1)]
            end_s = times_s[0][1] + seconds if times_s else end_s
        clock_s, arrival_s = np.array(times_s).T
        yield Measurement("damaged sentences", counter.bad_sentences, most=0, note="Check its cable.")
        yield Measurement("restarts", int((np.diff(clock_s) < 0).sum()), most=0, note="Check its power.")
        yield Measurement("reports", len(times_s) / seconds, "a second", limits.min_reports_per_s)
        most = limits.max_clock_error_pct
        error_pct = clock_error_pct(clock_s.tolist(), arrival_s.tolist())
        yield Measurement(
            "clock against the host's", error_pct, "%", -most, most, "It must count milliseconds."
        )

    return attempt("protocol", measure)

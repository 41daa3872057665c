"""Turns a radar's free-running scans into one scan for each step of distance, as an encoder would give."""

import dataclasses
import math
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daq.vehicle.live.scanner import TOO_FAST, Taken
from daq.vehicle.live.waiting import Ticket, WaitingSamples
from daq.vehicle.position.distance import Distances
from drivers import Frame, ScanClock, encoder_step

_SCANS_A_TURN = 16  # a backlog is cleared between reads, so that the radar's own queue does not fill
_NO_SAMPLES = np.empty(0)


class _Waiting(NamedTuple):
    frame: Frame  # without its samples
    ticket: Ticket
    time_s: float  # on the scale of the distances
    arrival_s: float
    lost: int  # free-running scans, just before it
    cause: str
    after_pause: bool


class _Step:
    """The scans so far within half a step of one place. They are averaged, so a stop costs no memory."""

    def __init__(self, number: int, first: _Waiting, cause: str) -> None:
        self.number, self._first, self._cause = number, first, cause
        self._count, self._distance_m, self._later_s = 0, 0.0, 0.0
        self._sum: np.ndarray = np.zeros(())
        self._clipped = first.frame.clipped

    def add(self, scan: _Waiting, samples: np.ndarray, distance_m: float) -> None:
        self._count, self._dtype = self._count + 1, samples.dtype
        self._sum = np.add(self._sum, samples, dtype=np.result_type(samples, float))
        self._distance_m += distance_m
        self._later_s += scan.frame.clock_s - self._first.frame.clock_s
        self._clipped = self._clipped | scan.frame.clipped

    def taken(self, counts_per_m: float) -> Taken:
        """At the mean place and time of its scans, and in their type. The first is at the start chainage."""
        mean, first, later_s = self._sum / self._count, self._first.frame, self._later_s / self._count
        samples = (np.rint(mean) if self._dtype.kind in "iu" else mean).astype(self._dtype)
        encoder = encoder_step(0, round(self._distance_m / self._count * counts_per_m)) if self.number else 0
        frame = Frame(
            self.number, encoder, first.clock_s + later_s, samples, self._clipped, first.utc_s + later_s
        )
        return Taken(self.number, frame, self._first.arrival_s + later_s, self._cause, "")


class Stepper:
    """A scan waits until its distance is known, for `max_wait_s` at most. Only new ground makes a step.

    Steps go to `hand_on`, and a warning to `warn` just ahead of the step that it concerns.
    """

    def __init__(
        self,
        distances: Distances,
        spacing_m: float,
        counts_per_m: float,
        max_wait_s: float,
        folder: Path,
        hand_on: Callable[[Taken], None],
        warn: Callable[[str], None],
    ) -> None:
        self.distances = distances
        self._spacing_m, self._counts_per_m, self._max_wait_s = abs(spacing_m), counts_per_m, max_wait_s
        self._hand_on, self._warn = hand_on, warn
        self._samples, self._host = WaitingSamples(folder), ScanClock()
        self._queue: deque[_Waiting | Callable[[], None]] = deque()
        self.steps = 0  # begun so far, with those that no scan fell in
        self.scans = self.lost = self.unplaced = 0  # free-running: taken, lost, and with no distance
        self.latest_s = self._placed_s = -math.inf
        self._last: tuple[Taken, float] | None = None  # and when it was taken
        self._interval_s = math.inf
        self._step: _Step | None = None
        self._start_m = math.nan  # where the survey began
        self._grid: tuple[int, float] | None = None  # a step's number and distance, since the last pause
        self._before: tuple[np.ndarray, np.ndarray] | None = None  # the last scan's samples and distances
        self._cause, self._unplaced_s, self._too_fast_s = "", math.nan, -math.inf

    @property
    def held(self) -> int:
        return len(self._queue)

    @property
    def counted(self) -> int:
        """Free-running scans that the radar had numbered by the last one taken."""
        return self._last[0].number + 1 if self._last else 0

    @property
    def waiting_s(self) -> float:
        """How long the oldest scan has been without a distance."""
        first = self._queue[0] if self._queue else None
        return self.latest_s - first.time_s if isinstance(first, _Waiting) and first.time_s > 0 else 0.0

    @property
    def too_fast(self) -> bool:
        return time.monotonic() - self._too_fast_s < 2

    def add(self, taken: Taken) -> None:
        frame, arrival_s = taken.frame, taken.arrival_s
        host_s = self._host.time_s(dataclasses.replace(frame, utc_s=math.nan), arrival_s)
        time_s = self.distances.time_of(frame, arrival_s, host_s)
        taken_s = frame.utc_s if math.isfinite(frame.utc_s) else host_s
        lost, after_pause = self._lost_before(taken, taken_s)
        self.scans, self.lost, self._last = self.scans + 1, self.lost + lost, (taken, taken_s)
        if math.isnan(frame.utc_s):  # tied to the host's clock here, where every scan is seen
            frame, arrival_s = dataclasses.replace(frame, clock_s=host_s), host_s
        try:
            ticket = self._samples.put(frame.samples)
        except OSError:  # there is no room to wait any longer
            self.flush()
            ticket = self._samples.put(frame.samples)
        age_s = (
            0.0 if frame.channel_age_s is None else float(frame.channel_age_s.max())
        )  # of its first channel
        bare = dataclasses.replace(
            frame, samples=_NO_SAMPLES, clock_s=frame.clock_s - age_s, utc_s=frame.utc_s - age_s
        )
        self._queue.append(_Waiting(bare, ticket, time_s, arrival_s - age_s, lost, taken.cause, after_pause))
        self.latest_s = max(self.latest_s, time_s)

    def after_held(self, action: Callable[[], None]) -> None:
        """Do this once the scans so far have been handed on."""
        self._queue.append(action)

    def release(self) -> None:
        if self.waiting_s > self._max_wait_s:
            self.distances.reckon(self.latest_s)
        for _ in range(min(len(self._queue), _SCANS_A_TURN)):
            item = self._queue[0]
            overdue = self.waiting_s > self._max_wait_s
            if isinstance(item, _Waiting) and item.time_s > self.distances.known_s and not overdue:
                return
            self._take_next()
        self.distances.forget(self._placed_s - 60 if self._queue else self.distances.heard_s - 600)

    def flush(self) -> None:
        """Hand on all that waits, by the last speed where there is no distance."""
        self.distances.reckon(self.latest_s)
        while self._queue:
            self._take_next()
        self._end_step()

    def close(self) -> None:
        self._samples.close()

    def _lost_before(self, taken: Taken, taken_s: float) -> tuple[int, bool]:
        """The scans lost since the last, and whether a pause lies between."""
        if self._last is None:
            self.distances.set_off()
            return taken.number, False
        last, last_s = self._last
        lost = taken.number - last.number - 1
        if taken.reset == "scanning":  # it was away, and could not count
            return max(lost, round((taken_s - last_s) / self._interval_s) - 1), False
        if taken.number - taken.frame.number != last.number - last.frame.number:  # its numbers began again
            return lost, True
        self._interval_s = (taken.frame.clock_s - last.frame.clock_s) / (lost + 1) or math.inf
        return lost, False

    def _take_next(self) -> None:
        if not isinstance(scan := self._queue.popleft(), _Waiting):
            return scan()
        samples, remarks = self._samples.take(scan.ticket), self.distances.remarks
        if scan.after_pause:
            self._end_step()
            self._grid, self._cause = None, ""
        while remarks and remarks[0].time_s < scan.time_s:
            text = remarks.popleft().text
            if self.steps:  # what went before the survey is of no account
                self._warn(text)
        if scan.lost:
            self._warn(f"{scan.lost} of the radar's free-running scans were lost: {scan.cause}.")
        if scan.lost or scan.cause or scan.after_pause:
            self._before, self._cause = None, scan.cause
        samples, distance_m = self._at_one_place(scan, samples)
        if math.isnan(distance_m):
            return self._leave_out(scan)
        self._placed_s = scan.time_s
        self._gather(scan, samples, distance_m)

    def _at_one_place(self, scan: _Waiting, samples: np.ndarray) -> tuple[np.ndarray, float]:
        """An analyser sweeps each channel further on. Bring each back to where the first was swept,
        by a straight line between this sweep of it and the last."""
        if scan.frame.channel_age_s is None:
            return samples, self.distances.at(scan.time_s)
        at_m = np.array([self.distances.at(scan.time_s - age_s) for age_s in scan.frame.channel_age_s])
        before, self._before = self._before, (samples, at_m)
        if before is None:
            return samples, float(at_m.min())
        apart_m = at_m - before[1]
        back = np.divide(at_m - at_m.min(), apart_m, out=np.zeros(len(at_m)), where=apart_m > 0).clip(0, 1)
        return (samples + back * (before[0] - samples)).astype(samples.dtype), float(at_m.min())

    def _leave_out(self, scan: _Waiting) -> None:
        self.unplaced += 1
        if self.unplaced == 1:
            self._unplaced_s = scan.arrival_s
        elif scan.arrival_s > self._unplaced_s + 1:
            self._unplaced_s = math.inf
            self._warn(
                "There is no distance yet, so scans are left out. Chainage starts where one first comes."
            )

    def _gather(self, scan: _Waiting, samples: np.ndarray, distance_m: float) -> None:
        if not self.steps:
            self._start_m = distance_m
        first, first_m = self._grid = self._grid or (self.steps, distance_m)
        number = first + math.floor((distance_m - first_m) / self._spacing_m + 0.5)
        if number >= self.steps:
            self._end_step()
            if number > self.steps and not self._cause:
                self._cause, self._too_fast_s = TOO_FAST, time.monotonic()
            self._step, self.steps = _Step(number, scan, self._cause), number + 1
        self._cause = ""
        if self._step and number == self._step.number:  # else it has rolled back over ground that is done
            self._step.add(scan, samples, distance_m - self._start_m)

    def _end_step(self) -> None:
        if self._step:
            self._hand_on(self._step.taken(self._counts_per_m))
        self._step = None

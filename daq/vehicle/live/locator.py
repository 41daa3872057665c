"""Gives each scan its chainage at once, and its position when the next fix has come."""

import bisect
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from daq.bus.messages import Event, Gathers
from daq.configuration.vehicle import Vehicle
from daq.vehicle.live.scanner import Taken
from daq.vehicle.position.track import Place, Track
from daq.vehicle.position.wheel import Drift, Odometer
from drivers import Fix, ScanClock
from processing.earth import course

_HISTORY_STEP_S = 0.02
_HISTORY_S = 300.0
_IDLE_WHEEL_M = 30.0


class _Held(NamedTuple):
    number: int
    encoder: int
    time_s: float
    acquired_s: float
    arrival_s: float
    cause: str
    reset: str
    fields: dict[str, Any]  # the rest of its Gathers
    stored: Any
    on_time_scale: bool = True  # false once the fixes' time may have stepped by an unknown amount

    def stepped(self, step_s: float) -> "_Held":
        if math.isnan(step_s):
            return self._replace(on_time_scale=False)
        return self._replace(time_s=self.time_s + step_s)


class _Mark(NamedTuple):
    note: str
    at_s: float


class _Passed(NamedTuple):
    number: int
    chainage_m: float
    place: Place | None
    time_s: float
    acquired_s: float


class Locator:
    def __init__(
        self,
        vehicle: Vehicle,
        counts_per_m: float,
        emit: Callable[[Event], None],
        on_chainage: Callable[[Gathers], None],
    ) -> None:
        """`on_chainage` gets each scan in order, before `release` gives it its time and position."""
        gnss = vehicle.gnss
        self._vehicle, self._emit, self._on_chainage = vehicle, emit, on_chainage
        self._spacing_m = vehicle.spacing_m
        self._clock = ScanClock(gnss.fix_delay_s)
        self._track = Track(gnss.ahead_m, gnss.right_m, gnss.max_gap_s)
        self._odometer = Odometer(counts_per_m)
        self.drift = Drift(vehicle.encoder.drift_window_m)
        self.drifting = False
        # Unpaced, the simulated receiver runs behind the scans by however long its thread is kept waiting.
        unpaced = self._unpaced = gnss.link == "simulated" and not vehicle.simulation.paced
        self._patience_s = 0.0 if gnss.link == "none" else 10.0 if unpaced else gnss.max_gap_s + 0.2
        self._held: deque[_Held | _Mark | str] = deque()
        # Each held scan is also in one of these: those with a chainage, with their distance; and the rest.
        self._measured: deque[tuple[Gathers, float]] = deque()
        self._unmeasured: deque[_Held] = deque()
        self._sequence = 0
        self._history: deque[_Passed] = deque(maxlen=round(_HISTORY_S / _HISTORY_STEP_S))
        self.last = _Passed(-1, vehicle.survey.start_chainage_m, None, math.nan, math.nan)
        self.fix = self._fix_at_scan = Fix(math.nan)
        self._heard_s = math.inf
        self._speed_m_per_s = 0.0
        self._placed_s = -math.inf  # not when it was acquired: a scan may wait seconds in the array's queue
        self._delay_s, self._clock_s = math.inf, 0.0
        self.uncounted = 0  # scans lost while the array was off
        self.lost = 0

    @property
    def held(self) -> int:
        return len(self._held)

    @property
    def speed_kmh(self) -> float:
        return 3.6 * self._speed_m_per_s if time.time() - self._placed_s < 2 else 0.0

    @property
    def has_fix(self) -> bool:
        return self.fix.valid and time.time() - self._heard_s < 3

    def wheel_is_idle(self) -> bool:
        """Whether GNSS has moved well on since the last scan."""
        if not self._fix_at_scan.valid:
            self._fix_at_scan = self.fix
        then, now = self._fix_at_scan, self.fix
        return (
            now.valid
            and course((then.latitude, then.longitude), (now.latitude, now.longitude))[0] > _IDLE_WHEEL_M
        )

    def add_fix(self, fix: Fix, arrival_s: float) -> None:
        if step_s := self._clock.note_fix(fix.time_s, math.nan if self._unpaced else arrival_s):
            self._follow_time_step(step_s)
        self._track.add(fix)
        self.fix, self._heard_s = fix, arrival_s

    def _follow_time_step(self, step_s: float) -> None:
        """Bring all that waits for a fix onto the receiver's new time scale."""
        self._track.shift(step_s)
        if math.isnan(step_s):
            text = "The GNSS time may have stepped while fixes were missing. Scans there have no position."
        else:
            way = "back" if step_s < 0 else "forward"
            text = f"The GNSS receiver stepped its time {way} by {abs(step_s):.0f} s. Positions allow for it."
            self.last = self.last._replace(time_s=self.last.time_s + step_s)
        self._held = deque(item.stepped(step_s) if isinstance(item, _Held) else item for item in self._held)
        if self._held or self.last.number >= 0:
            self.say("warning", text)

    def add_scan(self, taken: Taken, fields: dict[str, Any], stored: Any) -> None:
        frame, arrival_s = taken.frame, taken.arrival_s
        # The promptest arrival lately ties the array's clock to ours, so time spent in its queue counts too.
        elapsed_s, self._clock_s = frame.clock_s - self._clock_s, frame.clock_s
        kept_s = math.inf if taken.reset or elapsed_s < 0 else self._delay_s + 1e-3 * elapsed_s
        self._delay_s = min(kept_s, arrival_s - frame.clock_s)
        times_s = self._clock.time_s(frame, arrival_s), frame.clock_s + self._delay_s, arrival_s
        scan = _Held(taken.number, frame.encoder, *times_s, taken.cause, taken.reset, fields, stored)
        self._held.append(scan)
        self._unmeasured.append(scan)
        self._measure_until_reset()
        self._heard_s = min(self._heard_s, arrival_s)
        self._fix_at_scan = self.fix

    def add_mark(self, note: str, ago_s: float) -> None:
        self._held.append(_Mark(note, time.time() - ago_s))

    def add_warning(self, text: str) -> None:
        """It is said once the scans so far have been placed."""
        self._held.append(text)

    def release(self) -> Iterator[tuple[Gathers, Any]]:
        """The scans that can be placed now, each with anything that is recorded in place of its traces."""
        while self._held:
            item = self._held[0]
            if isinstance(item, str):
                self.say("warning", item)
            elif isinstance(item, _Mark):
                index = bisect.bisect(self._history, item.at_s, key=lambda passed: passed.acquired_s)
                self.say("mark", item.note, self._history[index] if index < len(self._history) else None)
            elif (
                self._track.settled(item.time_s)
                or time.time() >= min(item.arrival_s, self._heard_s) + self._patience_s
            ):
                yield self._place(item), item.stored
            else:
                return
            self._held.popleft()

    def say(self, kind: Any, text: str, where: _Passed | None = None, number: int | None = None) -> None:
        """Emit an event at the last scan placed, unless `where` is given."""
        where = where or self.last
        latitude, longitude = where.place[:2] if where.place else (None, None)
        self._emit(
            Event(
                kind=kind,
                text=text,
                time_s=time.time(),
                chainage_m=where.chainage_m,
                latitude=latitude,
                longitude=longitude,
                number=where.number + 1 if number is None else number,
            )
        )

    def _measure_until_reset(self) -> None:
        """The chainage after the encoder's count began again needs that scan's position."""
        while self._unmeasured and not self._unmeasured[0].reset:
            self._measure()

    def _measure(self) -> None:
        scan, start_m = self._unmeasured.popleft(), self._vehicle.survey.start_chainage_m
        number = scan.number + self.uncounted
        if not self._sequence:  # the start chainage is that of scan 0, even if it was lost
            self._odometer.bridge(number * abs(self._spacing_m))
        distance_m = self._odometer.advance(scan.encoder)
        gathers = Gathers(
            sequence=self._sequence,
            number=number,
            chainage_m=round(start_m + math.copysign(1, self._spacing_m) * distance_m, 6),
            acquired_s=scan.acquired_s,
            **scan.fields,
        )
        self._sequence += 1
        self._measured.append((gathers, distance_m))
        self._on_chainage(gathers)

    def _place(self, scan: _Held) -> Gathers:
        place, cause = self._track.place(scan.time_s) if scan.on_time_scale else None, scan.cause
        if scan.reset:
            if self.last.number >= 0:
                self._bridge(scan, place)
                cause = "the array lost power"
            self._measure()
            self._measure_until_reset()
        gathers, distance_m = self._measured.popleft()
        number, chainage_m = gathers.number, gathers.chainage_m
        if lost := number - self.last.number - 1:
            self.lost += lost
            self.say("gap", cause)
        passed = _Passed(number, chainage_m, place, scan.time_s, scan.acquired_s)
        if scan.time_s > self.last.time_s:
            speed = abs(chainage_m - self.last.chainage_m) / (scan.time_s - self.last.time_s)
            self._speed_m_per_s += (0.2 if self._speed_m_per_s else 1) * (speed - self._speed_m_per_s)
        self.last, self._placed_s = passed, time.time()
        if not self._history or scan.acquired_s - self._history[-1].acquired_s >= _HISTORY_STEP_S:
            self._history.append(passed)
        if self._vehicle.encoder.link != "none":
            self._watch_drift(distance_m, place)
        return gathers.model_copy(update={"time_s": scan.time_s, **(place._asdict() if place else {})})

    def _bridge(self, scan: _Held, place: Place | None) -> None:
        """The encoder's count began again, so the distance since the last scan must come from elsewhere."""
        last, spacing_m = self.last, abs(self._spacing_m)
        if place and last.place:
            distance_m, basis = course(last.place[:2], place[:2])[0], "GNSS"
        elif scan.reset == "scanning":
            distance_m, basis = self._speed_m_per_s * max(scan.time_s - last.time_s, 0), "the last speed"
        else:
            distance_m, basis = 0.0, "no movement in the pause"
        steps = max(round(distance_m / spacing_m), 1)
        self._odometer.bridge(steps * spacing_m)
        if scan.reset == "scanning":
            self.uncounted = max(self.uncounted, last.number + steps - scan.number)
        self.say(
            "warning",
            f"The array restarted. Chainage goes on from {steps * spacing_m:.1f} m further, by {basis}.",
        )

    def _watch_drift(self, distance_m: float, place: Place | None) -> None:
        self.drift.add(distance_m, place)
        drift_pct, limit_pct = self.drift.recent_pct or 0.0, self._vehicle.encoder.drift_warning_pct
        if abs(drift_pct) > limit_pct and not self.drifting:
            self.drifting = True
            self.say(
                "warning",
                f"The wheel differs from GNSS by {drift_pct:+.1f} %; check for slip, and counts_per_m.",
            )
        elif abs(drift_pct) < limit_pct / 2:
            self.drifting = False

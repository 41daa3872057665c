"""A run whose radar has no encoder: the source of its distances, and the steps made from its scans."""

import contextlib
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from daq.errors import UserError
from daq.vehicle.live.devices import Devices
from daq.vehicle.live.locator import Locator
from daq.vehicle.live.receiver import Receiver
from daq.vehicle.live.scanner import Taken
from daq.vehicle.live.stepper import Stepper
from daq.vehicle.position.distance import LOOK_AHEAD_S, GnssDistances, WheelDistances
from drivers import Fix

_POLL_S = 0.005
_ALARM_S = 3.0


class FreeRunning:
    def __init__(
        self,
        devices: Devices,
        locator: Locator,
        hand_on: Callable[[Taken], None],
        folder: Path,
        opened: contextlib.ExitStack,
    ) -> None:
        vehicle, self._locator, self._unpaced = devices.vehicle, locator, devices.unpaced
        self._wheel: Receiver | None = None
        self._distances: GnssDistances | WheelDistances
        if vehicle.encoder.link != "none":
            self._wheel = opened.enter_context(contextlib.closing(Receiver(devices.open_wheel)))
            self._distances = WheelDistances(devices.counts_per_m)
        elif vehicle.gnss.link != "none":
            self._distances = GnssDistances(vehicle.gnss.fix_delay_s, vehicle.gnss.max_gap_s)
        else:
            raise UserError("with encoder.link: none the distance comes from GNSS; add a gnss section")
        self.stepper = Stepper(
            self._distances,
            vehicle.spacing_m,
            devices.counts_per_m,
            vehicle.encoder.max_wait_s,
            folder,
            hand_on,
            locator.add_warning,
        )
        opened.callback(self.stepper.close)

    @property
    def has_no_distance(self) -> bool:
        return self.stepper.waiting_s > _ALARM_S or bool(self.stepper.unplaced and not self.stepper.steps)

    def add_fix(self, fix: Fix, arrival_s: float) -> None:
        if isinstance(self._distances, GnssDistances):
            self._distances.add(fix, math.nan if self._unpaced else arrival_s)

    def add_mark(self, note: str, ago_s: float) -> None:
        at_s = time.time() - ago_s
        self.stepper.after_held(lambda: self._locator.add_mark(note, time.time() - at_s))

    def release(self) -> None:
        for news in self._wheel.news() if self._wheel else ():
            if isinstance(news, str):
                self._locator.say("warning", news)
            elif isinstance(self._distances, WheelDistances):
                self._distances.add(*news)
        self.stepper.release()

    def drain(self, listen: Callable[[], None]) -> None:
        """Wait for the reports that are about to come, and no longer. `listen` takes them in."""
        stepper, deadline_s = self.stepper, time.monotonic() + (30.0 if self._unpaced else 3.0)
        while stepper.held and self._distances.heard_s < stepper.latest_s + LOOK_AHEAD_S:
            if time.monotonic() > deadline_s:
                break
            time.sleep(_POLL_S)
            listen()
        stepper.flush()

    def figures(self, triggered: int) -> dict[str, Any]:
        """For the summary. `triggered` is the radar's own count, which lacks the time that it was away."""
        stepper = self.stepper
        lost = stepper.lost + triggered - stepper.counted
        return {"free_scans": stepper.scans, "free_scans_lost": lost, "free_scans_unplaced": stepper.unplaced}

"""The process that takes acquisition's place in a replay, and publishes what it published."""

import contextlib
import time
from typing import Any

import zmq

from daq.bus import sockets
from daq.bus.clients import Reply
from daq.bus.messages import Event, Gathers, Position
from daq.storage.recording.drive import Drive
from daq.vehicle.live.child import Parent
from daq.vehicle.live.jobs import FLAT_OUT_QUEUE, REPORT_S, Play


class Player:
    def __init__(self, parent: Parent, job: Play, outlet: sockets.Outlet) -> None:
        self._parent, self._job, self._outlet = parent, job, outlet
        self._drive = Drive(job.drive)
        self._drive.restrict(job.start_m, job.end_m)
        self._revision = self._drive.setup.revision
        self._playing = False
        self._ending = ""
        self._due_s = self._report_s = 0.0
        self._state: dict[str, Any] = {"air_shot": self._drive.air is not None, "scans_recorded": 0}
        self._last: Gathers | None = None
        parent.report("ready", (sockets.bind(outlet.socket), self._setup(), True))

    def _setup(self) -> Any:
        settings = self._job.settings.model_dump(mode="json")
        return self._drive.reader.setup(self._revision).model_copy(update={"settings": settings})

    def run(self) -> dict[str, Any]:
        self._wait()
        for message in self._drive.messages(packed=True):
            if isinstance(message, Gathers):
                self._play(message)
            elif not (isinstance(message, Event) and message.kind in ("note", "end")):
                self._parent.report("publish", message)
            if isinstance(message, Position):
                self._state |= {"fix_quality": message.quality, "satellites": message.satellites}
            if self._ending:
                break
        for warning in self._drive.warnings():
            self._parent.report("publish", Event(kind="warning", text=warning, time_s=time.time()))
        self._report()
        return {"ended": self._ending or "finished", **self._drive.losses()}

    def _play(self, gathers: Gathers) -> None:
        if gathers.setup != self._revision:
            self._revision = gathers.setup
            self._parent.report("publish", self._setup())
        if last := self._last:
            step_m, step_s = (
                abs(gathers.chainage_m - last.chainage_m),
                (gathers.time_s or 0) - (last.time_s or 0),
            )
            self._state["speed_kmh"] = self._job.speed_kmh or (
                round(3.6 * step_m / step_s, 1) if step_s > 0 else 0
            )
            self._state["scans_lost"] = self._state.get("scans_lost", 0) + gathers.number - last.number - 1
            self._due_s += 3.6 * step_m / self._job.speed_kmh if self._job.speed_kmh else 0
        self._last = gathers
        self._wait()
        gathers.sequence, gathers.acquired_s = self._state["scans_recorded"], time.time()
        if self._outlet.wants(Gathers.topic, gathers.sequence):
            self._drive.reader.unpack(gathers)
            for frames in self._outlet.copies(gathers.frames()):
                # Once stopping, scans that the processing has no room for reach it from the recording.
                while not (self._outlet.relay(frames) or self._ending):
                    self._wait()
        self._state["scans_recorded"] += 1
        self._state["chainage_m"] = gathers.chainage_m

    def _wait(self) -> None:
        """Take orders and report, until the next scan is due."""
        while True:
            for kind, value in self._parent.orders():
                if kind == "stop":
                    self._ending = value
                elif kind == "request":
                    self._parent.report("reply", (value[0], self._obey(value[1].command)))
            now_s = time.monotonic()
            if now_s >= self._report_s:
                self._report()
            if self._ending or (self._playing and now_s >= self._due_s):
                return
            time.sleep(min(self._due_s - now_s, 0.02) if self._playing else 0.01)

    def _obey(self, command: str) -> Reply:
        if command not in ("start", "pause"):
            return Reply(ok=False, text=f"a replay takes no {command}; it can start, pause and stop")
        self._playing, self._due_s = command == "start", time.monotonic()
        self._report()
        return Reply(ok=True, text="Playing." if self._playing else "Paused.")

    def _report(self) -> None:
        self._outlet.listen()
        self._report_s = time.monotonic() + REPORT_S
        self._parent.report("state", self._state | {"state": "scanning" if self._playing else "paused"})


def work(parent: Parent, job: Play) -> None:
    # Unpaced, it goes at the processing's speed. Paced, it waits for nobody, as on the road.
    flat_out = not job.speed_kmh
    queue = FLAT_OUT_QUEUE if flat_out else sockets.QUEUE
    with zmq.Context() as context, contextlib.closing(sockets.Outlet(context, flat_out, queue)) as outlet:
        figures = Player(parent, job, outlet).run()
    parent.report("done", figures)

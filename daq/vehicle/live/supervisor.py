"""Starts a run's processes, joins them to each other and to the bus, and sees the run to its end."""

import contextlib
import dataclasses
import datetime
import math
import os
import queue
import signal
import time
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

from daq.bus.clients import Reply, Request
from daq.bus.hub import Hub
from daq.bus.messages import End, Event, Health, Message, Setup
from daq.configuration.bus import BusConfig
from daq.errors import UserError
from daq.solving.job import Solve
from daq.solving.summary import write_run_summary
from daq.storage.recording.drive import reader_of
from daq.storage.results import folder
from daq.storage.results.overview import Overview
from daq.vehicle.live.child import Child
from daq.vehicle.live.console import ConsoleProcess
from daq.vehicle.live.health import Monitor
from daq.vehicle.live.jobs import REPORT_S, Acquire, Play
from daq.vehicle.live.processes import ACQUISITION, CONSOLE, PLAYER, SOLVING, SUPERVISOR

CLEAN_ENDINGS = ("finished", "stopped", "interrupted")
_CATCH_UP_S = 5.0  # after Ctrl-C, for the processing to clear its backlog
_EXIT_S = 20.0  # for a child to obey an order to stop, before it is killed
_LOG_HEALTH_S = 5.0
_RECORD_HEALTH_S = 1.0


class Display(Protocol):
    def health(self, health: Health) -> None: ...

    def event(self, event: Event) -> None: ...

    def requests(self) -> Iterable[Request]: ...

    def ask_for_air_shot(self) -> bool:
        """Tell the operator to take one. False if there is nobody to tell."""


def _how(code: int) -> str:
    return f"signal {-code}" if code < 0 else f"exit code {code}"


class Supervisor:
    """The processing is restarted up to `restarts` times. Any other death but the console's ends the run."""

    def __init__(
        self,
        source: Acquire | Play,
        solve: Solve,
        bus: BusConfig,
        restarts: int,
        paused: bool,
        display: Display,
        console: ConsoleProcess | None = None,
    ) -> None:
        self._job, self._solve, self._bus, self._display = source, solve, bus, display
        self._source_process = ACQUISITION if isinstance(source, Acquire) else PLAYER
        self._max_restarts, self._paused, self._console = restarts, paused, console
        self._inbox: queue.SimpleQueue[tuple[Child, str, Any]] = queue.SimpleQueue()
        self._monitor = Monitor()
        self._health = Health()
        self._address: str | None = None  # the source's, while it runs
        self._first_setup: Setup | None = None
        self._setup: Setup | None = None
        self._has_air = self._started = self._solved = False
        self._early: list[tuple[Any, Request]] = []  # requests that came before the start
        self._source_figures: dict[str, Any] | None = None
        self._furthest: dict[str, Any] = {}
        self._picture: tuple[Overview, str] | None = None  # and its title
        self._ended = self._refusal = ""
        self._restarts = self._sent = self._signals = self._signals_seen = 0
        self._stop_solving_s = self._kill_s = math.inf

    def run(self) -> dict[str, Any]:
        """Returns the summary. A mistake that a child finds before the first scan is a UserError."""
        out = self._solve.out
        with contextlib.ExitStack() as stack:
            stack.enter_context(self._catching_signals())
            self._hub = stack.enter_context(contextlib.closing(Hub(self._bus)))
            self._log_file = stack.enter_context((out / folder.LOG).open("ab", buffering=0))
            stack.callback((out / folder.BUS).unlink, missing_ok=True)
            self._source = Child(self._source_process, self._job, self._inbox)
            stack.callback(self._source.kill)
            self._solving = Child(SOLVING, self._solve, self._inbox)
            stack.callback(lambda: self._solving.kill())
            from daq.storage.results.picture import draw  # slow to load, so now, while the children load too

            self._advertise()
            if self._console:
                self._console.attach(self._addresses())
            self._watch()
            self._hub.drain()
            if not self._started:
                self._clear_up()
                if self._refusal:
                    raise UserError(self._refusal)
                summary: dict[str, Any] = {"ended": self._ended}
            else:
                # If acquisition died, the scans it had published but not yet written count as lost.
                seen = max(self._health.scans_recorded, self._sent) + self._health.scans_lost
                source = self._source_figures or {"scans_triggered": seen if self._solve.live else 0}
                figures = self._monitor.solving | source | {"restarts": self._restarts}
                summary = write_run_summary(self._solve, self._ended or "finished", figures)
                if self._picture:
                    try:
                        draw(*self._picture, out / folder.PICTURE)
                    except OSError as error:
                        self._say("warning", f"{folder.PICTURE} cannot be written ({error.strerror})")
            self._publish_health()
            self._log(f"ended: {summary['ended']}")
            self._hub.publish(End(summary=summary | {"gaps": summary.get("gaps", [])[:10_000]}))
        return summary

    @contextlib.contextmanager
    def _catching_signals(self) -> Iterator[None]:
        def count(*_: object) -> None:
            self._signals += 1

        names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        # Under nohup, SIGHUP is to stay ignored.
        caught = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
        before = {number: signal.signal(number, count) for number in caught}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _addresses(self) -> dict[str, Any]:
        return {**self._hub.addresses, "keys": self._bus.keys and str(self._bus.keys)}

    def _advertise(self) -> None:
        processes = {
            SUPERVISOR.role: os.getpid(),
            self._source_process.role: self._source.pid,
            SOLVING.role: self._solving.pid,
        }
        content = {"version": 1, **self._addresses(), "processes": processes}
        if self._console:
            content["console"], processes[CONSOLE.role] = self._console.url, self._console.pid
        folder.write_json(self._solve.out / folder.BUS, content)

    def _clear_up(self) -> None:
        """No scan was taken, so leave the folder free for the next attempt."""
        if self._first_setup is None:  # nothing was written
            return
        if self._solve.live:
            for segment in reader_of(self._solve.out).segments():
                segment.unlink()
            with contextlib.suppress(OSError):
                (self._solve.out / folder.RECORDING).rmdir()
        for name in folder.TABLES:
            (self._solve.out / name).unlink(missing_ok=True)

    def _watch(self) -> None:
        health_s = record_s = log_s = 0.0
        while self._source.alive or self._solving.alive:
            joined = self._hub.turn(0.02)
            while not self._inbox.empty():
                child, kind, value = self._inbox.get()
                self._hear(child, kind, value)
            for envelope, request in [*self._hub.requests(), *((None, r) for r in self._display.requests())]:
                self._request(envelope, request)
            for trouble in self._console.mind() if self._console else ():
                self._say("warning", trouble)
                with contextlib.suppress(OSError):
                    self._advertise()
            self._mind_deadlines(now_s := time.monotonic())
            if joined and self._setup:
                self._hub.publish(self._setup)
            if joined or now_s >= health_s:
                health_s = now_s + REPORT_S
                self._publish_health()
            if now_s >= record_s and self._started and self._solve.live and self._source.alive:
                record_s = now_s + _RECORD_HEALTH_S
                self._source.tell("health", self._health)
            if now_s >= log_s:
                log_s = now_s + _LOG_HEALTH_S
                self._log(
                    f"health: {self._health.model_dump_json(exclude={'version', 'sequence', 'time_s'})}"
                )

    def _mind_deadlines(self, now_s: float) -> None:
        if self._signals > self._signals_seen:
            self._signals_seen = self._signals
            self._say("note", "Interrupted: closing the recording and the results.")
            self._end("interrupted", catch_up_s=_CATCH_UP_S if self._signals == 1 else 0)
        if now_s >= self._stop_solving_s:
            self._stop_solving_s, self._kill_s = math.inf, min(self._kill_s, now_s + _EXIT_S)
            self._solving.tell("stop")
        if now_s >= self._kill_s:
            self._source.kill()
            self._solving.kill()

    def _end(self, reason: str, catch_up_s: float = math.inf) -> None:
        """Stop the source. The processing then finishes its backlog, or as much as `catch_up_s` allows."""
        if self._ended in ("", *CLEAN_ENDINGS):
            self._ended = reason
        self._source.tell("stop", reason)
        self._stop_solving_s = min(self._stop_solving_s, time.monotonic() + catch_up_s)
        if not self._started:  # there is nothing to save, and a child that is compiling would be slow to obey
            self._solving.kill()
            self._kill_s = min(self._kill_s, time.monotonic() + 2)

    def _hear(self, child: Child, kind: str, value: Any) -> None:
        if kind == "refused":
            self._refusal = self._refusal or value
            if self._started:
                self._say("warning", value)
            self._end(value, catch_up_s=_CATCH_UP_S)
        elif kind == "crashed":
            self._log(value)
            self._say("warning", f"{value.splitlines()[-1]} (the traceback is in {folder.LOG})")
        elif kind == "exit":
            child.alive = False
            (self._source_exited if child is self._source else self._solving_exited)(value)
        elif child is self._source:
            self._hear_source(kind, value)
        elif kind == "checkpoint":
            self._solve = dataclasses.replace(self._solve, checkpoint=value)
        elif kind == "picture":
            self._picture = value
        elif kind == "ready":
            self._hub.relay_from(value)
            if not (self._started or self._ended):
                self._start()
        else:
            self._monitor.solving, self._solved = value, kind == "done"
            if value["scans_solved"] >= self._sent:
                self._sent, self._furthest = value["scans_solved"], value

    def _hear_source(self, kind: str, value: Any) -> None:
        if kind == "ready":
            self._address, setup, self._has_air = value
            self._first_setup, self._monitor.spacing_m = setup, setup.spacing_m
            self._hub.relay_from(value[0])
            self._publish(setup)
            self._brief_solving()
        elif kind == "state":
            self._monitor.source = value
            self._brief_progress()
        elif kind == "publish":
            self._publish(value)
        elif kind == "reply":
            self._reply(*value)
        elif kind == "done":
            self._source_figures = value
            if value["ended"] != "finished":
                self._end(value["ended"])

    def _brief_solving(self) -> None:
        if self._first_setup:
            self._solving.tell("begin", (self._address, self._first_setup, self._sent))
            self._brief_progress()

    def _brief_progress(self) -> None:
        published = self._monitor.source.get("scans_recorded", 0)
        if self._source.alive:
            self._solving.tell("published", published)
        else:  # a killed acquisition recorded more than it had yet reported
            unreported = self._source_figures is None and self._solve.live
            self._solving.tell("ended", math.inf if unreported else published)

    def _start(self) -> None:
        self._started = True
        self._publish_health()
        left_km = self._health.disk_left_km
        disk = "" if left_km is None else f" The disk has room for {left_km:.0f} km."
        self._say("note", f"The bus is at {self._hub.addresses['address']}.{disk}")
        unlevelled = (
            isinstance(self._job, Acquire) and self._job.vehicle.air_shot == "ask" and not self._has_air
        )
        real = isinstance(self._job, Acquire) and self._job.vehicle.array.link != "simulated"
        waiting = unlevelled and real and (self._display.ask_for_air_shot() or self._console is not None)
        if not (waiting or self._paused):
            self._request(None, Request(command="start"))
        for envelope, request in self._early:
            self._request(envelope, request)

    def _source_exited(self, code: int) -> None:
        self._address = None
        if self._source_figures is None and not self._refusal and (self._started or not self._ended):
            self._end(f"the {self._source_process.name} process died ({_how(code)})", catch_up_s=_CATCH_UP_S)
        if self._started:
            self._brief_progress()
            self._publish_health()
            if self._health.backlog_m > 20 and self._solve.live:
                self._say("note", f"The processing is {self._health.backlog_m:.0f} m behind; finishing it.")

    def _solving_exited(self, code: int) -> None:
        if self._solved:
            return
        # The files hold as much as the furthest process wrote.
        self._monitor.solving = self._furthest
        if self._ended not in ("", "stopped") or (self._ended and not self._started):
            return
        death = f"the {SOLVING.name} process died ({_how(code)})"
        if self._restarts == self._max_restarts:
            self._end(f"{death} with no restarts left", catch_up_s=0)
            return
        self._restarts += 1
        self._say(
            "warning",
            f"{death}; restart {self._restarts} of {self._max_restarts} catches up from the recording",
        )
        self._solving = Child(SOLVING, self._solve, self._inbox)
        self._advertise()
        self._brief_solving()

    def _request(self, envelope: Any, request: Request) -> None:
        if request.command == "status":
            self._publish_health()
            self._reply(envelope, Reply(ok=True, text=self._health.state, health=self._health))
        elif request.command == "stop":
            self._end(self._ended or "stopped")
            self._reply(envelope, Reply(ok=True, text="Stopping."))
        elif self._ended or not self._source.alive:
            self._reply(envelope, Reply(ok=False, text="the run is finishing; start another"))
        elif self._started:
            self._source.tell("request", (envelope, request))
        elif len(self._early) < 100:
            self._early.append((envelope, request))

    def _reply(self, envelope: Any, reply: Reply) -> None:
        if envelope is not None:
            self._hub.reply(envelope, reply)
        elif not reply.ok:
            self._say("warning", reply.text)

    def _publish_health(self) -> None:
        state = {} if self._started else {"state": "starting", "alarms": ()}
        if self._ended or not self._source.alive:
            state = {"state": "finishing", "alarms": ()}
        before, self._health = (
            self._health,
            self._monitor.health(time.monotonic(), restarts=self._restarts, **state),
        )
        for alarm in set(before.alarms) ^ set(self._health.alarms):
            self._log(f"alarm {'off' if alarm in before.alarms else 'on'}: {alarm}")
        self._hub.publish(self._health)
        self._display.health(self._health)

    def _say(self, kind: Any, text: str) -> None:
        self._publish(Event(kind=kind, text=text, time_s=time.time()))

    def _publish(self, message: Message) -> None:
        self._hub.publish(message)
        if isinstance(message, Setup):
            self._setup = message
        elif isinstance(message, Event) and message.kind != "end":
            where = "" if message.chainage_m is None else f" at {message.chainage_m:.2f} m"
            self._log(f"{message.kind}{where}: {' '.join(message.text.split())}")
            self._display.event(message)

    def _log(self, text: str) -> None:
        now = datetime.datetime.now(datetime.UTC).isoformat(timespec="milliseconds")
        with contextlib.suppress(OSError):  # a full disk ends the run by another path
            self._log_file.write(f"{now} {text}\n".encode(errors="replace"))

"""A run in the terminal: its progress and alarms, its messages, and the operator's keys."""

import contextlib
import time
from collections.abc import Iterator
from typing import Self

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from daq.bus.clients import Request
from daq.bus.messages import Event, Health
from daq.cli.keyboard import keyboard

_KEYS = "space: start or pause   a: air shot   m: mark   q: stop"
_PLAIN_STATUS_S = 10.0  # between status lines, where the output is a log and not a terminal
_GAP_MESSAGE_S = 1.0


def status_line(health: Health) -> str:
    if health.state == "starting":
        return "Starting; the first run also compiles the kernels"
    parts = [
        health.state.capitalize(),
        f"{health.chainage_m or 0:.1f} m",
        f"{health.speed_kmh:.0f} km/h",
        f"{health.scans_lost} lost",
        f"{health.backlog_m:.0f} m behind",
        f"{health.satellites} satellites" if health.fix_quality else "no fix",
    ]
    return ", ".join(parts + ([] if health.disk_left_km is None else [f"disk {health.disk_left_km:.0f} km"]))


class Dashboard:
    def __init__(self, total_scans: int | None) -> None:
        self._total = total_scans
        self._console = Console(stderr=True, highlight=False, soft_wrap=True)
        self._health = Health()
        self._note: bytearray | None = None  # of the mark being typed
        self._marked_s = self._gap_s = 0.0
        self._status_s = time.monotonic()

    def __enter__(self) -> Self:
        self._stack = contextlib.ExitStack()
        self._keys = self._stack.enter_context(keyboard())
        if self._console.is_terminal:
            # Drawn by Rich's own thread, so a terminal that is slow or frozen does not hold up the bus.
            live = Live(
                get_renderable=self._picture, console=self._console, transient=True, refresh_per_second=5
            )
            self._stack.enter_context(live)
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):
            self._stack.close()

    def _picture(self) -> Group:
        health, note = self._health, self._note
        lines: list[Text | ProgressBar] = [Text(status_line(health))]
        lines += [Text(f" {alarm.upper()} ", "bold white on red") for alarm in health.alarms]
        if note is not None:
            lines.append(Text(f"Note for the mark, then Enter: {note.decode(errors='replace')}"))
        elif self._keys:
            lines.append(Text(_KEYS, "dim"))
        total = health.scans_recorded if health.state == "finishing" else self._total
        if total:
            lines.append(ProgressBar(total, health.scans_solved, width=60))
        return Group(*lines)

    def _print(self, text: str, style: str = "") -> None:
        with contextlib.suppress(OSError, SystemExit):  # a closed terminal or pipe must not end a survey
            self._console.print(Text("".join(c if c.isprintable() else " " for c in text), style))

    def health(self, health: Health) -> None:
        before, self._health = self._health, health
        if self._console.is_terminal:
            return
        for alarm in health.alarms:
            if alarm not in before.alarms:
                self._print(f"Alarm: {alarm}")
        if time.monotonic() > self._status_s + _PLAIN_STATUS_S:
            self._status_s = time.monotonic()
            self._print(status_line(health))

    def event(self, event: Event) -> None:
        where = "" if event.chainage_m is None else f" at {event.chainage_m:.2f} m"
        if event.kind == "gap":
            if time.monotonic() < self._gap_s + _GAP_MESSAGE_S:
                return
            self._gap_s = time.monotonic()
        if event.kind == "note":
            self._print(event.text)
        else:
            self._print(
                f"{event.kind.capitalize()}{where}: {event.text}", "" if event.kind == "mark" else "yellow"
            )

    def ask_for_air_shot(self) -> bool:
        if self._keys:
            self._print("Lift the antennas clear and press a for the air shot, or press space to go without.")
        return self._keys is not None

    def requests(self) -> Iterator[Request]:
        typed = self._keys() if self._keys else None
        if typed is None:
            self._keys = None
            return
        for key in typed:
            if request := self._press(key) if self._note is None else self._type(self._note, key):
                yield request

    def _press(self, key: int) -> Request | None:
        match chr(key).lower():
            case " ":
                return Request(command="start" if self._health.state in ("paused", "starting") else "pause")
            case "a":
                return Request(command="air-shot")
            case "q":
                return Request(command="stop")
            case "m":
                self._note, self._marked_s = bytearray(), time.monotonic()
        return None

    def _type(self, note: bytearray, key: int) -> Request | None:
        """The mark goes where the array was when m was pressed, however long its note takes."""
        if key in b"\r\n":
            self._note = None
            ago_s = min(time.monotonic() - self._marked_s, 300)
            return Request(command="mark", note=note.decode(errors="replace"), ago_s=ago_s)
        if key in b"\x7f\b":
            note[:] = note.decode(errors="ignore")[:-1].encode()
        elif key >= 0x20 and len(note) < 1000:
            note.append(key)
        return None

"""The recent past of a run, bounded in size, from which each browser takes what it has not yet seen."""

import itertools
import math
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

from daq.bus.messages import End, Event, Gathers, Health, Message, Results, Setup
from daq.bus.topics import THIN_EVERY
from daq.console.pictures import Array, shown
from daq.solving.radar import radar_of_setup
from processing.settings import ChainSettings

HISTORY_M = 200.0
MAX_COLUMNS = 2000
MAX_EVENTS = 200
MAX_ROUTE_POINTS = 500
_HELD_GATHERS = 96  # waiting for their results: 1.7 s at 100 km/h, which covers a 1 Hz receiver


class _Log:
    """The last items of a stream, and how many there have been."""

    def __init__(self, size: int) -> None:
        self.items: deque[Any] = deque(maxlen=size)
        self.count = 0

    def add(self, item: Any) -> None:
        self.items.append(item)
        self.count += 1

    def since(self, seen: int) -> list[Any]:
        return list(itertools.islice(reversed(self.items), self.count - seen))[::-1]


@dataclass
class Seen:
    """How far one browser has got."""

    place: int = -1
    counts: dict[str, int] = field(default_factory=dict)
    scan: tuple[int, bool] | None = None


class Board:
    def __init__(self, replay: bool) -> None:
        self._replay = replay
        self._lock = threading.Lock()
        self._array: Array | None = None
        self._about: dict[str, Any] = {}
        self._logs = {"traces": _Log(0), "results": _Log(0), "events": _Log(MAX_EVENTS)}
        self._route: list[tuple[float, float, float]] = []
        self._route_step_m = 2.0
        self._held: deque[Gathers] = deque(maxlen=_HELD_GATHERS)
        self._solved: Results | None = None
        self._channels: list[int] = []
        self._health, self._health_s = Health(), time.monotonic()
        self._loading: threading.Thread | None = None
        self._ending: dict[str, Any] | None = None

    def take(self, message: Message) -> None:
        with self._lock:
            if isinstance(message, Health):
                self._health, self._health_s = message, time.monotonic()
                # Only now has the processing compiled them. On a thread, since even loading takes a while.
                if self._array and message.state != "starting" and self._loading is None:
                    self._loading = threading.Thread(target=self._array.load_kernels, daemon=True)
                    self._loading.start()
            elif isinstance(message, Event) and message.kind != "end":
                self._logs["events"].add(message.model_dump(include={"kind", "text", "chainage_m"}))
            elif isinstance(message, End):
                self._ending = {"ended": message.summary["ended"]}
            elif isinstance(message, Setup) and self._array is None:
                self._set_up(message)
            elif isinstance(message, Gathers) and self._array:
                self._add_gathers(self._array, message)
            elif isinstance(message, Results) and self._array:
                self._add_results(self._array, message)

    def _set_up(self, setup: Setup) -> None:
        settings = ChainSettings.model_validate(setup.settings)
        if len(setup.payload):
            settings = radar_of_setup(setup).suited(settings)
        array = self._array = Array(setup.geometry(), setup.dt_ns, setup.samples, settings)
        self._channels = [array.channel_at(at_m) for at_m in array.places_m]
        step_m = THIN_EVERY * abs(setup.spacing_m)
        columns = min(math.ceil(HISTORY_M / step_m), MAX_COLUMNS)
        self._logs |= {"traces": _Log(columns), "results": _Log(columns)}
        self._about = {
            "name": setup.road,
            "replay": self._replay,
            "rising": setup.spacing_m > 0,
            "step_m": step_m,
            "columns": columns,
            "array": array.describe(),
        }

    def _add_gathers(self, array: Array, gathers: Gathers) -> None:
        self._held.append(gathers)
        traces = [array.trace(gathers.trace(channel)) for channel in self._channels]
        self._logs["traces"].add([trace | {"chainage_m": gathers.chainage_m} for trace in traces])
        if gathers.latitude is None or gathers.longitude is None:
            return
        if not self._route or abs(gathers.chainage_m - self._route[-1][0]) >= self._route_step_m:
            self._route.append((gathers.chainage_m, round(gathers.latitude, 7), round(gathers.longitude, 7)))
        if len(self._route) > MAX_ROUTE_POINTS:
            self._route, self._route_step_m = self._route[::2], 2 * self._route_step_m

    def _add_results(self, array: Array, results: Results) -> None:
        if results.dead_channels != (self._solved.dead_channels if self._solved else ()):
            self._channels = [array.channel_at(at_m, results.dead_channels) for at_m in array.places_m]
        self._solved = results
        place = {name: getattr(results, name) for name in ("chainage_m", "latitude", "longitude")}
        layered_m = {row["lateral_m"] for row in results.layers if row["depth_mm"] is not None}
        span = {"from_m": results.chainage_m, "to_m": results.chainage_m}
        remarks = [one | span | {"no_layer": one["lateral_m"] not in layered_m} for one in results.remarks]
        rows = {"layers": shown(results.layers), "subgrade": shown(results.subgrade), "remarks": remarks}
        places_m = sorted({round(one["lateral_m"], 3) for one in (*results.layers, *remarks)})
        self._logs["results"].add(place | rows | {"places_m": places_m})

    def news(self, seen: Seen, place: int) -> dict[str, Any]:
        """What this browser lacks. With `about`, it starts afresh."""
        with self._lock:
            news: dict[str, Any] = {
                "health": self._health,
                "silent_s": time.monotonic() - self._health_s,
                "ending": self._ending,
            }
            if (array := self._array) is None:
                return news
            place = min(place, len(array.places_m) - 1)
            if place != seen.place:
                seen.place, seen.counts, seen.scan = place, {}, None
                news["about"] = self._about
            for name, log in self._logs.items():
                news[name], seen.counts[name] = log.since(seen.counts.get(name, 0)), log.count
            news["traces"] = [by_place[place] for by_place in news["traces"]]
            if news["traces"]:
                news["route"] = list(self._route)
            if not self._held:
                return news
            # The newest scan that has its result. If processing is far behind, the newest with no arrivals.
            solved = self._solved
            gathers = next((g for g in self._held if solved and g.number == solved.number), None)
            loaded = self._loading and not self._loading.is_alive()
            rows = solved.layers if solved and gathers and loaded else []
            gathers = gathers or self._held[-1]
        if seen.scan != (scan := (gathers.number, bool(rows))):
            seen.scan = scan
            picture = array.gathers(gathers.traces, rows, array.places_m[place])
            news["gathers"] = picture | {"chainage_m": gathers.chainage_m}
        return news

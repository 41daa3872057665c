"""Reflections followed along the road, with no operator.

Muller (2016, Paper VII) has an operator pick each interface. Here a track starts from any event that
proves to be a layer, coasts over a short loss, and ends; a later event simply starts a new one.
"""

from dataclasses import dataclass, replace

from processing.rays.gather import Event

COAST_M = 1.0
MAX_GAP_M = 2.0  # beyond it the road is a new one
DRIFT_NS_PER_M = 1.0  # how fast a reflection may stray from its predicted time


@dataclass(slots=True)
class Track:
    event: Event  # as last seen, or as predicted while coasting
    rate_ns_per_m: float = 0.0  # along the road
    unseen_m: float = 0.0
    index: float = 0.0  # refractive index of the layer above when last solved; 0 until then
    solves: int = 0
    failures: int = 0  # stations in a row at which it was seen but made no layer
    seed: int | None = None  # the operator's word that holds for it
    rejected: bool = False

    @property
    def coasting(self) -> bool:
        return self.unseen_m > 0


class Tracker:
    def __init__(self, resolution_ns: float) -> None:
        self._resolution_ns = resolution_ns
        self._tracks: list[Track] = []
        self._chainage_m = 0.0

    def update(self, chainage_m: float, events: list[Event]) -> list[Track]:
        """The tracks at this station, in order of time."""
        step_m, self._chainage_m = chainage_m - self._chainage_m, chainage_m
        distance_m = max(abs(step_m), 0.05)  # a standing vehicle still ends a lost track in time
        old = [] if distance_m > MAX_GAP_M else self._tracks
        predicted = [track.event.time_ns + track.rate_ns_per_m * step_m for track in old]
        gate_ns = self._resolution_ns / 2 + DRIFT_NS_PER_M * min(distance_m, 0.5)
        pairs = sorted(
            (miss_ns, t, e)
            for t, time_ns in enumerate(predicted)
            for e, event in enumerate(events)
            if (miss_ns := abs(event.time_ns - time_ns)) < gate_ns
        )
        found: dict[int, int] = {}
        for _, t, e in pairs:
            if t not in found and e not in found.values():
                found[t] = e

        tracks = [Track(event) for e, event in enumerate(events) if e not in found.values()]
        for t, track in enumerate(old):
            if t in found:
                event = events[found[t]]
                if abs(step_m) > 0.05:
                    track.rate_ns_per_m += 0.5 * (event.time_ns - predicted[t]) / step_m
                track.event, track.unseen_m = event, 0.0
                tracks.append(track)
            elif track.seed is not None or (
                track.solves > 1
                and track.unseen_m + distance_m <= COAST_M
                # A track that runs into another has merged with it.
                and all(abs(event.time_ns - predicted[t]) > self._resolution_ns for event in events)
            ):
                track.event = replace(track.event, time_ns=predicted[t])
                track.unseen_m += distance_m
                track.rate_ns_per_m /= 2
                tracks.append(track)
        self._tracks = sorted(tracks, key=lambda track: track.event.time_ns)
        return self._tracks

    def obey(self, seeds: dict[int, tuple[float, bool]]) -> list[Track]:
        """Apply the operator's words that hold here: by number, a time and whether it is rejected.

        A word sticks to the nearest track and follows it. With none near, it starts its own.
        """
        for track in self._tracks:
            if track.seed not in seeds:
                track.seed, track.rejected = None, False
        for number, (time_ns, reject) in seeds.items():
            if any(track.seed == number for track in self._tracks):
                continue
            near = [t for t in self._tracks if abs(t.event.time_ns - time_ns) <= self._resolution_ns]
            if not near:
                near = [Track(Event(time_ns, 0.0, 0j), unseen_m=1e-3)]
                self._tracks = sorted(self._tracks + near, key=lambda track: track.event.time_ns)
            track = min(near, key=lambda track: abs(track.event.time_ns - time_ns))
            if track.seed is None or track.seed < number:  # the later word wins
                track.seed, track.rejected = number, reject
        return self._tracks

"""The run's health, put together from its processes' reports."""

import time
from collections import deque
from typing import Any

from daq.bus.messages import Health

_RATE_WINDOW_S = 2.0
_LOSS_ALARM_S = 5.0
_BEHIND_S = 3.0
_BEHIND_M = 20.0
_LOW_DISK_KM = 5.0


class Monitor:
    def __init__(self) -> None:
        self.source: dict[str, Any] = {}  # fields of Health
        self.solving: dict[str, Any] = {}
        self.spacing_m = 0.0
        self._counts: deque[tuple[float, int]] = deque()
        self._lost, self._lost_s = 0, -_LOSS_ALARM_S

    def health(self, now_s: float, **overrides: Any) -> Health:
        health = Health.model_validate(self.source | overrides)
        health.time_s = time.time()
        health.scans_solved = self.solving.get("scans_solved", 0)
        health.dead_channels = tuple(self.solving.get("dead_channels", ()))
        health.backlog_scans = max(health.scans_recorded - health.scans_solved, 0)
        health.backlog_m = round(health.backlog_scans * abs(self.spacing_m), 1)

        self._counts.append((now_s, health.scans_recorded))
        while len(self._counts) > 2 and self._counts[0][0] < now_s - _RATE_WINDOW_S:
            self._counts.popleft()
        then_s, then = self._counts[0]
        health.scans_per_s = (
            round((health.scans_recorded - then) / (now_s - then_s), 1) if now_s > then_s else 0.0
        )
        if health.scans_lost > self._lost:
            self._lost, self._lost_s = health.scans_lost, now_s

        behind = health.backlog_m > _BEHIND_M and health.backlog_scans > _BEHIND_S * health.scans_per_s
        alarms = {
            "the array is not connected": health.state == "reconnecting",
            "scans are being lost": now_s - self._lost_s < _LOSS_ALARM_S,
            "too fast for the scan spacing": health.too_fast,
            "processing is behind": behind and health.state == "scanning",
            "the disk is nearly full": health.disk_left_km is not None and health.disk_left_km < _LOW_DISK_KM,
            f"dead channels: {', '.join(map(str, health.dead_channels))}": bool(health.dead_channels),
        }
        health.alarms += tuple(alarm for alarm, raised in alarms.items() if raised)
        return health

"""The one simulated vehicle that the array and the GNSS receiver both ride on."""

import bisect
import itertools
import math
import time
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from simulators.model import Model

_EQUATOR_M, _ECCENTRICITY_2 = 6_378_137.0, 0.00669437999014  # WGS 84


class Speed(Model):
    at_s: float = Field(gt=0, le=1e7)  # after departure
    kmh: float = Field(ge=-100, le=1000)  # negative in reverse


class Route(Model):
    """The speed is `speed_kmh` at departure, changes evenly to each of `speeds`, and holds the last."""

    speed_kmh: float = Field(default=60.0, ge=0, le=1000)
    speeds: tuple[Speed, ...] = Field(default=(), max_length=10_000)
    latitude: float = Field(default=-27.47, ge=-80, le=80)  # of the array's centre at departure
    longitude: float = Field(default=152.9, ge=-180, le=180)
    heading_deg: float = Field(default=40.0, ge=0, le=360)
    bend_deg: float = Field(default=20.0, ge=0, le=90)  # the road swings this far right, then left
    bend_length_m: float = Field(default=800.0, ge=20, le=1e5)  # once in this distance

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(later.at_s <= earlier.at_s for earlier, later in itertools.pairwise(self.speeds)):
            raise ValueError("speeds must be listed with at_s rising")
        return self


class Vehicle:
    """Where the array's centre is at each moment. Times are Unix time; distances are along the road.

    It stands at distance 0 until `depart_s`, by default until the array is first triggered by distance.
    Programs given the same route and `depart_s` simulate the same drive. Unpaced, time moves only as the
    array takes scans, and the array waits for its host, so no scan is lost that a script does not lose.
    """

    def __init__(self, route: Route | None = None, paced: bool = True, depart_s: float | None = None) -> None:
        self.route, self.paced, self.depart_s = route or Route(), paced, depart_s
        self._epoch_s = time.time() - time.monotonic()
        self._now_s = time.time() if depart_s is None else depart_s - 1

        # Legs of even acceleration, split where the vehicle changes direction: (time, distance, speed, rate).
        self._legs: list[tuple[float, float, float, float]] = []
        at_s, at_m, speed = 0.0, 0.0, self.route.speed_kmh / 3.6
        for change in self.route.speeds:
            final = change.kmh / 3.6
            rate = (final - speed) / (change.at_s - at_s)
            turn = [(at_s - speed / rate, 0.0)] if speed * final < 0 else []
            for end_s, end_speed in [*turn, (change.at_s, final)]:
                self._legs.append((at_s, at_m, speed, rate))
                at_s, at_m, speed = end_s, at_m + (speed + end_speed) / 2 * (end_s - at_s), end_speed
        self._legs.append((at_s, at_m, speed, 0.0))
        self._leg_s = [leg[0] for leg in self._legs]

        self._bend_m = np.linspace(0, self.route.bend_length_m, 8001)
        step = np.exp(1j * self._heading((self._bend_m[1:] + self._bend_m[:-1]) / 2)) * self._bend_m[1]
        self._bend = np.concatenate([[0], step.cumsum()])  # north + i east

    def now_s(self) -> float:
        return self._epoch_s + time.monotonic() if self.paced else self._now_s

    def advance(self, time_s: float) -> None:
        self._now_s = max(self._now_s, time_s)

    def depart(self) -> float:
        """Set off now, unless a time is set already. Returns the time."""
        if not self.paced:
            # On a whole second: the fixes then fall at the same places in every run.
            self.advance(math.ceil(self._now_s) if self.depart_s is None else self.depart_s)
        now_s = self.now_s()
        if self.depart_s is None:
            self.depart_s = now_s
        return now_s

    def motion(self, time_s: float) -> tuple[float, float]:
        """Distance in m and speed in m/s."""
        if self.depart_s is None or time_s < self.depart_s:
            return 0.0, 0.0
        elapsed_s = time_s - self.depart_s
        at_s, at_m, speed, rate = self._legs[bisect.bisect_right(self._leg_s, elapsed_s) - 1]
        on_s = elapsed_s - at_s
        return at_m + on_s * (speed + rate * on_s / 2), speed + rate * on_s

    def time_at(self, distance_m: float, after_s: float) -> float:
        """When it next drives forward past this distance; infinite if never."""
        if self.depart_s is None:
            return math.inf
        first = max(0, bisect.bisect_right(self._leg_s, after_s - self.depart_s) - 1)
        for leg in range(first, len(self._legs)):
            at_s, at_m, speed, rate = self._legs[leg]
            end_m = self._legs[leg + 1][1] if leg + 1 < len(self._legs) else math.inf if speed > 0 else at_m
            if at_m < end_m >= distance_m:
                ahead_m = max(distance_m - at_m, 0.0)
                mean_speed = (speed + math.sqrt(max(speed**2 + 2 * rate * ahead_m, 0.0))) / 2
                return max(after_s, self.depart_s + at_s + (ahead_m / mean_speed if ahead_m else 0.0))
        return math.inf

    def place(
        self, distance_m: float, across_m: float = 0.0, along_m: float = 0.0
    ) -> tuple[float, float, float]:
        """Latitude, longitude and heading in degrees of a point fixed to the array, across to the right."""
        bends, within_m = divmod(distance_m, self.route.bend_length_m)
        heading = float(self._heading(distance_m))
        point = bends * self._bend[-1] + np.interp(within_m, self._bend_m, self._bend)
        point += complex(along_m, across_m) * np.exp(1j * heading)
        start = math.radians(self.route.latitude)
        middle = start + point.real / (2 * _EQUATOR_M)
        flatness = 1 - _ECCENTRICITY_2 * math.sin(middle) ** 2
        latitude = start + point.real * flatness**1.5 / (_EQUATOR_M * (1 - _ECCENTRICITY_2))
        east_deg = math.degrees(point.imag * flatness**0.5 / (_EQUATOR_M * math.cos(middle)))
        longitude = (self.route.longitude + east_deg + 180) % 360 - 180
        return math.degrees(latitude), float(longitude), math.degrees(heading) % 360

    def _heading(self, distance_m: float | np.ndarray) -> np.ndarray:
        swing_deg = self.route.bend_deg * np.sin(2 * np.pi * distance_m / self.route.bend_length_m)
        return np.radians(self.route.heading_deg + swing_deg)

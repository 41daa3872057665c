"""A drive in legs, each solved by a chain of its own.

A leg's results depend only on its own scans, those of its lead-in, and the air shot. So a drive can be
resumed at any leg, or shared among processes, and still give the same bytes.
"""

import copy
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from processing import sharing
from processing.multi_offset.chain import MultiOffsetChain
from processing.multi_offset.front import is_new_shot
from processing.multi_offset.kernels import load_kernels
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry, is_swath
from processing.survey.results import ScanResult
from processing.survey.scan import Scan, Stamp
from processing.traces.buffer import EDGE_M, MAX_SCANS

if TYPE_CHECKING:
    from processing.single_channel.chain import SingleChannelChain
    from processing.single_channel.swath import SwathChain

LEAD_IN_SHARE = 8  # a lead-in spans this part of a leg
LEAD_IN_EVERY = 4  # stations


def has_legs(geometry: Geometry) -> bool:
    """The chains for one offset find their band from the first scans, so for them a drive is one leg."""
    return geometry.channels > 1 and not is_swath(geometry)


def chain_for(radar: Radar, settings: ChainSettings) -> "MultiOffsetChain | SingleChannelChain | SwathChain":
    if has_legs(radar.geometry):
        return MultiOffsetChain(radar, settings)
    from processing.single_channel.chain import SingleChannelChain  # SciPy's optimisers are slow to load
    from processing.single_channel.swath import SwathChain

    return (SwathChain if is_swath(radar.geometry) else SingleChannelChain)(radar, settings)


class Grid:
    """Where legs and their lead-ins lie. It goes by scan number, which rises whatever the chainage does."""

    def __init__(self, radar: Radar, settings: ChainSettings) -> None:
        self.leg_scans, self._station_m = settings.leg_scans, radar.suited(settings).station_m
        self.lead_in_scans = self.leg_scans // LEAD_IN_SHARE

    def numbers(self, leg: int) -> range:
        """Of all the scans that this leg's results can depend on."""
        return range(leg * self.leg_scans - self.lead_in_scans, (leg + 1) * self.leg_scans + MAX_SCANS)

    def leg_of(self, stamp: Stamp, before: Stamp | None, leg_before: int) -> int:
        """A leg begins with the first station after each multiple of `leg_scans`."""
        leg, into = divmod(stamp.number, self.leg_scans)
        if before is None:
            return leg
        if leg <= leg_before or (into < MAX_SCANS and self.same_station(before, stamp)):
            return leg_before
        return leg

    def same_station(self, before: Stamp, stamp: Stamp) -> bool:
        return stamp.number == before.number + 1 and self._station(stamp) == self._station(before)

    def leads_into(self, stamp: Stamp, leg: int) -> bool:
        """Until near its end a lead-in takes only some stations, so a live run has time to solve it."""
        left = leg * self.leg_scans - stamp.number
        return left <= self.lead_in_scans and (left <= MAX_SCANS or self._station(stamp) % LEAD_IN_EVERY == 0)

    def _station(self, stamp: Stamp) -> float:
        return (stamp.chainage_m + EDGE_M) / self._station_m // 1


class _Leg:
    """One chain, which gives no results for the scans of its lead-in."""

    def __init__(self, radar: Radar, settings: ChainSettings, opening: list[Scan]) -> None:
        self.chain, self._opening, self._to_drop = chain_for(radar, settings), opening, 0

    def lead_in(self, scan: Scan) -> None:
        self._to_drop += 1
        self.push(scan)

    def push(self, scan: Scan) -> list[ScanResult]:
        if self._opening and isinstance(self.chain, MultiOffsetChain):
            self.chain.level_on(self._opening)
            self._opening = []
        return self._own(self.chain.push(scan))

    def finish(self) -> list[ScanResult]:
        return self._own(self.chain.finish())

    def _own(self, results: list[ScanResult]) -> list[ScanResult]:
        dropped = min(self._to_drop, len(results))
        self._to_drop -= dropped
        return results[dropped:]


class Legs:
    """Scans in, one result out for each scan of the legs that are `wanted`."""

    def __init__(self, radar: Radar, settings: ChainSettings, beside: bool = False) -> None:
        """With `beside`, lead-ins are solved on another thread, and long searches on several at once,
        so that results do not wait for them."""
        self._radar, self._settings = radar, settings
        self.wanted: Callable[[int], bool] = lambda _: True
        self._has_legs = has_legs(radar.geometry)
        self.leg = 0  # of the last scan
        # With no air shot, every leg is levelled on these first scans of the drive, so that all agree.
        self.opening: list[Scan] = []
        self._last: Stamp | None = None
        self._now: _Leg | None = _Leg(radar, settings, [])
        self.places_m: tuple[float, ...] = self._now.chain.places_m
        self.grid = Grid(radar, settings)
        self._next: _Leg | None = None
        self._thread = ThreadPoolExecutor(1, "lead-in") if beside else None
        self._helped = sharing.HelpedBy(ThreadPoolExecutor(thread_name_prefix="search") if beside else None)
        self._put_off: list[Scan] = []  # of the lead-in
        self._leading: list[Future[None]] = []

    def warm_up(self) -> None:
        if self._has_legs:
            load_kernels(self._settings.method)
        if self._now:
            self._now.chain.warm_up()

    def needs(self, first: int, last: int) -> bool:
        """Whether any scan with a number in this range has to be pushed."""
        if self.is_opening:
            return True
        grid = self.grid
        legs = range((first - MAX_SCANS) // grid.leg_scans, (last + grid.lead_in_scans) // grid.leg_scans + 1)
        return any(map(self.wanted, legs))

    def level_with(self, air: np.ndarray | None) -> list[ScanResult]:
        """Use this air shot from here on. A new one ends the chain and starts another."""
        if not is_new_shot(air, self._radar.air):
            return []
        results = self.finish()
        self._radar, self.opening = replace(self._radar, air=air), []
        self.grid = Grid(self._radar, self._settings)
        self._take_next()
        self._now = self._now and _Leg(self._radar, self._settings, [])
        return results

    def begins_leg(self, stamp: Stamp) -> bool:
        """Whether pushing this scan next would change `leg`."""
        return self._has_legs and self.grid.leg_of(stamp, self._last, self.leg) != self.leg

    def push(self, scan: Scan) -> list[ScanResult]:
        results: list[ScanResult] = []
        if self._has_legs:
            if (leg := self.grid.leg_of(scan.stamp, self._last, self.leg)) != self.leg or not self._last:
                results = self._begin(leg, scan.stamp)
            self._last = scan.stamp
            if self.is_opening and not (self.opening and self._opens(scan.stamp)):
                self.opening.append(_copied(scan))
            if self.grid.leads_into(scan.stamp, leg + 1) and self.wanted(leg + 1):
                self._lead_in(scan)
        if self._now:
            with self._helped:
                results += self._now.push(scan)
            self.places_m = self._now.chain.places_m  # with no air shot, a scan can change them
        return results

    def use_pause(self) -> None:
        """Say that no scan is waiting, so the lead-in can go on. Beside a station, each slows the other."""
        if self._put_off and self._thread and self._next:
            self._leading += [self._thread.submit(self._next.lead_in, scan) for scan in self._put_off]
            self._put_off = []

    def finish(self) -> list[ScanResult]:
        return self._now.finish() if self._now else []

    @property
    def is_opening(self) -> bool:
        return self._radar.air is None and len(self.opening) < MAX_SCANS

    def _opens(self, stamp: Stamp) -> bool:
        """Whether this scan is one of the opening, as it can be again in a drive that is resumed."""
        return stamp.number <= self.opening[-1].stamp.number

    def _begin(self, leg: int, stamp: Stamp) -> list[ScanResult]:
        results, led_in = self.finish(), self._take_next()
        if not self.wanted(leg):
            self._now = None
        elif self._last or self.opening:
            self._now = led_in if led_in and leg == self.leg + 1 else self._new_leg(stamp)
        self.leg = leg
        return results

    def _new_leg(self, first: Stamp) -> _Leg:
        opened = len(self.opening) == MAX_SCANS and not self._opens(first)
        return _Leg(self._radar, self._settings, self.opening if opened else [])

    def _lead_in(self, scan: Scan) -> None:
        self._next = self._next or self._new_leg(scan.stamp)
        if not self._thread:
            self._next.lead_in(scan)
            return
        self._put_off.append(_copied(scan))
        if len(self._put_off) >= MAX_SCANS:
            self.use_pause()

    def _take_next(self) -> _Leg | None:
        self.use_pause()
        leading, led_in, self._leading, self._next = self._leading, self._next, [], None
        for each in leading:
            each.result()
        return led_in


def _copied(scan: Scan) -> Scan:
    return Scan(scan.stamp, scan.stored.copy("K"), copy.copy(scan.clipped), copy.copy(scan.scale))

"""The LibreVNA: the same packets over USB or TCP. It waits in standby, and sweeps once for each order."""

import contextlib
import time
from collections import deque

import numpy as np

from drivers.analyser import librevna_packets as wire
from drivers.analyser.interface import Sweep, SweepSettings
from drivers.analyser.librevna_packets import Kind
from drivers.array.interface import Identity
from drivers.errors import DeviceError, DeviceRefused, DeviceTimeout, require
from drivers.transports import Transport

PORT = 19544
USB_IDS = ((0x1209, 0x4121), (0x0483, 0x4121), (0x0483, 0x564E))
_POWER_DBM = -10.0  # unless one is given: 10 dB under its most, so that a plain cable does not overload it
_POLL_S = 0.05
_QUIET_S = 0.3  # with no point for this long, a sweep whose last point was lost is over
_TRIES = 4


class LibreVna:
    """An Analyser. It takes over the transport."""

    corrected: bool | None = False  # its calibration is applied by its maker's program, not by the board

    def __init__(self, transport: Transport, timeout_s: float = 5.0) -> None:
        self._transport, self._timeout_s = transport, timeout_s
        self._parser = wire.Parser()
        self._packets: deque[tuple[int, bytes]] = deque()
        self._settings: SweepSettings | None = None
        self._overloaded = False
        self.bad_records = 0
        try:
            self._order(Kind.IDLE)  # another program may have left it sweeping
            self._order(Kind.ASK_INFO)
            self._info = info = _read_info(self._wait_for(Kind.INFO))
        except DeviceError:
            transport.close()
            raise
        self.identity = Identity("LibreVNA", "none", f"{info.major}.{info.minor}.{info.patch}", 1)

    def configure(self, settings: SweepSettings) -> np.ndarray:
        """It acknowledges any settings at all, so they are checked here against the limits that it states."""
        self._settings, info, asked_hz = None, self._info, settings.bandwidth_hz
        power_dbm = _POWER_DBM if settings.power_dbm is None else settings.power_dbm
        lowest_mhz, highest_mhz = max(info.lowest_hz, 100e3) / 1e6, info.highest_hz / 1e6
        require("the first frequency in MHz", settings.start_hz / 1e6, lowest_mhz, highest_mhz)
        require("the last frequency in MHz", settings.stop_hz / 1e6, lowest_mhz, highest_mhz)
        require("points", settings.points, 2, info.most_points)
        require("bandwidth_hz", asked_hz, info.narrowest_hz, info.widest_hz)
        require("power_dbm", power_dbm, info.least_power / 100, info.most_power / 100)
        if abs((true_hz := wire.true_bandwidth_hz(asked_hz)) / asked_hz - 1) > 0.01:
            raise DeviceRefused(
                f"a LibreVNA has no IF bandwidth of {asked_hz} Hz; ask for {true_hz:.0f}, "
                "or 50000 over another whole number"
            )
        ends_hz, power = (round(settings.start_hz), round(settings.stop_hz)), round(100 * power_dbm)
        flags = wire.STANDBY | wire.SUPPRESS_PEAKS
        payload = wire.SETTINGS.pack(
            *ends_hz, settings.points, asked_hz, power, flags, wire.PORT_1_ONLY, power
        )
        self._order(Kind.SETTINGS, payload + bytes(2 * (info.protocol >= 14)))  # no dwell
        self._grid_hz, self._settings = wire.grid_hz(*ends_hz, settings.points), settings
        return self._grid_hz.astype(float)

    def sweep(self) -> Sweep:
        if (settings := self._settings) is None:
            raise DeviceRefused("the LibreVNA has no sweep set; configure it first")
        self._overloaded = False
        mean = np.mean([self._whole_sweep(settings) for _ in range(settings.averages)], axis=0)
        self._order(Kind.ASK_STATUS)
        self._wait_for(Kind.STATUS)
        if self._overloaded:
            raise DeviceError("the LibreVNA's receiver is overloaded; lower the power, or add an attenuator")
        return Sweep(self._grid_hz.astype(float), *mean)

    def close(self) -> None:
        with contextlib.suppress(DeviceError):
            self._transport.write(wire.pack(Kind.IDLE), self._timeout_s)
        self._transport.close()

    def _whole_sweep(self, settings: SweepSettings) -> np.ndarray:
        """[S11 or S21, point], all from one pass."""
        for _ in range(_TRIES):
            found = self._ratios(self._points(settings))
            if not (missing := int(np.isnan(found[0]).sum())):
                return found
            self.bad_records += missing
        raise DeviceError(
            f"the LibreVNA lost or damaged {missing} of {settings.points} points; check its cable"
        )

    def _points(self, settings: SweepSettings) -> np.ndarray:
        """Waits for the sweep's end even when it is spoilt, because an order before then is ignored."""
        self._order(Kind.SWEEP)
        point_s, last = 2 / settings.bandwidth_hz, (settings.points - 1).to_bytes(2, "little")
        index = slice(10, 12)
        payloads = [self._wait_for(Kind.POINT, point_s)]
        end_s = time.monotonic() + self._timeout_s + settings.points * (point_s + 0.002)
        while payloads[-1][index] != last and time.monotonic() < end_s:
            if (packet := self._next(time.monotonic() + _QUIET_S + point_s)) is None:
                break
            if packet[0] == Kind.POINT:
                payloads.append(packet[1])
        return np.frombuffer(b"".join(payloads), wire.POINT)

    def _ratios(self, points: np.ndarray) -> np.ndarray:
        """NaN where a point is missing or unsound."""
        order = points["tag"].argsort(axis=1)
        with np.errstate(invalid="ignore"):
            waves = np.take_along_axis(points["real"] + 1j * points["imaginary"].astype(float), order, 1)
        expected_hz = self._grid_hz.take(points["index"], mode="clip")
        sound = (
            (points["index"] < len(self._grid_hz))
            & (np.abs(points["hz"].astype(float) - expected_hz) <= 1)
            & (np.take_along_axis(points["tag"], order, 1) == wire.TAGS).all(axis=1)
            & np.isfinite(waves).all(axis=1)
            & (waves[:, 2] != 0)
        )
        found = np.full((2, len(self._grid_hz)), np.nan, complex)
        found[:, points["index"][sound]] = waves[sound, :2].T / waves[sound, 2]
        return found

    def _order(self, kind: Kind, payload: bytes = b"") -> None:
        self._transport.write(wire.pack(kind, payload), self._timeout_s)
        self._wait_for(Kind.DONE)

    def _wait_for(self, kind: Kind, extra_s: float = 0.0) -> bytes:
        deadline_s = time.monotonic() + self._timeout_s + extra_s
        while packet := self._next(deadline_s):
            if packet[0] == kind:
                return packet[1]
            if packet[0] == Kind.REFUSED:
                raise DeviceError("the LibreVNA refused an order, so it may have restarted; open it again")
            if time.monotonic() > deadline_s and not self._packets:
                break
        raise DeviceTimeout(
            f"the LibreVNA gave no whole answer in {self._timeout_s + extra_s:.3g} s; "
            "check its cable and power, and that no other program is using it"
        )

    def _next(self, deadline_s: float) -> tuple[int, bytes] | None:
        while not self._packets:
            # Judge the time before reading: a host that was held up may have the answer waiting.
            late = time.monotonic() > deadline_s
            self._packets += self._parser.feed(self._transport.read(_POLL_S))
            if late and not self._packets:
                return None
        kind, payload = self._packets.popleft()
        if kind == Kind.STATUS and payload:  # it also comes unasked
            self._overloaded |= bool(payload[0] & wire.OVERLOAD)
        return kind, payload


def _read_info(payload: bytes) -> wire.Info:
    protocol = int.from_bytes(payload[:2], "little")
    if protocol not in wire.PROTOCOLS or len(payload) < wire.INFO.size:
        raise DeviceRefused(
            f"the LibreVNA speaks protocol {protocol}, not 13 or 14; give it firmware 1.5.0 to 1.6.5"
        )
    return wire.Info(*wire.INFO.unpack_from(payload))

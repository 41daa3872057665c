"""A simulated GNSS receiver: the vehicle's NMEA on a pseudo-terminal, a socket or a real serial port."""

import contextlib
import datetime
import math

import numpy as np
import serial

from drivers import DeviceNotFound
from drivers.gnss import checksum
from simulators.faults import FaultScript
from simulators.running import Running
from simulators.terminal import Pty, SocketLine, has_pseudo_terminals
from simulators.vehicle import Vehicle

_UNPACED_LEAD_S = 2.0  # fixes run ahead of the scans, so a host that waits for the next fix always gets it
_POLL_S = 0.005


class _Port:
    """A real line. It cannot be pulled out from here, so unplugged it is only silent."""

    def __init__(self, name: str, baud: int) -> None:
        self.name, self._port = name, serial.Serial(name, baud, write_timeout=1.0)

    def plug(self) -> None: ...

    def unplug(self) -> None: ...

    def listening(self) -> bool:
        return True

    def write(self, data: bytes) -> int:
        with contextlib.suppress(serial.SerialTimeoutException):
            self._port.write(data)
        return len(data)

    def close(self) -> None:
        self._port.close()


def _line(port: str | None, baud: int, link: str | None) -> _Port | Pty | SocketLine:
    if port:
        return _Port(port, baud)
    return Pty(link, "gnss") if link or has_pseudo_terminals() else SocketLine()


class SimulatedGnss(Running):
    """Sends RMC and GGA for an antenna at `antenna_m` (across, along) from the array's centre.

    Without `port` it makes a pseudo-terminal, at `link` if that is given; or listens on TCP where
    the system has none. Open `address` to read it.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        script: FaultScript | None = None,
        antenna_m: tuple[float, float] = (0.0, 0.0),
        rate_hz: int = 10,
        port: str | None = None,
        baud: int = 115_200,
        link: str | None = None,
    ) -> None:
        super().__init__()
        self._vehicle, self._script = vehicle, script or FaultScript()
        self._antenna_m, self._rate_hz = antenna_m, rate_hz
        try:
            self._line = _line(port, baud, link)
        except (OSError, ValueError) as error:
            raise DeviceNotFound(f"cannot send GNSS on {port or link} ({error}); choose another") from None
        self.address, self._idle_polls = self._line.name, 0

    def _run(self) -> None:
        vehicle = self._vehicle
        if vehicle.paced:
            tick, lead_s = math.ceil(vehicle.now_s() * self._rate_hz), 0.0
        else:
            while vehicle.depart_s is None:
                if self._idle():
                    return
            tick, lead_s = math.floor((vehicle.depart_s - 1) * self._rate_hz), _UNPACED_LEAD_S
        last_m, back_s, heard = 0.0, 0, False
        while not self._closing.is_set():
            time_s = tick / self._rate_hz
            if (early_s := time_s - lead_s - vehicle.now_s()) > 0:
                if vehicle.paced:
                    self._closing.wait(min(early_s, 0.1))
                else:
                    self._idle()
                continue
            distance_m = vehicle.motion(time_s)[0]
            faults = self._script.at(distance_m, distance_m - last_m)
            kinds = {fault.kind for fault in faults}
            tick, last_m = tick + 1, distance_m
            back_s = max(back_s, self._script.time_back_s(distance_m))
            if "serial_unplug" in kinds:
                if heard and not vehicle.paced:
                    self._closing.wait(
                        0.2
                    )  # closing a pseudo-terminal discards what the host has yet to read
                self._line.unplug()
                heard = False
                continue
            self._line.plug()
            if not (heard or vehicle.paced):
                while not self._line.listening() and not self._closing.wait(_POLL_S):
                    pass
                self._closing.wait(0.05)  # pyserial empties a port just after it opens it
            heard = True
            noise = np.random.default_rng(tick % 2**16).bytes
            garbage = b"".join(noise(fault.bytes) for fault in faults if fault.kind == "serial_garbage")
            sentences = self._sentences(time_s, back_s, fixed="lost_fix" not in kinds)
            if "serial_corrupt" in kinds:
                sentences = sentences.replace(b"$GN", b"$GO")  # one bit flips in each
            self._send(garbage + sentences)

    def _idle(self) -> bool:
        """Unpaced time can stand still for long, and the host should not take that for a dead receiver."""
        self._idle_polls += 1
        if self._idle_polls % 40 == 0:
            self._line.write(_sentence("GNTXT,01,01,02,waiting for the array"))
        return self._closing.wait(_POLL_S)

    def _send(self, data: bytes) -> None:
        """Paced, what the host has no room for is lost, as on a wire."""
        while (data := data[(count := self._line.write(data)) :]) and not self._closing.is_set():
            if not count and (self._vehicle.paced or self._closing.wait(_POLL_S)):
                return

    def _sentences(self, time_s: float, back_s: int, fixed: bool) -> bytes:
        distance_m, speed = self._vehicle.motion(time_s)
        latitude, longitude, heading_deg = self._vehicle.place(distance_m, *self._antenna_m)
        moment = datetime.datetime.fromtimestamp(round(time_s - back_s, 3), datetime.UTC)
        clock, date = f"{moment:%H%M%S}.{moment.microsecond // 1000:03d}", f"{moment:%d%m%y}"
        if fixed:
            place = (
                f"{_minutes(latitude, 2)},{'NS'[latitude < 0]},{_minutes(longitude, 3)},{'EW'[longitude < 0]}"
            )
            track = f"{abs(speed) * 3600 / 1852:.3f},{(heading_deg + 180 * (speed < 0)) % 360:.2f}"
            bodies = [
                f"GNRMC,{clock},A,{place},{track},{date},,,R",
                f"GNGGA,{clock},{place},4,18,0.7,42.000,M,40.000,M,1.0,0001",
            ]
        else:
            bodies = [f"GNRMC,{clock},V,,,,,,,{date},,,N", f"GNGGA,{clock},,,,,0,00,99.9,,,,,,"]
        return b"".join(map(_sentence, bodies))

    def _release(self) -> None:
        self._line.close()


def _sentence(body: str) -> bytes:
    return f"${body}*{checksum(body.encode()):02X}\r\n".encode()


def _minutes(angle_deg: float, digits: int) -> str:
    degrees, minutes = divmod(round(abs(angle_deg) * 60, 7), 60)
    return f"{degrees:0{digits}.0f}{minutes:010.7f}"

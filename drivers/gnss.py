"""A GNSS receiver that sends NMEA 0183 on a serial line, or over TCP."""

import contextlib
import datetime
import functools
import math
import operator
import re
import time
from dataclasses import dataclass
from typing import Any, Self

import serial

from drivers.errors import DeviceGone, DeviceNotFound, DeviceTimeout
from drivers.transports import TcpTransport

_DAY_S = 86_400
_POLL_S = 0.05
_LONGEST = 200  # the standard says 82, which precise receivers exceed
_SENTENCE = re.compile(rb"\$([A-Z][A-Z0-9]{3}[^$*\r\n]{1,%d})(?:\*([0-9A-Fa-f]{2})|[\r\n])" % _LONGEST)
_NUMBER = re.compile(r"[-+]?(\d{1,9}\.?\d*|\.\d+)", re.ASCII)
_ANGLE = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d*)?)", re.ASCII)
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)", re.ASCII)
_RUN = 5  # rejected sentences in a row; noise on the line spoils one or two
_GGA_WAIT_S = 2.0  # RMC stands in after this long: GGA may come only once a second, beside a quicker RMC
_MEASURED = {1, 2, 3, 4, 5, 6, 8, 9}  # not 0, no fix, nor 7, typed in by hand
_RMC_QUALITY = {"N": 0, "D": 2, "R": 4, "F": 5, "E": 6, "M": 7, "S": 8}


@dataclass(frozen=True, slots=True)
class Fix:
    """One report from the receiver, of its antenna. Unknown is NaN, so without a fix the position is NaN."""

    time_s: float  # Unix time, from the sentence
    latitude: float = math.nan  # WGS 84 degrees
    longitude: float = math.nan
    altitude_m: float = math.nan  # above sea level
    quality: int = 0  # as in GGA: 0 none, 1 autonomous, 2 differential, 4 RTK fixed, 5 RTK float, 6 reckoned
    satellites: int = 0
    hdop: float = math.nan

    @property
    def valid(self) -> bool:
        return math.isfinite(self.time_s + self.latitude + self.longitude)


def checksum(text: bytes) -> int:
    return functools.reduce(operator.xor, text, 0)


def _number(text: str) -> float:
    return float(text) if _NUMBER.fullmatch(text) else math.nan


def _count(text: str) -> int:
    return int(number) if 0 <= (number := _number(text)) < 1000 else 0


def _degrees(text: str, side: str, sides: tuple[str, str], limit_deg: float) -> float:
    """From degrees and minutes written together, as 2728.2 for 27 degrees 28.2 minutes."""
    parts = _ANGLE.fullmatch(text)
    if parts is None or side not in sides:
        return math.nan
    angle_deg = int(parts[1]) + float(parts[2]) / 60
    return math.nan if angle_deg > limit_deg else angle_deg if side == sides[0] else -angle_deg


def _place(fields: list[str]) -> tuple[float, float] | None:
    """None where the receiver gives no position, and NaN where it gives one that cannot be read."""
    place = _degrees(fields[0], fields[1], ("N", "S"), 90), _degrees(fields[2], fields[3], ("E", "W"), 180)
    return None if place == (0, 0) or not (fields[0] or fields[2]) else place


def _date(day: str, month: str, year: str) -> datetime.date | None:
    try:
        return datetime.date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except (ValueError, OverflowError):  # empty until the receiver knows it
        return None


class NmeaParser:
    """Fixes from a byte stream: one for each GGA, or for each RMC while the receiver sends no good GGA.

    Only time, position and quality can cost a fix. Makers fill the other fields as they like, and NMEA
    libraries refuse the whole sentence for that, so the fields are read here.

    GGA has no date. It takes the one that puts it nearest the last time known, which carries it over
    midnight; until RMC or ZDA gives a date, that is `near_s`, by default the host's time.
    """

    def __init__(self, near_s: float | None = None) -> None:
        self.sentences = 0  # with a good checksum
        self.bad_sentences = 0  # rejected, whatever the cause
        self._held = b""
        self._near_s = time.time() if near_s is None else near_s
        self._rmc_since_gga = 0
        self._gga_s = math.nan  # the time of the last good one
        self._rejected = {"GGA": 0, "RMC": 0}  # in a row
        self._cause = {"GGA": "", "RMC": ""}

    @property
    def rejection(self) -> str:
        """Why the sentences that should give the fixes are being rejected, one after another; or empty."""
        kind = "RMC" if math.isnan(self._gga_s) and not self._rejected["GGA"] else "GGA"
        return f"{kind} sentences have {self._cause[kind]}" if self._rejected[kind] >= _RUN else ""

    def feed(self, data: bytes) -> list[Fix]:
        text, fixes, end = self._held + data, [], 0
        for match in _SENTENCE.finditer(text):
            end = match.end()
            # Fields left off the end count as empty.
            fields = [field.strip() for field in match[1].decode("latin-1").upper().split(",")] + [""] * 12
            kind = "" if fields[0].startswith("P") else fields[0][2:]  # P begins a maker's own sentence
            if match[2] is None:
                self._reject(kind, "no checksum")
            elif checksum(match[1]) != int(match[2], 16):
                self._reject(kind, "a wrong checksum")
            else:
                self.sentences += 1
                if fix := self._read(kind, fields):
                    fixes.append(fix)
        self._held = text[max(end, len(text) - _LONGEST - 10) :]
        return fixes

    def _reject(self, kind: str, cause: str) -> None:
        self.bad_sentences += 1
        if kind in self._rejected:
            self._rejected[kind] += 1
            self._cause[kind] = cause

    def _read(self, kind: str, fields: list[str]) -> Fix | None:
        if kind == "GGA":
            return self._gga(fields)
        if kind == "RMC":
            return self._rmc(fields)
        if kind == "ZDA" and (date := _date(*fields[2:5])):
            self._time_s(fields[1], date)
        return None

    def _gga(self, fields: list[str]) -> Fix | None:
        time_s, quality, satellites = self._time_s(fields[1]), _count(fields[6]), _count(fields[7])
        place = _place(fields[2:6]) if quality in _MEASURED else None
        if self._accept("GGA", fields[1], place):
            self._gga_s, self._rmc_since_gga = self._near_s, 0
            if place:
                return Fix(time_s, *place, _number(fields[9]), quality, satellites, _number(fields[8]))
        return None if self._reads_rmc() else Fix(time_s, satellites=satellites)

    def _rmc(self, fields: list[str]) -> Fix | None:
        valid, date = fields[2] == "A", fields[9]
        # A receiver without a fix may report the date it was made.
        dated = valid and len(date) == 6
        time_s = self._time_s(fields[1], _date(date[:2], date[2:4], date[4:]) if dated else None)
        quality = _RMC_QUALITY.get(fields[12], 1)
        place = _place(fields[3:7]) if valid and quality in _MEASURED else None
        accepted = self._accept("RMC", fields[1], place)
        self._rmc_since_gga += 1
        if not self._reads_rmc():
            return None
        return Fix(time_s, *place, quality=quality) if place and accepted else Fix(time_s)

    def _reads_rmc(self) -> bool:
        return self._rmc_since_gga >= 3 and not abs(self._near_s - self._gga_s) <= _GGA_WAIT_S

    def _accept(self, kind: str, clock: str, place: tuple[float, float] | None) -> bool:
        if place and math.isnan(sum(place)):
            self._reject(kind, "a position that cannot be read")
        elif place and not _CLOCK.fullmatch(clock):
            self._reject(kind, "a time that cannot be read")
        else:
            self._rejected[kind] = 0
        return not self._rejected[kind]

    def _time_s(self, clock: str, date: datetime.date | None = None) -> float:
        parts = _CLOCK.fullmatch(clock)
        if parts is None or float(parts[3]) >= 60:  # not known yet, or a leap second
            return math.nan
        of_day_s = int(parts[1]) * 3600 + int(parts[2]) * 60 + float(parts[3])
        day = (date - datetime.date(1970, 1, 1)).days if date else round((self._near_s - of_day_s) / _DAY_S)
        self._near_s = day * _DAY_S + of_day_s
        return self._near_s


class _NetworkPort:
    """As much of a pyserial port as `Gnss` uses. A read gives all that has come."""

    in_waiting, timeout = 0, _POLL_S

    def __init__(self, host: str, port: int) -> None:
        self._link = TcpTransport(host, port)

    def read(self, at_least: int) -> bytes:
        return bytes(self._link.read(self.timeout if at_least else 0))

    def close(self) -> None:
        self._link.close()


class Gnss:
    """A receiver on an open pyserial port. `silence_s` without a sentence is a DeviceTimeout."""

    def __init__(self, port: Any, silence_s: float = 5.0) -> None:
        self.parser = NmeaParser()
        self._port = port
        self._port.timeout = _POLL_S
        self._silence_s = silence_s
        self._quiet_s, self._polled_s = 0.0, time.monotonic()

    @classmethod
    def open(cls, port: str, baud: int = 115_200, silence_s: float = 5.0) -> Self:
        """`port` is a serial port, or HOST:PORT."""
        if address := re.fullmatch(r"([\w.-]+):([0-9]{1,5})", port):
            return cls(_NetworkPort(address[1], int(address[2])), silence_s)
        try:
            return cls(serial.Serial(port, baud, timeout=_POLL_S, exclusive=True), silence_s)
        except (OSError, ValueError) as error:
            raise DeviceNotFound(
                f"the GNSS port {port} cannot be opened ({error}); check its name, cable and permissions"
            ) from None

    def read(self, timeout_s: float) -> list[Fix]:
        """The reports that have arrived, with a fix or without. Waits for one; 0 does not wait."""
        deadline_s = time.monotonic() + timeout_s
        while True:
            sentences = self.parser.sentences + self.parser.bad_sentences
            try:
                data = self._port.read(min(self._port.in_waiting, 65_536) or int(timeout_s > 0))
            except OSError as error:
                raise DeviceGone(f"the GNSS receiver was lost ({error}); check its cable") from None
            fixes = self.parser.feed(data)
            now_s = time.monotonic()
            listened_s = min(now_s - self._polled_s, 2 * _POLL_S)  # a host that was held up heard no silence
            self._polled_s = now_s
            heard = self.parser.sentences + self.parser.bad_sentences > sentences
            self._quiet_s = 0.0 if heard else self._quiet_s + listened_s
            if self._quiet_s > self._silence_s:
                raise DeviceTimeout(
                    f"the GNSS receiver has sent no NMEA for {self._silence_s:g} s; "
                    "check its cable and baud rate"
                )
            if fixes or now_s >= deadline_s:
                return fixes

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()

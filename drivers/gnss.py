"""A GNSS receiver that sends NMEA 0183 on a serial line."""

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
from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

from drivers.errors import DeviceGone, DeviceNotFound, DeviceTimeout

_DAY_S = 86_400
_POLL_S = 0.05
_LONGEST = 200  # the standard says 82, which precise receivers exceed
_SENTENCE = re.compile(rb"\$([\x20-\x23\x25-\x29\x2b-\x7e]{5,%d})\*([0-9A-Fa-f]{2})" % _LONGEST)
# pynmeagps turns some malformed coordinates into numbers, so their form is checked first.
_POSITION = re.compile(rb",\d\d[0-5]\d(\.\d+)?,[NS],\d{3}[0-5]\d(\.\d+)?,[EW],")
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


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else math.nan


class NmeaParser:
    """Fixes from a byte stream: one for each GGA, or for each RMC from a receiver that sends no GGA.

    GGA has no date. It takes the one that puts it nearest the last time known, which carries it over
    midnight; until RMC or ZDA gives a date, that is `near_s`, by default the host's time.
    """

    def __init__(self, near_s: float | None = None) -> None:
        self.sentences = 0
        self.bad_sentences = 0
        self._held = b""
        self._near_s = time.time() if near_s is None else near_s
        self._rmc_since_gga = 0
        self._sends_gga = False

    def feed(self, data: bytes) -> list[Fix]:
        text, fixes, end = self._held + data, [], 0
        for match in _SENTENCE.finditer(text):
            end = match.end()
            if checksum(match[1]) != int(match[2], 16):
                self.bad_sentences += 1
                continue
            self.sentences += 1
            if match[1][2:6] in (b"GGA,", b"RMC,", b"ZDA,") and not match[1].startswith(b"P"):
                try:
                    fix = self._read(b"$%s*%s\r\n" % (match[1], match[2].upper()))
                except (NMEAMessageError, NMEAParseError, NMEATypeError, AttributeError, ValueError):
                    self.bad_sentences += 1
                    continue
                if fix:
                    fixes.append(fix)
        self._held = text[max(end, len(text) - _LONGEST - 4) :]
        return fixes

    def _read(self, sentence: bytes) -> Fix | None:
        message = NMEAReader.parse(sentence)
        if message.msgID == "GGA":
            self._sends_gga = True
            quality = message.quality if isinstance(message.quality, int) else 0
            satellites = message.numSV if isinstance(message.numSV, int) else 0
            time_s = self._time_s(message.time)
            if quality not in _MEASURED or not _placed(sentence, message):
                return Fix(time_s, satellites=satellites)
            altitude_m, hdop = _number(message.alt), _number(message.HDOP)
            return Fix(time_s, message.lat, message.lon, altitude_m, quality, satellites, hdop)
        if message.msgID == "ZDA":
            with contextlib.suppress(TypeError, OverflowError):  # empty until the receiver knows the date
                self._time_s(message.time, datetime.date(message.year, message.month, message.day))
            return None
        # A receiver without a fix may report the date it was made.
        valid = message.status == "A"
        time_s = self._time_s(message.time, message.date if valid else None)
        self._rmc_since_gga += 1
        if self._sends_gga or self._rmc_since_gga < 3:
            return None
        quality = _RMC_QUALITY.get(getattr(message, "posMode", ""), 1)
        if not valid or quality not in _MEASURED or not _placed(sentence, message):
            return Fix(time_s)
        return Fix(time_s, message.lat, message.lon, quality=quality)

    def _time_s(self, clock: Any, date: Any = None) -> float:
        if not isinstance(clock, datetime.time):  # not known yet, or a leap second
            return math.nan
        of_day_s = clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond / 1e6
        if isinstance(date, datetime.date):
            day = (date - datetime.date(1970, 1, 1)).days
        else:
            day = round((self._near_s - of_day_s) / _DAY_S)
        self._near_s = day * _DAY_S + of_day_s
        return self._near_s


def _placed(sentence: bytes, message: Any) -> bool:
    latitude, longitude = _number(message.lat), _number(message.lon)
    on_earth = abs(latitude) <= 90 and abs(longitude) <= 180
    return bool(_POSITION.search(sentence)) and on_earth and (latitude, longitude) != (0, 0)


class Gnss:
    """A receiver on an open pyserial port. `silence_s` without a valid sentence is a DeviceTimeout."""

    def __init__(self, port: Any, silence_s: float = 5.0) -> None:
        self.parser = NmeaParser()
        self._port = port
        self._port.timeout = _POLL_S
        self._silence_s = silence_s
        self._quiet_s, self._polled_s = 0.0, time.monotonic()

    @classmethod
    def open(cls, port: str, baud: int = 115_200, silence_s: float = 5.0) -> Self:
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
            sentences = self.parser.sentences
            try:
                data = self._port.read(min(self._port.in_waiting, 65_536) or int(timeout_s > 0))
            except OSError as error:
                raise DeviceGone(f"the GNSS receiver was lost ({error}); check its cable") from None
            fixes = self.parser.feed(data)
            now_s = time.monotonic()
            listened_s = min(now_s - self._polled_s, 2 * _POLL_S)  # a host that was held up heard no silence
            self._polled_s = now_s
            self._quiet_s = 0.0 if self.parser.sentences > sentences else self._quiet_s + listened_s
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

"""GSSI DZT, with positions from its DZG. The DZX holds nothing that the traces need."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daq.configuration.text import decode
from daq.errors import UserError
from daq.storage.formats.headers import antenna_ghz, printable, within
from daq.storage.formats.line import Line
from daq.storage.formats.records import Records, Stored, check_shape
from daq.storage.formats.sidecars import read_dzg

HEADER_BYTES = 1024  # for each channel
MARK_WORDS = 2  # the first samples of a trace usually hold a counter and the operator's mark
_TYPES = {8: "u1", 16: "<u2", 32: "<i4"}
_LAYOUT = struct.Struct("<4H2x2f8xf22xHf40x14s")


class _Header(NamedTuple):
    tag: int
    data_code: int
    samples: int
    bits: int
    scans_per_s: float
    scans_per_m: float
    window_ns: float
    channels: int
    permittivity: float
    name: bytes

    @classmethod
    def of(cls, content: bytes, channel: int = 0) -> "_Header":
        return cls(
            *_LAYOUT.unpack(content[channel * HEADER_BYTES :][: _LAYOUT.size].ljust(_LAYOUT.size, b"\0"))
        )

    @property
    def antenna(self) -> str:
        return printable(decode(self.name.partition(b"\0")[0]))


class Dzt(Line):
    format = "GSSI DZT"
    suffixes, sidecars = (".dzt",), (".dzg", ".dzx")
    has_parts = True

    @staticmethod
    def recognises(path: Path) -> bool:
        header = _Header.of(Stored(path).head(HEADER_BYTES))
        tagged = header.tag & 0xFF in (0, 0xFF)  # 0x00ff, 0x0700 and 0x07ff all occur
        shaped = header.bits in _TYPES and header.samples >= 16 and 1 <= header.channels <= 16
        return tagged and shaped and 0.1 <= header.window_ns <= 1e5

    def _open(self, part: str | None) -> None:
        file = Stored(self.path)
        content = file.head(16 * HEADER_BYTES)
        first = _Header.of(content)
        if len(content) < HEADER_BYTES or first.bits not in _TYPES or first.channels > 16:
            raise UserError(f"{file} does not start with a whole, sound DZT header; copy it again")
        channels, self.samples = max(first.channels, 1), first.samples
        check_shape(file, channels, self.samples)
        start = HEADER_BYTES * (first.data_code if 0 < first.data_code < 1024 else channels)
        start = max(start, HEADER_BYTES * channels)
        record = np.dtype([("samples", _TYPES[first.bits], (channels, self.samples))])
        self._set_records(Records(file, start, record))

        # Some programs leave the later channels' headers empty.
        headers = [_Header.of(content, channel) for channel in range(channels)]
        headers = [header if header.window_ns > 0 else first for header in headers]
        self._chosen = self._choose(part, headers)
        headers = headers[self._chosen]
        self.dt_ns = headers[0].window_ns / self.samples
        if len({header.antenna for header in headers}) == 1:
            self.antenna_ghz = antenna_ghz(headers[0].antenna)
        self.typed_permittivity = within(round(headers[0].permittivity, 4), 1, 100)
        self._set_separation(None, len(headers))
        self._set_spacing(1 / first.scans_per_m if first.scans_per_m > 0 else None)
        self._set_positions(file.beside(".dzg"), read_dzg)
        self.details = {"antenna": ", ".join(header.antenna for header in headers), "bits": first.bits}

    def _choose(self, part: str | None, headers: list[_Header]) -> slice:
        numbers = [str(number) for number in range(1, len(headers) + 1)]
        if part is not None:
            if part not in numbers:
                raise UserError(f"{self.path} has no channel {part}; choose from {', '.join(numbers)}")
            return slice(int(part) - 1, int(part))
        if any(header.window_ns != headers[0].window_ns for header in headers[1:]):
            self._warnings.append(
                f"the {len(headers)} channels of {self.path} differ in sample interval, so only the first is "
                f"read; name another as {self.path.name}#2"
            )
            return slice(0, 1)
        return slice(None)

    def stored(self, first: int = 0, end: int | None = None) -> Iterator[np.ndarray]:
        return (block[:, self._chosen] for block in super().stored(first, end))

    def _centred(self, stored: np.ndarray) -> np.ndarray:
        traces = super()._centred(stored)
        traces[..., :MARK_WORDS] = traces[..., MARK_WORDS, None]  # zeros would be a step on a DC level
        return traces

    def _clipped(self, stored: np.ndarray) -> np.ndarray:
        return super()._clipped(stored[..., MARK_WORDS:])

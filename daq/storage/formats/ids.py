"""IDS GeoRadar DT: tagged records of one length, a channel to a file, with positions from its GEC."""

import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from daq.configuration.text import decode
from daq.errors import UserError
from daq.storage.formats.channels import MAX_PLACE_M
from daq.storage.formats.grids import on_wgs84
from daq.storage.formats.headers import within
from daq.storage.formats.line import FixSource, Line
from daq.storage.formats.records import Records, Stored, check_shape
from daq.storage.formats.sidecars import read_fixes, read_gec
from daq.storage.survey import listed
from processing.survey.geometry import Geometry

MAX_HEADER_RECORDS = 1000
COUNTER_WORDS = 2  # some programs put a counter in place of a trace's first samples
_LEAST_BYTES = 208  # of a record, to hold the one tagged H
_ANTENNA_BYTES = 53  # x, y and angle in 16 characters each, and the frequency in 5
_HEAD = np.dtype([("tag", "u1"), ("mark", "u1"), ("code", "<u2")])


def _record_bytes(file: Stored) -> int | None:
    head = file.head(6)
    size = int.from_bytes(head[4:], "little")
    return size if head[:1] == b"V" and size >= _LEAST_BYTES and size % 2 == 0 else None


def _number(record: bytes, at: int, width: int = 16) -> float:
    try:
        value = float(record[at : at + width].strip(b"\0 "))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


class IdsDt(Line):
    format = "IDS DT"
    suffixes, sidecars = (".dt",), (".gec",)

    @staticmethod
    def recognises(path: Path) -> bool:
        return path.suffix.lower() in IdsDt.suffixes and _record_bytes(Stored(path)) is not None

    def _open(self, part: str | None) -> None:
        file = Stored(self.path)
        size, start, tagged = _header_of(file)
        # Ten numbers describe the line. Where no record is tagged H, the first has them.
        claimed, self.samples, zero, line = None, size // 2 - 2, 0, tagged["V"][4:]
        if "H" in tagged:
            claimed, self.samples, zero = struct.unpack_from("<12x2i20xi", tagged["H"])
            line = tagged["H"][44:]
        check_shape(file, 1, self.samples)
        if 4 + 2 * self.samples > size:
            raise UserError(
                f"{file}: the header claims {self.samples} samples in {size} bytes; copy it again"
            )
        self.dt_ns = _number(line, 3 * 16) * 1e9 / self.samples
        stored = "<u2" if zero == 2**15 else "<i2"
        layout = {"names": ["samples"], "formats": [(stored, self.samples)], "offsets": [4], "itemsize": size}
        self._blank = zero if stored == "<u2" else 0
        self._set_records(Records(file, start, np.dtype(layout), max(claimed or 0, 0) or None))  # type: ignore[call-overload]
        heads = self._records.heads(_HEAD)
        self._invalid = (heads["tag"] != ord("R")) | ((heads["mark"] == 1) & (heads["code"] == 6))
        if self._invalid.any():
            self._warnings.append(
                f"{file}: {self._invalid.sum()} traces are marked invalid, and read as blank: "
                f"{listed(np.flatnonzero(self._invalid))}"
            )
        self._set_spacing(_number(line, 8 * 16), within(_number(tagged.get("FX", b""), 0), -1e7, 1e7))
        self._set_antennas(tagged)
        self.details = {"bits": 16}
        self._locate(file)

    def _set_antennas(self, tagged: dict[str, bytes]) -> None:
        """X is taken to run along the line, as the file's step and start do."""
        entries = [tagged.get("ATR", b"")[at * _ANTENNA_BYTES :] for at in (0, 1)]
        if "ATR" not in tagged and {"AC", "ATX", "ARX"} <= tagged.keys():  # older files list every antenna
            numbers = zip(("ATX", "ARX"), struct.unpack_from("<4xi4xi", tagged["AC"]), strict=True)
            entries = [tagged[tag][max(number - 1, 0) * _ANTENNA_BYTES :] for tag, number in numbers]
        tx_m, rx_m = places_m = np.array([[[_number(entry, 16), _number(entry, 0)]] for entry in entries])
        self._set_separation(None)
        if (np.abs(places_m) < MAX_PLACE_M).all():
            self.geometry, self.separation_known = Geometry(tx_m, rx_m, 0.0), bool((tx_m != rx_m).any())
        self.antenna_ghz = within(_number(entries[0], 48, 5) / 1000, 0.001, 20)

    def _locate(self, file: Stored) -> None:
        if sidecar := file.beside(".gec"):
            zone = re.search(r"<UTM_ZONE>\s*(\d{1,2})\b(?:\s*,\s*(-?\d))?", decode(sidecar.head(10_000)))
            epsg = int(zone[1]) + (32600 if zone[2] in (None, "1") else 32700) if zone else None
            self._set_fixes(FixSource(lambda: on_wgs84(read_fixes(sidecar, read_gec, on_grid=True), epsg)))

    def stored(self, first: int = 0, end: int | None = None) -> Iterator[np.ndarray]:
        for block in map(np.array, super().stored(first, end)):
            block[..., :COUNTER_WORDS] = block[..., COUNTER_WORDS, None]
            block[self._invalid[first : first + len(block)]] = self._blank
            first += len(block)
            yield block


def _header_of(file: Stored) -> tuple[int, int, dict[str, bytes]]:
    """A record's size, where the traces start, and what follows the first tag of each kind."""
    tagged: dict[str, bytes] = {}
    if size := _record_bytes(file):
        with file.open() as stream:
            for number in range(MAX_HEADER_RECORDS):
                record = stream.read(size)
                if record[:1] == b"R":
                    return size, number * size, tagged
                if tag := re.match(rb"A[TR][RX]|AC|FX|H|V", record):
                    tagged.setdefault(tag[0].decode(), record[4:].ljust(size, b"\0"))
    raise UserError(f"{file} has no sound IDS header with traces after it; copy it again")

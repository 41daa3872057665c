"""SEG-Y as radar programs write it: either byte order, and picoseconds for microseconds."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from daq.errors import UserError
from daq.storage.formats import segy_layout as layout
from daq.storage.formats.fixes import on_earth
from daq.storage.formats.headers import FOOT_M, Header, within
from daq.storage.formats.line import Line
from daq.storage.formats.positions import travelled_m
from daq.storage.formats.records import MAX_CHANNELS, Records, Stored, check_shape
from daq.storage.formats.segy_coordinates import read_coordinates, scaled
from processing.errors import ProcessingError
from processing.survey.geometry import Geometry


def _binary_header(content: bytes) -> tuple[str, np.void] | None:
    """The byte order, and the header read in it. A format code is under 256, so only one order fits."""
    for order in "><" if len(content) >= layout.HEADER_BYTES else "":
        header = np.frombuffer(content, layout.file_header(order), 1)[0]
        if 1 <= header["sample_code"] <= 16:
            return order, header
    return None


def _from_ibm(words: np.ndarray) -> np.ndarray:
    """A sign, a power of 16 in excess 64, and a 24-bit fraction."""
    size = np.ldexp((words & 0xFFFFFF).astype(float), 4 * ((words >> 24 & 0x7F).astype(np.int32) - 64) - 24)
    return np.where(words >> 31, -size, size)


class Segy(Line):
    format = "SEG-Y"
    suffixes = (".sgy", ".segy", ".seg")

    @staticmethod
    def recognises(path: Path) -> bool:
        content = Stored(path).head(layout.HEADER_BYTES + layout.TRACE_HEADER_BYTES)
        found = _binary_header(content)
        if found is None or len(content) < layout.HEADER_BYTES + layout.TRACE_HEADER_BYTES:
            return False
        first = np.frombuffer(content, layout.trace_header(found[0]), 1, layout.HEADER_BYTES)[0]
        return bool(
            found[1]["samples"] == first["samples"] > 16 and found[1]["interval"] == first["interval"]
        )

    def _open(self, part: str | None) -> None:
        file = Stored(self.path)
        content = file.head(layout.HEADER_BYTES)
        if (found := _binary_header(content)) is None:
            raise UserError(f"{file} does not start with a whole, sound SEG-Y header; copy it again")
        order, binary = found
        self._code = int(binary["sample_code"])
        if self._code not in layout.SAMPLE_TYPES:
            raise UserError(
                f"{file} has SEG-Y sample format {self._code}, which is unsupported; export floats"
            )
        start = layout.HEADER_BYTES
        if content[3500:3502] in (
            b"\1\0",
            b"\0\1",
            b"\2\0",
            b"\0\2",
            b"\2\1",
        ):  # before revision 1, any litter
            start += layout.TEXT_BYTES * max(int(binary["extra_texts"]), 0)
        head = layout.trace_header(order)
        first = next(Records(file, start, head).blocks(0, 1))[0]
        self.samples = int(binary["samples"] or first["samples"])
        check_shape(file, 1, self.samples)
        self._set_interval(int(binary["interval"] or first["interval"]), float(binary["exact_interval"]))

        text = content[: layout.TEXT_BYTES].decode("cp037")
        notes = Header("\n".join(re.findall(r".{4}(.{76})", text, re.DOTALL)), file)
        version = notes.number(layout.SIGNATURE)
        if version is not None and version > layout.VERSION:
            raise UserError(f"{file} was written by a later version; upgrade Underlane")
        trace = layout.trace(order, self._code, self.samples)
        traces = Records(file, start, trace)
        leading = np.concatenate([b["head"] for b in traces.blocks(0, min(traces.count, MAX_CHANNELS + 1))])
        channels = int(binary["traces_per_scan"]) if version else _channels(leading)
        check_shape(file, channels, self.samples)
        self._set_records(Records(file, start, np.dtype([("traces", trace, (channels,))])), trace["samples"])
        heads = self._records.heads(head)  # of each scan's first trace
        if not binary["fixed_length"] and len(np.setdiff1d(heads["samples"], [0, self.samples])):
            raise UserError(f"{file} has traces of several lengths, which is unsupported; export it with one")
        if version:
            self._read_ours(notes, leading[:channels], heads)
        else:
            self._read_theirs(leading[:channels], heads, FOOT_M if binary["length_unit"] == 2 else 1.0, order)
        self.details = {"byte_order": "big" if order == ">" else "little", "sample_format": self._code}

    def _set_interval(self, whole_ps: int, exact: float) -> None:
        if exact > 0 and (abs(exact - whole_ps) <= 1 or (whole_ps == 0 and 0.1 <= exact <= 1e5)):
            self.dt_ns = exact / 1000
        elif 1e-7 <= exact < 0.1:  # true microseconds, as revision 2 allows
            self.dt_ns = exact * 1000
        else:
            self.dt_ns = whole_ps / 1000
            if 0 < whole_ps < 100:
                self._warnings.append(
                    f"{self.path} gives its sample interval as {whole_ps} whole picoseconds, "
                    f"so times may be out by {100 / whole_ps:.1f} %"
                )

    def _read_ours(self, notes: Header, first: np.ndarray, heads: np.ndarray) -> None:
        self._set_chainage(scaled(heads["shotpoint"], heads["shotpoint_scalar"]))
        origin = np.column_stack([first["shotpoint"], np.zeros(len(first))])
        tx_m, rx_m = (
            scaled(first[end] - origin, first["scalar"])[:, ::-1] * [-1, 1] + 0.0 for end in ("tx", "rx")
        )
        height_m = notes.number("ANTENNA HEIGHT M")
        skid = notes.number("SKID MM") or 0.0, notes.number("SKID PERMITTIVITY") or 1.0
        across = notes.text("POLARISATION") == "ACROSS"
        try:
            self.geometry = Geometry(tx_m, rx_m, height_m or 0.0, *skid, "across" if across else "along")
        except ProcessingError as error:
            raise UserError(f"{self.path}: {error}") from None
        if abs((stated_ns := notes.number("SAMPLE INTERVAL NS") or 0.0) - self.dt_ns) < 1e-12:
            self.dt_ns = stated_ns  # to the last bit, which scaling to picoseconds may lose
        self.height_known = height_m is not None
        self.distance_known &= notes.text("DISTANCE KNOWN") != "NO"
        self.separation_known = notes.text("SEPARATION KNOWN") != "NO"
        self.antenna_ghz = within(notes.number("ANTENNA GHZ"), 0.001, 20)
        self.typed_permittivity = within(notes.number("TYPED PERMITTIVITY"), 1, 100)
        degrees = heads["degrees"] / layout.DEGREE
        self._degrees = np.where(on_earth(degrees)[:, None], degrees, np.nan) if degrees.any() else None
        year, day, hour, minute, second = heads["date"].astype(np.int64).T
        days = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64) + day - 1
        self._time_s = np.where(year > 0, days * 86400 + hour * 3600 + minute * 60 + second, np.nan)

    def _read_theirs(self, first: np.ndarray, heads: np.ndarray, unit_m: float, order: str) -> None:
        self._set_separation(None, len(first))
        fixes, standard = read_coordinates(
            self.path, heads, unit_m, lambda: self._records.heads(layout.prism_header(order))["place"]
        )
        track = None if fixes is None else self._set_coordinates(fixes)
        if self.scan_count == 1 and len(first) > 1:  # one gather
            self._set_chainage(np.zeros(1))
        elif track is None:
            self._set_chainage(None)
        if not standard or (fixes is not None and not fixes.on_grid):
            return
        if track is not None and len(track.fixes):  # the first scans may have had no fix
            scan = int(track.fixes.scan[0])
            first = next(self._records.blocks(scan, scan + 1))["traces"]["head"][0]
        # The offset field is no help: it has no scalar, and some programs put the distance there.
        tx_m, rx_m = (scaled(first[end], first["scalar"]) * unit_m for end in ("tx", "rx"))
        moves_too = self.scan_count == 1 or all(
            np.ptp(heads[end] * 1.0, axis=0).any() for end in ("tx", "rx")
        )
        if moves_too and 0 < np.linalg.norm(rx_m - tx_m, axis=1).max() < 1e3:
            track_m = track.fixes.point if track is not None and len(track.fixes) else np.zeros((1, 2))
            ahead_m = (
                track_m[min(int(np.searchsorted(travelled_m(track_m), 1.0)), len(track_m) - 1)] - track_m[0]
            )
            east, north = ahead_m / np.linalg.norm(ahead_m) if ahead_m.any() else (1.0, 0.0)
            turn, centre_m = np.array([[north, east], [-east, north]]), (tx_m + rx_m).mean(axis=0) / 2
            self.geometry = Geometry((tx_m - centre_m) @ turn, (rx_m - centre_m) @ turn, 0.0)
            self.separation_known = True

    def stored(self, first: int = 0, end: int | None = None) -> Iterator[np.ndarray]:
        for block in self._records.blocks(first, end):
            samples = block["traces"]["samples"]
            yield _from_ibm(samples) if self._code == layout.IBM_FLOAT else samples


def _channels(heads: np.ndarray) -> int:
    """Traces in a scan. Many programs put a whole profile in one record, so its offsets must also differ."""
    runs = [len(list(run)) for _, run in itertools.groupby(heads["record"].tolist())]
    first = heads[: runs[0]]
    offset = np.linalg.norm(first["rx"].astype(float) - first["tx"], axis=1)
    spread = first["rx"].any() and np.ptp(offset) > 0.2 * offset.max() > 0
    if len(runs) == 1:  # one gather, unless the source moves off from a receiver left unset
        return runs[0] if spread and runs[0] <= MAX_CHANNELS else 1
    regular = len(set(runs[:-1])) == 1 and runs[-1] <= runs[0]
    abreast = not np.ptp(first["tx"] * 1.0, axis=0).any() and heads["tx"].any()
    return runs[0] if regular and (spread or abreast) else 1

"""MALA RD3 and RD7, and ImpulseRadar IPRB: bare traces with a text header and a COR of positions."""

import re
from pathlib import Path

import numpy as np

from daq.errors import UserError
from daq.storage.formats import mira
from daq.storage.formats.channels import Channels
from daq.storage.formats.headers import Header, antenna_ghz, permittivity_at, within
from daq.storage.formats.line import FixSource, Line
from daq.storage.formats.records import Records, Stored, check_shape
from daq.storage.formats.sidecars import read_cor, read_fixes, read_pos


class _Bare(Line):
    def _read(
        self, header: Header, bits: int, antenna: str, timed: bool, across_m: float = 0.0, channels: float = 1
    ) -> None:
        file = Stored(self.path)
        samples = header.positive("SAMPLES")
        check_shape(file, channels, samples)
        self.samples = int(samples)
        self.dt_ns = 1000 / header.positive("FREQUENCY")  # of the sampling, in MHz, not of the antenna
        record = np.dtype([("samples", f"<i{bits // 8}", (int(channels), self.samples))])
        traces = header.number("LAST TRACE")  # of all channels
        self._set_records(Records(file, 0, record, traces and traces // channels))
        window_ns = header.number("TIMEWINDOW")
        if window_ns and abs(window_ns - samples * self.dt_ns) > 0.01 * window_ns + self.dt_ns:
            self._warnings.append(
                f"{file}: TIMEWINDOW is {window_ns:g} ns, but SAMPLES and FREQUENCY give "
                f"{samples * self.dt_ns:g} ns, which is used; check times against a known depth"
            )
        self._set_separation(header.number("ANTENNA SEPARATION"), across_m=across_m)
        self._set_spacing(
            None if timed else header.number("DISTANCE INTERVAL"), header.number("START POSITION")
        )
        self.antenna_ghz = antenna_ghz(antenna)
        self._locate(file, header)
        self.details = {"antenna": antenna, "bits": bits}

    def _locate(self, file: Stored, header: Header) -> None:
        swath = re.fullmatch(mira.CHANNEL_NAME, self.path.stem) if mira.pair_of(header) else None
        stem = swath["before"] if swath else self.path.stem
        if cor := file.beside(".cor") or (
            file.beside(".cor", stem) if swath else self._shared_positions(file)
        ):
            self._set_positions(cor, read_cor)
        elif pos := file.beside("_G01.pos", stem):  # it names no grid, so it gives only distances
            self._set_fixes(FixSource(lambda: read_fixes(pos, read_pos, on_grid=True)))

    def _shared_positions(self, file: Stored) -> Stored | None:
        """An array's channels, LINE_A01 or LINE_1 and so on, share LINE.cor. But so may lines be numbered."""
        stem = re.sub(r"_(A\d{1,3}|\d{1,2})$", "", self.path.stem, flags=re.IGNORECASE)
        if (shared := file.beside(".cor", stem)) is None:
            return None
        if owner := next(filter(None, (file.beside(suffix, stem) for suffix in self.suffixes)), None):
            self._warnings.append(f"{shared} belongs to {owner.path.name}, so {file} has no positions")
            return None
        if self.path.stem[len(stem) + 1 :].isdecimal() and isinstance(self, Mala):
            self._warnings.append(f"{file} is taken for a channel of {stem}, and placed by {shared}")
        return shared


def channels_in(path: Path) -> float:
    """MIRA's channels take turns within each scan, unless each has a file of its own."""
    header = Header.beside(Stored(path), ".rad")
    apart = mira.pair_of(header) and re.fullmatch(mira.CHANNEL_NAME, path.stem)
    return 1 if apart else header.number("NUMBER_OF_CH") or 1


class Mala(_Bare, Channels):
    format = "MALA RD3"
    suffixes, sidecars = (".rd7", ".rd3"), (".rad", ".cor", ".mrk")

    @staticmethod
    def recognises(path: Path) -> bool:
        return path.suffix.lower() in Mala.suffixes and Stored(path).beside(".rad") is not None

    def _open(self, part: str | None) -> None:
        header = Header.beside(Stored(self.path), ".rad")
        self.format = f"MALA {self.path.suffix[1:].upper()}"
        bits = 32 if self.path.suffix.lower() == ".rd7" else 16
        timed = header.number("TIME FLAG") == 1 and header.number("DISTANCE FLAG") != 1
        channels = channels_in(self.path)
        self._read(header, bits, header.text("ANTENNAS"), timed, channels=channels)
        if (count := int(channels)) == 1:
            self._refuse_part(part)
        else:
            self.format = f"MALA MIRA {self.path.suffix[1:].upper()}"
            self._set_channels(mira.of_header(header, count), range(1, count + 1), part, self.path.stem)


class Iprb(_Bare):
    format = "ImpulseRadar IPRB"
    suffixes, sidecars = (".iprb",), (".iprh", ".cor")

    @staticmethod
    def recognises(path: Path) -> bool:
        return path.suffix.lower() in Iprb.suffixes and Stored(path).beside(".iprh") is not None

    def _open(self, part: str | None) -> None:
        header = Header.beside(Stored(self.path), ".iprh")
        bits = header.positive("DATA VERSION")
        if bits not in (16, 32):
            raise UserError(
                f"{self.path}: DATA VERSION is {bits:g}, and only 16 and 32 are read; export SEG-Y"
            )
        timed = header.text("TRIG SOURCE").lower() in ("time", "manual")
        across_m = within(header.number("CH_X_OFFSET"), -100, 100) or 0.0
        self._read(header, int(bits), header.text("ANTENNA"), timed, across_m)
        self.typed_permittivity = permittivity_at(header.number("SOIL VELOCITY"))

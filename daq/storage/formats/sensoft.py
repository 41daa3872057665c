"""Sensors & Software DT1 with its HD and GPS or GP2, alone or in a GPZ project."""

import re
import zipfile
from pathlib import Path, PurePosixPath

import numpy as np

from daq.errors import UserError
from daq.storage.formats import distances
from daq.storage.formats.headers import FOOT_M, Header, printable, within
from daq.storage.formats.line import Line
from daq.storage.formats.records import Records, Stored, check_shape, opened_zip
from daq.storage.formats.sidecars import read_gp2, read_gps

# A trace's header, as float32 words.
_HEAD = np.dtype(
    {
        "names": ["number", "position", "samples", "width"],
        "formats": ["<f4"] * 4,
        "offsets": [0, 4, 8, 20],
        "itemsize": 128,
    }
)
_TYPES = {2: "<i2", 4: "<f4"}
_UNITS_M = {"": 1.0, "m": 1.0, "me": 1.0, "cm": 0.01, "mm": 0.001, "ft": FOOT_M, "fe": FOOT_M, "in": 0.0254}


def _first_head(file: Stored) -> np.void:
    return np.frombuffer(file.head(_HEAD.itemsize).ljust(_HEAD.itemsize, b"\0"), _HEAD)[0]


def _names_these_positions(sidecar: Stored, position: np.ndarray) -> bool:
    """A GPS file repeats its traces' positions. Its first few show whether they are this line's."""
    named = re.findall(rb"Trace *# *(\d{1,9}) at position +(-?\d{1,9}\.\d+)", sidecar.head(20_000))[:4]
    own = [(position[int(trace) - 1], float(at)) for trace, at in named if 0 < int(trace) <= len(position)]
    return not position.any() or sum(not abs(float(a) - b) <= 0.006 for a, b in own) <= len(own) / 2


class Dt1(Line):
    format = "Sensors & Software DT1"
    suffixes: tuple[str, ...] = (".dt1",)
    sidecars: tuple[str, ...] = (".hd", ".gps", ".gp2")

    @staticmethod
    def recognises(path: Path) -> bool:
        head = _first_head(Stored(path))
        return float(head["width"]) in _TYPES and 3 <= head["samples"] < 1e6 and head["samples"] % 1 == 0

    def _open(self, part: str | None) -> None:
        self._read(Stored(self.path))

    def _read(self, file: Stored) -> None:
        header = Header.beside(file, ".HD")
        samples = header.positive("NUMBER OF PTS/TRC")
        check_shape(file, 1, samples)
        self.samples = int(samples)
        # The interval in the traces' own headers is wrong in merged files.
        self.dt_ns = header.positive("TOTAL TIME WINDOW") / samples
        head = _first_head(file)
        if head["samples"] not in (0, samples):
            raise UserError(
                f"{file} has traces of {head['samples']:g} samples but its HD claims {samples:g}; "
                "check that the two files belong together"
            )
        stored = np.dtype(_TYPES[4 if head["width"] == 4 else 2])
        record = np.dtype([("head", f"V{_HEAD.itemsize}"), ("samples", stored, self.samples)])
        self._set_records(Records(file, 0, record, header.number("NUMBER OF TRACES")))

        unit = header.text("POSITION UNITS")
        unit_m = _UNITS_M.get(unit.lower()[:2])
        heads = self._records.heads(_HEAD)
        position = heads["position"]
        if unit_m is None:
            self._warnings.append(f"{file} has positions in {unit!r}, which is no length; traces are counted")
            self._set_chainage(None)
        elif (np.abs(position) < 1e7).all() and np.ptp(position) > 0:
            self._take(distances.mended((position.astype(float) * unit_m).round(5), file))
        else:
            step, start = (header.number(key) or 0.0 for key in ("STEP SIZE USED", "STARTING POSITION"))
            self._set_spacing(step * unit_m, start * unit_m)
        self._set_separation((header.number("ANTENNA SEPARATION") or 0.0) * (unit_m or 0.0))
        self.antenna_ghz = within((header.number("NOMINAL FREQUENCY") or 0.0) / 1000, 0.001, 20)
        # A GP2 has every fix. A GPS beside it was exported from it, and may have fewer.
        sidecar = next((one for one in map(file.beside, (".gp2", ".gps")) if one and one.size), None)
        number = heads["number"]
        self._set_positions(
            sidecar,
            read_gp2 if str(sidecar).lower().endswith(".gp2") else read_gps,
            starts=[0, *(np.flatnonzero(number[1:] < number[:-1]) + 1).tolist()],
            travels=not any(kind in header.text("SURVEY MODE").upper() for kind in ("CMP", "WARR")),
        )
        if sidecar is not None and not _names_these_positions(sidecar, position):
            self._warnings.append(
                f"{sidecar} has its traces at other positions than {file}; check that it belongs to this line"
            )
        self.details |= {"survey_mode": header.text("SURVEY MODE") or None, "bits": 8 * stored.itemsize}


class Gpz(Dt1):
    format = "Sensors & Software GPZ"
    suffixes, sidecars = (".gpz",), ()
    has_parts = True

    @staticmethod
    def recognises(path: Path) -> bool:
        return Stored(path).head(4) == b"PK\3\4" and zipfile.is_zipfile(path) and bool(_lines(path))

    def _open(self, part: str | None) -> None:
        lines = _lines(self.path)
        if not lines:
            raise UserError(
                f"{self.path} holds no DT1 line; export its lines as DT1 from the maker's program"
            )
        chosen = [name for name in lines if part is None or name.lower() == part.lower()]
        if not chosen:
            raise UserError(f"{self.path} has no line {part}; choose from {', '.join(list(lines)[:20])}")
        if len(chosen) > 1:
            self._warnings.append(
                f"{self.path} holds {len(lines)} lines and only {chosen[0]} is read; "
                f"name another as {self.path.name}#{chosen[1]}"
            )
        self.details = {"line": chosen[0], "lines": list(lines)}
        self._read(Stored(self.path, lines[chosen[0]]))


def _lines(path: Path) -> dict[str, str]:
    """Each line's member, by its bare name where that tells them apart."""
    with opened_zip(path) as archive:
        members = sorted(name for name in archive.namelist() if name.lower().endswith(".dt1"))
    members = [name for name in members if not PurePosixPath(name).name.startswith("._")]  # macOS litter
    stems = [PurePosixPath(name).stem for name in members]
    names = stems if len({stem.lower() for stem in stems}) == len(stems) else [name[:-4] for name in members]
    return dict(zip(map(printable, names), members, strict=True))

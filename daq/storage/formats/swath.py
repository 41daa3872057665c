"""Arrays that write a file for each channel, joined into scans."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq.errors import UserError
from daq.storage.formats import mira
from daq.storage.formats.channels import ALL, ARRAY_FILE, Channels, about, placed
from daq.storage.formats.headers import Header
from daq.storage.formats.ids import IdsDt
from daq.storage.formats.line import Line
from daq.storage.formats.mala import Iprb, Mala, channels_in
from daq.storage.formats.opengpr import OpenGpr
from daq.storage.formats.records import BLOCK_BYTES, Stored, check_shape
from daq.storage.formats.sensoft import Dt1
from daq.storage.survey import listed
from processing.survey.geometry import Geometry


@dataclass(frozen=True)
class Naming:
    """How a maker names a channel's file. What the pattern leaves outside `channel` names the swath."""

    format: str
    reader: type[Line]
    pattern: str
    header: str | None = None


MIRA = Naming("MALA MIRA", Mala, mira.CHANNEL_NAME, ".rad")
RAPTOR = Naming("ImpulseRadar Raptor", Iprb, r"(?P<before>.+)_A(?P<channel>\d{1,4})", ".iprh")
SPIDAR = Naming("Sensors & Software SPIDAR", Dt1, r"(?P<before>.*)(?P<channel>\d\d)(?P<after>_Line\d+)")
IDS = Naming("IDS swath", IdsDt, r"(?P<before>[LT][A-Z]{1,2})(?P<channel>\d{1,2})(?P<after>\d{4})")


def _parsed(path: Path) -> tuple[Naming, str, str] | None:
    """The maker, the swath's name and the channel's."""
    for naming in (MIRA, RAPTOR, SPIDAR, IDS):
        if path.suffix.lower() in naming.reader.suffixes and not path.name.startswith("."):
            found = re.fullmatch(naming.pattern, path.stem, re.IGNORECASE | re.ASCII)
            return found and (naming, found["before"] + found.groupdict().get("after", ""), found["channel"])
    return None


def swaths_in(folder: Path, only: str | None = None) -> dict[str, list[Path]]:
    """Each swath's files in the order of their channels, by its name."""
    found: dict[tuple[str, str], list[tuple[list[int], Path]]] = {}
    for path in sorted(folder.iterdir()):
        if (name := _parsed(path)) and (only or name[1]).lower() == name[1].lower() and path.is_file():
            order = [int(digits) for digits in re.findall("[0-9]+", name[2])]
            found.setdefault((name[1].lower(), path.suffix.lower()), []).append((order, path))
    swaths = {}
    for members in found.values():  # where both are there, RD7 comes after RD3 and takes its place
        files = [path for _, path in sorted(members)]
        name = _parsed(files[0])
        if name and len(files) > 1 and (name[0] is not MIRA or _names_its_pair(files[0])):
            swaths[name[1]] = files
    return swaths


def _names_its_pair(path: Path) -> bool:
    """Ordinary MALA lines may be named as MIRA's channels are."""
    return bool(Stored(path).beside(".rad") and mira.pair_of(Header.beside(Stored(path), ".rad")))


def files_with(path: Path) -> list[Path]:
    """Every channel's file of the swath that this one is of, if any."""
    name = _parsed(path)
    return next(iter(swaths_in(path.parent, name[1]).values()), []) if name else []


def name_of(path: Path) -> str:
    """That of the swath, without the channel."""
    return name[1] if (name := _parsed(path)) and files_with(path) else path.stem


def sources_in(folder: Path) -> list[Path]:
    """What `open_survey` takes for each survey of several channels in this folder."""
    whole = {}
    for path in sorted(path for path in folder.iterdir() if path.is_file() and path.name[0] != "."):
        if path.suffix.lower() in OpenGpr.suffixes or (Mala.recognises(path) and channels_in(path) > 1):
            whole[path.stem] = path
    return [*whole.values(), *(Path(f"{files[0]}#{ALL}") for files in swaths_in(folder).values())]


class Swath(Channels):
    """`path` is any one channel's file."""

    @staticmethod
    def recognises(path: Path) -> bool:
        return bool(files_with(path))

    def _open(self, part: str | None) -> None:
        files = files_with(self.path)
        names = [name for file in files if (name := _parsed(file))]
        naming, stem, _ = names[0]
        check_shape(self.path, len(files), 3)
        self.format = f"{naming.format}, a file a channel"
        self._lines = lines = [naming.reader(file, alone=False) for file in files]
        headers = [Header.beside(Stored(file), naming.header) for file in files if naming.header]
        numbers = [at if naming is MIRA else int(name[2]) for at, name in enumerate(names, 1)]
        self._check_alike()
        self._lead()
        self.details["files"] = [files[0].name, files[-1].name]
        self._stated = round(headers[0].number("CHANNELS") or 0) if headers else 0

        pairs = [pair for header in headers if naming is MIRA and (pair := mira.pair_of(header))]
        if naming is MIRA:
            if len(set(pairs)) < len(files):
                raise UserError(
                    f"the files of {stem} do not each name a pair of their own in CHANNEL CONFIGURATION; "
                    "move other lines and copies out of the folder"
                )
            yml = Stored(self.path).beside(".yml", stem)
            own = mira.of_yml(yml, pairs) if yml else None
        elif naming is RAPTOR:
            midpoint_m = [[one.number("CH_X_OFFSET"), one.number("CH_Y_OFFSET") or 0] for one in headers]
            own = about(np.array(midpoint_m, float), [one.number("ANTENNA SEPARATION") for one in headers])
        elif naming is SPIDAR:
            own = self._in_line()
        else:
            own = placed(
                *(np.vstack([getattr(one.geometry, end) for one in lines]) for end in ("tx_m", "rx_m"))
            )
        self._set_channels(own, numbers, part, stem, pairs)
        if naming is SPIDAR and own and not self.height_known:
            self._warnings.append(
                f"{stem} gives only separations, so its receivers are taken to follow one transmitter in "
                f"line, polarised across the road; if they do not, describe them in {ARRAY_FILE}. "
                "Unless the traces are already sorted by midpoint, set common_midpoint"
            )
        if len(files) < self._stated:
            absent = np.setdiff1d(np.arange(min(self._stated, 9999)), np.array(numbers) - 1)
            which = "" if naming is MIRA else f": {listed(absent)}"
            self._warnings.append(f"{stem} has {self._stated} channels, but some have no file{which}")

    def _check_alike(self) -> None:
        """Traces are joined by their number, which must mean the same place and times in every file."""
        first = self._lines[0]
        for line in self._lines[1:]:
            kinds = [f"{one.samples} samples of {one.details['bits']} bits" for one in (first, line)]
            if kinds[0] != kinds[1] or abs(line.dt_ns / first.dt_ns - 1) > 1e-4:
                raise UserError(
                    f"{first.path} has {kinds[0]} at {first.dt_ns:g} ns and {line.path.name} {kinds[1]} at "
                    f"{line.dt_ns:g}, so they are no swath; move one out of the folder, or name it alone"
                )
            count = min(first.scan_count, line.scan_count)
            if first.distance_known and line.distance_known and count > 1:
                ours_m, theirs_m = (one.chainage_m[:count] - one.chainage_m[0] for one in (first, line))
                if (apart := np.abs(ours_m - theirs_m) > np.abs(np.diff(ours_m)).mean() / 2).any():
                    raise UserError(
                        f"{first.path} and {line.path.name} have their traces at other distances from trace "
                        f"{apart.argmax() + 1} on, so they cannot be joined; name each alone"
                    )

    def _lead(self) -> None:
        """One channel speaks for all in distance and position: the longest, and the first with fixes."""
        self._set_like(max(self._lines, key=lambda line: line.scan_count))
        most = self.scan_count
        alike: dict[str, list[str]] = {}  # what is wrong with one channel is often wrong with all
        for line in self._lines:
            for warning in line.warnings():
                alike.setdefault(warning.replace(line.path.stem, ""), []).append(warning)
        for first, *rest in alike.values():
            self.warn(first + f" (and so for {len(rest)} more channels)" * bool(rest))
        if source := next((line.fix_source for line in self._lines if line.fix_source), None):
            self._set_fixes(source)
        for line in self._lines:
            if line.scan_count < most:
                self._warnings.append(
                    f"{line.path} ends at scan {line.scan_count} of {most}, and is blank from there on"
                )

    def _in_line(self) -> Geometry | None:
        """As in a WARR machine, where every channel has a separation of its own."""
        behind_m = np.array([[0, -line.geometry.offset_m[0]] for line in self._lines])
        if len(set(behind_m[:, 1]) - {0}) < len(behind_m):
            return None
        return Geometry(0 * np.abs(behind_m), behind_m, 0.0, polarisation="across")

    def _may_lack_channels(self, numbers: Sequence[int], count: int) -> bool:
        fits = numbers[0] >= 1 and numbers[-1] <= count and self._stated in (0, count)
        if fits:
            self._stated = count
        return fits

    def _all_stored(self, first: int, end: int | None) -> Iterator[np.ndarray]:
        """A file is open only while its part of a block is read, so any number of them can be joined."""
        end = self.scan_count if end is None else end
        kind = next(self._lines[0].stored(0, 1)).dtype
        blank = 2 ** (8 * kind.itemsize - 1) if kind.kind == "u" else 0
        step = max(BLOCK_BYTES // (kind.itemsize * self.samples * len(self._lines)), 1)
        for at in range(first, end, step):
            block = np.full((min(step, end - at), len(self._lines), self.samples), blank, kind)
            for channel, line in enumerate(self._lines):
                if (last := min(at + len(block), line.scan_count)) > at:
                    block[: last - at, channel] = np.concatenate(list(line.stored(at, last)))[:, 0]
            yield block

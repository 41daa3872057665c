"""What is to be done for one drive: its settings, its stretches, and which of them are done already."""

import hashlib
import json
import math
import shutil
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from daq.configuration.chain import chain_settings
from daq.errors import UserError
from daq.storage.opening import open_survey
from daq.storage.recording.drive import Drive
from daq.storage.recording.mcap import Channel, Chunk
from daq.storage.results import folder
from daq.storage.survey import Arrays, Survey
from processing.settings import ChainSettings
from processing.traces.buffer import EDGE_M

STRETCHES = ".stretches"  # in a drive's results folder, until they are joined
_MADE_WITH = "made-with.json"

# The chain remembers the road: its tracks, its last fit and its ration of searching. A stretch starts this
# many stations early, so that it has found the road by its first result, and runs a few past its end.
LEAD_IN_STATIONS, LEAD_OUT_STATIONS = 64, 3


@dataclass(frozen=True)
class Request:
    """The command line's choices. What it leaves open, each drive takes from its own recording."""

    out: Path
    stretch_m: float
    options: dict[str, str | None]
    settings_file: Path | None
    calibration: Arrays | None

    def settings(self, recorded: ChainSettings) -> ChainSettings:
        return chain_settings(recorded, self.settings_file, None, **self.options)

    def made_with(self, settings: ChainSettings, calibration: Arrays | None) -> dict[str, Any]:
        """All that must be the same for two stretches to be joined."""
        digest = hashlib.sha256()
        for name, values in sorted((calibration or {}).items()):
            digest.update(name.encode() + values.tobytes())
        return {
            "version": metadata.version("underlane"),
            "stretch_m": self.stretch_m,
            "calibration": digest.hexdigest() if calibration else None,
            **settings.model_dump(mode="json"),
        }


@dataclass(frozen=True)
class Job:
    source: Path
    out: Path
    settings: ChainSettings
    calibration: Arrays | None
    made_with: dict[str, Any]
    stretches: int

    def folder_of(self, stretch: int) -> Path:
        """It exists only once the stretch is whole."""
        return self.out / STRETCHES / f"{stretch:05d}"


@dataclass(frozen=True)
class Stretch:
    """Its ends are in metres of travel, which is chainage times `direction`, and so always rises."""

    number: int
    start_m: float = -math.inf
    end_m: float = math.inf
    direction: int = 1
    after: Chunk | None = None  # the chunk before its lead-in, so that no worker searches the whole drive


@dataclass(frozen=True)
class Plan:
    job: Job
    to_solve: list[Stretch]
    summary: dict[str, Any] | None = None  # of a drive that is finished already


def plan(request: Request, name: str, source: Path) -> Plan:
    survey, out = open_survey(source), request.out / name
    if not survey.scan_count:
        raise UserError(f"{source} holds no scan; `underlane info` shows what it does hold")
    settings = request.settings(survey.settings)
    calibration = survey.calibration if request.calibration is None else request.calibration
    made_with = request.made_with(settings, calibration) | {"source": _identity(survey)}
    stretches = [Stretch(0)]
    # A file is read from its start, and a single channel's chain remembers more road than any lead-in.
    if isinstance(survey, Drive) and survey.geometry.channels > 1:
        stretches = _split(survey, settings, request.stretch_m)
    job = Job(source, out, settings, calibration, made_with, len(stretches))

    summary = read_json(out / folder.SUMMARY)
    begun = read_json(out / STRETCHES / _MADE_WITH)
    if earlier := summary.get("batch", {}).get("made_with") or begun:
        refuse_other(earlier, made_with, out)
    if "batch" in summary and (out / folder.LAYERS).exists():
        shutil.rmtree(out / STRETCHES, ignore_errors=True)
        return Plan(job, [], summary)
    if not begun:
        folder.prepare(out, overwrite="batch" in summary)
        shutil.rmtree(out / STRETCHES, ignore_errors=True)
        folder.write_json(out / STRETCHES / _MADE_WITH, made_with)
    return Plan(job, [stretch for stretch in stretches if not job.folder_of(stretch.number).exists()])


def read_json(path: Path) -> dict[str, Any]:
    """Empty where there is none to be read."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def refuse_other(earlier: dict[str, Any], now: dict[str, Any], out: Path) -> None:
    if changed := [key for key in earlier | now if earlier.get(key) != now.get(key)]:
        raise UserError(
            f"{out} was begun with another {' and '.join(changed)}; "
            "resume it as it was begun, choose another --out, or add --overwrite"
        )


def _identity(survey: Survey) -> dict[str, Any]:
    """Enough to tell another drive, or this one grown or mended, but not a copy of it."""
    files = survey.reader.segments() if isinstance(survey, Drive) else [survey.path]
    with files[-1].open("rb") as file:  # an archive ends with its members' checksums
        file.seek(max(files[-1].stat().st_size - 2**16, 0))
        tail = hashlib.sha256(file.read()).hexdigest()
    return {"scans": survey.scan_count, "bytes": sum(path.stat().st_size for path in files), "tail": tail}


def _split(drive: Drive, settings: ChainSettings, stretch_m: float) -> list[Stretch]:
    """At the edges of stations, into stretches that each hold about `stretch_m` of recorded road."""
    direction, station_m = (1 if drive.setup.spacing_m > 0 else -1), settings.station_m
    count = max(round(drive.scan_count * abs(drive.setup.spacing_m) / stretch_m), 1)
    stretches, scans, last_m = [Stretch(0, direction=direction)], 0, -math.inf
    behind: list[Chunk] = []  # from the last one that a lead-in starting here would not need
    for chunk in drive.reader.chunks():
        if chunk.label.channel != Channel.SCAN:
            continue
        first_m = direction * chunk.label.first_m
        if first_m < last_m:  # it doubles back, so chainage cannot say which stretch a result is in
            return [Stretch(0)]
        edge_m = direction * (round(chunk.label.first_m / station_m) * station_m - EDGE_M)
        lead_in_m, last_m = edge_m - LEAD_IN_STATIONS * station_m, direction * chunk.label.last_m
        behind.append(chunk)
        while len(behind) > 1 and direction * behind[1].label.last_m < lead_in_m:
            del behind[0]
        if scans >= drive.scan_count * len(stretches) / count and edge_m > stretches[-1].start_m:
            after = behind[0] if direction * behind[0].label.last_m < lead_in_m else None
            stretches[-1] = replace(stretches[-1], end_m=edge_m)
            stretches.append(Stretch(len(stretches), edge_m, math.inf, direction, after))
        scans += chunk.label.scans
    return stretches

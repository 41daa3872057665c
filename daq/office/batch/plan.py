"""What is to be done for one drive: its settings, its stretches, and which of them are done already."""

import hashlib
import itertools
import json
import shutil
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from daq.configuration.chain import chain_settings
from daq.errors import UserError
from daq.storage.opening import open_survey
from daq.storage.recording.drive import Drive
from daq.storage.recording.mcap import Channel
from daq.storage.results import folder
from daq.storage.survey import Arrays, Survey
from processing.legs import has_legs
from processing.settings import ChainSettings

STRETCHES = ".stretches"  # in a drive's results folder, until they are joined
_MADE_WITH = "made-with.json"


@dataclass(frozen=True)
class Request:
    """The command line's choices. What it leaves open, each drive takes from its own recording."""

    out: Path
    stretch_m: float
    options: dict[str, str | None]
    settings_file: Path | None
    calibration: Arrays | None
    construction_file: Path | None = None
    spacing_m: float | None = None

    def settings(self, recorded: ChainSettings) -> ChainSettings:
        return chain_settings(
            recorded, self.settings_file, None, self.construction_file, None, **self.options
        )

    def made_with(self, settings: ChainSettings, calibration: Arrays | None) -> dict[str, Any]:
        """All that must be the same for two stretches to be joined."""
        digest = hashlib.sha256()
        for name, values in sorted((calibration or {}).items()):
            digest.update(name.encode() + values.tobytes())
        return {
            "version": metadata.version("underlane"),
            "stretch_m": self.stretch_m,
            "spacing_m": self.spacing_m,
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
    spacing_m: float | None = None

    def folder_of(self, stretch: int) -> Path:
        """It exists only once the stretch is whole."""
        return self.out / STRETCHES / f"{stretch:05d}"


@dataclass(frozen=True)
class Stretch:
    """Whole legs of a drive."""

    number: int
    legs: range = range(0)  # of a drive that is split
    from_m: float = 0.0  # roughly, for messages
    to_m: float = 0.0


@dataclass(frozen=True)
class Plan:
    job: Job
    to_solve: list[Stretch]
    summary: dict[str, Any] | None = None  # of a drive that is finished already


def plan(request: Request, name: str, source: Path) -> Plan:
    survey, out = open_survey(source), request.out / name
    if not survey.scan_count:
        raise UserError(f"{source} holds no scan; `underlane info` shows what it does hold")
    if request.spacing_m is not None:
        survey.respace(request.spacing_m)  # a recorded drive refuses, before its folder is touched
    settings = request.settings(survey.settings)
    calibration = survey.calibration if request.calibration is None else request.calibration
    made_with = request.made_with(settings, calibration) | {"source": _identity(survey)}
    stretches = [Stretch(0)]
    # A file is read from its start, so it is not split.
    if isinstance(survey, Drive) and has_legs(survey.geometry):
        stretches = _split(survey, settings, request.stretch_m)
    job = Job(source, out, settings, calibration, made_with, len(stretches), request.spacing_m)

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
    """Into stretches of whole legs, which each hold about `stretch_m` of recorded road."""
    count = max(round(drive.scan_count * abs(drive.setup.spacing_m) / stretch_m), 1)
    starts: list[tuple[int, float]] = []  # first leg and chainage
    scans, leg, last_m = 0, -1, 0.0
    for label in (chunk.label for chunk in drive.reader.chunks() if chunk.label.channel == Channel.SCAN):
        before, leg = leg, (label.first + label.scans - 1) // settings.leg_scans
        # At the edge of a leg that lies nearest to where the next stretch is due.
        due = drive.scan_count * len(starts) / count - settings.leg_scans / 2
        if leg > before and scans >= due and len(starts) < count:
            starts.append((leg if starts else 0, label.first_m))
        scans, last_m = scans + label.scans, label.last_m
    return [
        Stretch(number, range(first, stop), from_m, to_m)
        for number, ((first, from_m), (stop, to_m)) in enumerate(
            itertools.pairwise([*starts, (leg + 1, last_m)])
        )
    ]

"""The results folder: its files' names, and its summary."""

import contextlib
import json
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from daq.bus import ADDRESS_FILE
from daq.errors import UserError
from daq.storage.archive import excel_copy, replacing

LAYERS = "layers.csv"
SUBGRADE = "subgrade.csv"
TRACKS = "tracks.csv"
MATERIALS = "materials.csv"
REMARKS = "remarks.csv"
TABLES = (LAYERS, SUBGRADE, TRACKS, MATERIALS, REMARKS)  # those that grow during a run
MARKS = "marks.csv"
SUMMARY = "summary.json"
PICTURE = "profile.png"
LOG = "run.log"
BUS = ADDRESS_FILE
RECORDING = "recording"

FORMAT_VERSION = 1
TRACKS_VERSION = 1  # on every row, so that tables stay plain and can be joined end to end
REMARKS_VERSION = 1


def is_in_use(folder: Path) -> bool:
    try:
        return psutil.pid_exists(json.loads((folder / BUS).read_bytes())["processes"]["supervisor"])
    except (OSError, ValueError, KeyError, TypeError, OverflowError):
        return False


def prepare(folder: Path, overwrite: bool = False) -> None:
    """Make `folder` ready for new results. A recording is never replaced, even when asked."""
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file; give --out a folder")
    if is_in_use(folder):
        raise UserError(f"a run is going in {folder}; choose another --out")
    if any((folder / RECORDING).glob("*.mcap")):
        raise UserError(f"{folder} holds a recorded drive, which is never overwritten; choose another --out")
    earlier = [folder / name for name in (*TABLES, MARKS, SUMMARY, PICTURE)]
    if not overwrite and any(path.exists() for path in earlier):
        raise UserError(f"{folder} holds earlier results; choose another --out, or add --overwrite")
    folder.mkdir(parents=True, exist_ok=True)
    for path in (*earlier, excel_copy(folder / MARKS)):
        path.unlink(missing_ok=True)


def remove_unused(folder: Path) -> None:
    """Remove the folder of a run that was refused, if it holds nothing but the log."""
    with contextlib.suppress(OSError):
        if [path.name for path in folder.iterdir()] == [LOG]:
            (folder / LOG).unlink()
        folder.rmdir()


def write_json(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as file:
        file.write(json.dumps(content, indent=2, allow_nan=False).encode() + b"\n")


def write_summary(folder: Path, figures: dict[str, Any]) -> dict[str, Any]:
    versions = {"format_version": FORMAT_VERSION, "version": metadata.version("underlane")}
    write_json(folder / SUMMARY, versions | figures)
    return versions | figures


def drop_unfinished_rows(folder: Path) -> None:
    """Cut off the half row that a killed process or a full disk can leave."""
    for path in (folder / name for name in TABLES):
        if path.exists():
            with path.open("r+b") as file:
                start = file.seek(max(path.stat().st_size - 4096, 0))
                file.truncate(start + file.read().rfind(b"\n") + 1)

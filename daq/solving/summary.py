"""summary.json and marks.csv of a run or replay."""

import csv
import datetime
import time
from typing import Any

from daq.configuration.text import as_text
from daq.solving.job import Solve
from daq.storage.archive import copy_for_excel
from daq.storage.calibration_file import described
from daq.storage.recording.drive import Drive
from daq.storage.results import folder

_NOTHING_SOLVED = {
    "scans_solved": 0,
    "scans_with_layers": 0,
    "processing_seconds": 0.0,
    "latency_ms_p99": None,
}


def write_run_summary(job: Solve, ended: str, figures: dict[str, Any]) -> dict[str, Any]:
    """The losses come from the recording itself, unless a replay has given its own in `figures`."""
    folder.drop_unfinished_rows(job.out)
    drive = Drive(job.drive)
    drive.window_m = job.window_m
    if drive.end is None:
        drive.expect(figures.get("scans_triggered", 0))
    marks = [mark for mark in drive.marks if drive.covers(mark.chainage_m or 0, mark.chainage_m or 0)]
    if marks:
        with (job.out / folder.MARKS).open("w", newline="", encoding="utf-8") as file:
            table = csv.writer(file, lineterminator="\n")
            table.writerow(["chainage_m", "latitude", "longitude", "time", "note"])
            for mark in marks:
                when = datetime.datetime.fromtimestamp(mark.time_s, datetime.UTC).isoformat(
                    timespec="seconds"
                )
                place = [
                    None if angle is None else f"{angle:.8f}" for angle in (mark.latitude, mark.longitude)
                ]
                table.writerow([mark.chainage_m, *place, when, as_text(mark.text)])
        copy_for_excel(job.out / folder.MARKS)
    facts = drive.describe()
    summary = {
        "source": str(job.drive.resolve()),
        "ended": ended,
        **{name: facts[name] for name in ("road", "start_chainage_m", "direction", "started")},
        **drive.losses(),
        **_NOTHING_SOLVED,
        **{name: value for name, value in figures.items() if name not in ("ended", "scans_triggered")},
        "marks": [{"chainage_m": mark.chainage_m, "note": mark.text} for mark in marks],
        **described(job.calibration),
        "settings": job.settings.model_dump(mode="json"),
        "vehicle": drive.setup.vehicle,
    }
    return folder.write_summary(job.out, summary)


def write_orphan_summary(job: Solve, figures: dict[str, Any]) -> None:
    """With no supervisor, the processing writes it, once acquisition has had time to close the recording."""
    deadline_s = time.monotonic() + 3
    while job.live and Drive(job.drive).end is None and time.monotonic() < deadline_s:
        time.sleep(0.1)
    write_run_summary(job, "the supervisor died", figures)
    (job.out / folder.BUS).unlink(missing_ok=True)

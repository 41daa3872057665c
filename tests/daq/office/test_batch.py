"""`underlane batch` on a real Dask scheduler and workers, and its stretches against a plain pass."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from daq.bus.messages import Event, Gathers, pack_traces
from daq.console.desk.viewer import Nothing, Viewer
from daq.errors import UserError
from daq.office.batch.join import join
from daq.office.batch.ledger import Ledger
from daq.office.batch.plan import STRETCHES, Request, plan
from daq.office.batch.sources import find_sources
from daq.office.batch.stretch import solve
from daq.storage.recording.drive import Drive
from daq.storage.recording.mcap import Channel
from daq.storage.recording.recorder import Recorder
from daq.storage.recording.setup import pack_arrays
from tests.daq.driving import PATIENCE_S, Running, here, rows, same_tables, summary, wait_for, write_yaml
from tests.daq.recordings import record

pytestmark = pytest.mark.slow

# Loaded by each worker: it is killed in any stretch whose folder a file beside this one names.
KILLER = """
import os, pathlib, signal
from daq.solving.solver import Solver

def open_or_die(self, folder, real_open=Solver.open, **more):
    stretch = f"{folder.parents[1].name}-{folder.name[:5]}"
    for order in pathlib.Path(os.environ["KILL_ORDERS"]).glob(f"{stretch}.*"):
        with order.with_name("deaths").open("a") as deaths:
            deaths.write(stretch + "\\n")
        if order.suffix == ".once":
            order.unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    real_open(self, folder, **more)

Solver.open = open_or_die
"""


@pytest.fixture
def scheduler(tmp_path):
    """The address of `dask scheduler`, with two of `dask worker` that are restarted when they die."""
    (tmp_path / "killer.py").write_text(KILLER)
    file, loopback = tmp_path / "scheduler.json", ["--host", "127.0.0.1", "--no-dashboard"]
    both = [*loopback, "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    commands = [
        ["scheduler", "--port", "0", *both],
        ["worker", "--nworkers", "2", "--nthreads", "1", "--preload", tmp_path / "killer.py", *both],
    ]
    options = {"cwd": tmp_path, "env": os.environ | {"KILL_ORDERS": str(tmp_path)}, "start_new_session": True}
    with (tmp_path / "dask.log").open("w") as log:
        started = [
            subprocess.Popen([sys.executable, "-m", "dask", *c], stderr=log, **options) for c in commands
        ]
    try:
        yield json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
    finally:
        for process in started:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def outcome(out):
    return json.loads((out / "batch.json").read_text())


def assert_same_results(joined, plain):
    assert same_tables(joined, plain) and len(rows(joined)) > 1000
    for key in (
        "scans_expected",
        "scans_lost",
        "scans_solved",
        "scans_with_layers",
        "rows",
        "no_layer",
        "layer_may_be_missing",
        "gaps",
        "settings",
    ):
        assert summary(joined)[key] == summary(plain)[key], key
    assert (joined / "profile.png").exists() and not (joined / STRETCHES).exists()


def test_killed_workers_and_bad_drives_spoil_nothing_else_and_the_rest_is_resumed(
    clean_drive, scheduler, tmp_path, capsys
):
    survey, out = tmp_path / "survey", tmp_path / "out"
    for name in ("good", "deadly"):
        shutil.copytree(
            clean_drive / "recording", survey / "north" / name / "recording", copy_function=os.link
        )
    here("convert", clean_drive, survey / "core.npz", "--to", 3)
    (survey / "torn.npz").write_bytes((survey / "core.npz").read_bytes()[:5000])
    (tmp_path / "good-00001.once").touch()
    (tmp_path / "deadly-00001.always").touch()
    legs = ("--settings", write_yaml(tmp_path / "legs.yaml", leg_scans=600))
    here("process", clean_drive, *legs, "--workers", 1, "--out", tmp_path / "plain")
    command = ("batch", survey, *legs, "--out", out, "--scheduler", scheduler, "--stretch-m", 75)

    here(*command, code=1)
    drives = outcome(out)["drives"]
    assert sorted((tmp_path / "deaths").read_text().split()) == ["deadly-00001"] * 3 + ["good-00001"]
    assert "to the end: 3 workers died on it" in drives["north/deadly"]["reason"]
    assert "damaged" in drives["torn"]["reason"] and "torn failed" in capsys.readouterr().err
    assert not (out / "north/deadly/layers.csv").exists()
    assert drives["north/good"]["stretches"] == 2
    assert_same_results(out / "north/good", tmp_path / "plain")
    assert len(rows(out / "core")) > 50

    here(*command, "--method", "wave", code=2)
    (tmp_path / "deadly-00001.always").unlink()
    (survey / "torn.npz").unlink()
    here(*command)
    again = outcome(out)["this_run"]
    assert (again["stretches_solved"], again["drives_finished_earlier"]) == (1, 2)
    assert (out / "north/deadly/layers.csv").read_bytes() == (out / "north/good/layers.csv").read_bytes()


def test_the_local_cluster_listens_on_loopback_alone_and_ends_with_ctrl_c(clean_drive, tmp_path, capsys):
    legs = ("--settings", write_yaml(tmp_path / "legs.yaml", leg_scans=128))
    arguments = ("batch", clean_drive, *legs, "--workers", 1, "--stretch-m", 10)
    with Running(*arguments, out=tmp_path / "out") as batch:
        wait_for(lambda: (batch.out / "drive" / STRETCHES / "00000").exists())
        batch.signal_all(signal.SIGSTOP)
        family = [psutil.Process(batch.process.pid), *psutil.Process(batch.process.pid).children(True)]
        listening = {
            c.laddr.ip for p in family for c in p.net_connections() if c.status == psutil.CONN_LISTEN
        }
        here(*arguments, "--out", batch.out, code=2)
        batch.signal_all(signal.SIGINT)
        batch.signal_all(signal.SIGCONT)
        assert batch.process.wait(PATIENCE_S) == 130, batch.output
        with contextlib.suppress(psutil.NoSuchProcess):
            wait_for(lambda: all(not p.is_running() or p.status() == psutil.STATUS_ZOMBIE for p in family))
    assert listening == {"127.0.0.1"}
    assert "a batch is going" in capsys.readouterr().err
    assert "resume" in batch.output and "Traceback" not in batch.output
    assert outcome(batch.out)["ended"] == "interrupted"
    assert (batch.out / "drive" / STRETCHES / "00000").exists()


def request(out, stretch_m=22.0, **options):
    return Request(out, stretch_m, options, None, None)


def awkward_drive(clean_drive, path):
    """Chainage falls. It has no air shot at first, then one, then another; a gap; and a damaged chunk."""
    clean = Drive(clean_drive)
    turned = {
        "spacing_m": -clean.setup.spacing_m,
        "start_chainage_m": 500.0,
        "settings": clean.setup.settings | {"leg_scans": 380},
        "payload": pack_arrays(None, None),
    }
    setup = clean.setup.model_copy(update=turned | {"revision": 0})
    recorder = Recorder(path / "recording", setup, 5)
    shots = {900: clean.air, 1100: np.roll(clean.air, 1, axis=1)}
    for gathers in (message for message in clean.messages() if isinstance(message, Gathers)):
        if (number := gathers.number) in shots:
            shot = {"revision": setup.revision + 1, "payload": pack_arrays(shots[number], None)}
            recorder.add(setup := setup.model_copy(update=shot))
        if number < 1200 and not 700 <= number < 800:
            changes = {"chainage_m": 500 - 0.06 * number, "setup": setup.revision}
            recorder.add(gathers.model_copy(update=changes | {"payload": pack_traces(gathers.traces)}))
    recorder.add(Event(kind="mark", text="culvert", time_s=1e9, chainage_m=450))
    recorder.add(Event(kind="end", text="finished", time_s=1e9, number=1200))
    recorder.close()
    chunk = next(
        c for c in Drive(path).reader.chunks() if c.label.channel == Channel.SCAN and c.label.first > 300
    )
    with chunk.path.open("r+b") as file:
        file.seek(chunk.end - 100)
        file.write(b"rot" * 10)
    return path


def test_stretches_and_workers_give_the_bytes_of_one_pass_over_an_awkward_drive(clean_drive, tmp_path):
    drive = awkward_drive(clean_drive, tmp_path / "drive")
    for workers, name in ((1, "plain"), (2, "shared")):
        here("process", drive, "--method", "wave", "--workers", workers, "--out", tmp_path / name)
    assert_same_results(tmp_path / "shared", tmp_path / "plain")
    assert (tmp_path / "shared/profile.png").read_bytes() == (tmp_path / "plain/profile.png").read_bytes()
    found = plan(request(tmp_path, method="wave"), "joined", drive)
    assert len(found.to_solve) == 3
    for stretch in reversed(found.to_solve):
        solve(found.job, stretch)
    figures = join(found.job)
    assert_same_results(tmp_path / "joined", tmp_path / "plain")
    assert len(figures["gaps"]) == 2 and "damaged" in figures["batch"]["warnings"][0]
    assert figures["batch"]["seam_mm"] == 0
    assert rows(tmp_path / "joined", "marks.csv")[0]["note"] == "culvert"


def test_work_begun_otherwise_is_neither_mixed_in_nor_overwritten(tmp_path):
    drive, out = record(tmp_path / "drive", 240, leg_scans=128), tmp_path / "out"
    plan(request(out, 60.0), "a", drive).job.folder_of(0).mkdir()
    assert [stretch.number for stretch in plan(request(out, 60.0), "a", drive).to_solve] == [1]
    for other, source, words in (
        (request(out, 60.0, method="dix"), drive, "another method"),
        (request(out, 20.0), drive, "another stretch_m"),
        (request(out, 60.0), record(tmp_path / "longer", 244, leg_scans=128), "another source"),
    ):
        with pytest.raises(UserError, match=words):
            plan(other, "a", source)
    with Ledger(afresh := request(out, 60.0, method="dix"), {"a": drive}, overwrite=True):
        assert len(plan(afresh, "a", drive).to_solve) == 2
    (out / "b").mkdir()
    (out / "b/layers.csv").write_text("a replay's")
    with pytest.raises(UserError, match="earlier results"):
        plan(request(out), "b", drive)


def test_a_spacing_is_given_to_every_file_and_refused_by_a_drive(clean_drive, tmp_path, capsys):
    file, out, spacing = tmp_path / "line.sgy", tmp_path / "out", ("--spacing-m", 0.1)
    here("convert", clean_drive, file, "--to", 3)
    here("process", file, "--method", "ray", *spacing, "--out", tmp_path / "plain")
    command = ("batch", file, clean_drive, "--method", "ray", "--workers", 1, "--out", out)
    here(*command, *spacing, code=1)
    drives = outcome(out)["drives"]
    assert same_tables(out / "line", tmp_path / "plain") and drives["line"]["length_m"] == 5
    assert Viewer(out / "line").about(Nothing())["range_m"] == pytest.approx((0, 5))
    assert "is a recorded drive" in drives["drive"]["reason"] and not (out / "drive").exists()
    here(*command, code=2)
    assert "begun with another spacing_m" in capsys.readouterr().err


def test_each_source_gets_a_folder_of_its_own(tmp_path):
    for name in ("2024/A1", "2025/A1", "2025/east/B2", "2025/out/C3"):
        record(tmp_path / name, 1)
    np.savez(tmp_path / "2025/site.npz", traces=np.zeros(1))
    np.savez(tmp_path / "2025/calibration.npz", gain=np.zeros(1))
    (tmp_path / "2025/east/loop").symlink_to(tmp_path / "2025")
    given = [tmp_path / "2024/A1", tmp_path / "2025", tmp_path / "2025/east/B2"]
    assert set(find_sources(given, tmp_path / "2025/out")) == {"2024/A1", "2025/A1", "east/B2", "site"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent"], "does not exist"),
        (["empty"], "holds no drive"),
        (["drive", "--out", "drive/results"], "lies in the drive"),
        (["drive", "--stretch-m", "nan"], "--stretch-m"),
        (["drive", "--spacing-m", 0], "--spacing-m is 0"),
        (["drive", "--method", "guess"], "method"),
        (["drive", "--workers", 2, "--scheduler", "127.0.0.1:1"], "keep one"),
        (["drive", "--scheduler", "nonsense://127.0.0.1"], "no Dask scheduler"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(arguments, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    record(Path("drive"), 4)
    Path("empty").mkdir()
    here("batch", "--out", "out", *arguments, code=2)
    assert words in capsys.readouterr().err and not Path("out").exists()

import json
import subprocess
import sys

import numpy as np
import pytest

from daq import open_survey
from daq.configuration.loader import load
from simulators import Road
from tests.daq.driving import depths, here, mean_difference_mm, summary, underlane


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    def call(*arguments, code=0):
        here(*arguments, code=code)
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return call


def test_help_loads_nothing_slow():
    slow = "{'numpy', 'numba', 'pydantic', 'matplotlib', 'zmq'}"
    subprocess.run(
        [sys.executable, "-c", f"import sys, daq.cli; assert not {slow} & set(sys.modules)"], check=True
    )
    assert "replay" in underlane("--help").stdout


def test_info_and_convert_take_a_drive(command, clean_drive):
    facts = json.loads(command("info", clean_drive, "--json", "--verify").out)
    assert [facts[key] for key in ("scans", "channels", "samples", "dt_ns")] == [2500, 32, 320, 0.1]
    command("convert", clean_drive, "part.npz", "--from", 3, "--to", 0)
    assert "0.0 to 3.0" in command("info", "part.npz").out
    for copy, original in zip(
        open_survey("part.npz").scans(), open_survey(clean_drive).scans(), strict=False
    ):
        assert copy.stamp == original.stamp and np.array_equal(copy.traces, original.traces)


def test_a_calibration_is_made_applied_recorded_and_refused_for_another_array(command, clean_drive, tmp_path):
    command("convert", clean_drive, "site.npz", "--to", 4)
    true_mm = load(Road, clean_drive.parent / "road.yaml").truth(2.04).depth_mm
    cores = "".join(f"2.04,0,{layer},{depth_mm:.1f}\n" for layer, depth_mm in enumerate(true_mm, 1))
    (tmp_path / "cores.csv").write_text("chainage_m,lateral_m,layer,depth_mm\n" + cores)
    command("calibrate", "site.npz", "--cores", "cores.csv", "--out", "antennas.npz")
    command("process", "site.npz", "--calibration", "antennas.npz", "--out", "a")
    assert [depths(tmp_path / "a")[2.04, layer] for layer in (1, 2)] == pytest.approx(true_mm, abs=2)

    run = ["run", "--simulate", "--unpaced", "--seconds", 0.24, "--calibration", "antennas.npz"]
    underlane(*run, "--ground", "site.npz", "--out", "b")
    assert summary(tmp_path / "b")["calibrated"] and open_survey("b").calibration
    assert mean_difference_mm(tmp_path / "a", tmp_path / "b") < 2
    road = clean_drive.parent / "road.yaml"
    assert (
        "calibrat" in underlane(*run, "--array", "muller-8x20", "--road", road, "--out", "c", code=2).stderr
    )


def test_earlier_results_are_kept_unless_asked_and_a_recording_always(command, clean_drive, tmp_path):
    command("convert", clean_drive, "part.npz", "--to", 2)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "layers.csv").write_text("earlier" * 9999)
    process = ["process", "part.npz", "--method", "ray", "--out"]
    assert "--overwrite" in command(*process, "out", code=2).err
    assert "--overwrite" in command("convert", clean_drive, "part.npz", code=2).err
    assert "never overwritten" in command(*process, clean_drive, "--overwrite", code=2).err
    assert (tmp_path / "out" / "layers.csv").read_text().startswith("earlier")
    command(*process, "out", "--overwrite")
    assert "earlier" not in (tmp_path / "out" / "layers.csv").read_text()
    assert summary(tmp_path / "out")["scans_solved"] == 34


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("frobnicate", "No such command"),
        ("process DRIVE", "--out"),
        ("process missing.npz --out o", "does not exist"),
        ("process . --out o", "neither a gather file"),
        ("process DRIVE --out o --method guess", "'wave', 'ray'"),
        ("process DRIVE --out o --calibration missing.npz", "no file"),
        ("convert DRIVE out.xyz", ".npz"),
        ("replay DRIVE --out o --from 900", "covers 0.00 to 149.94 m"),
        ("replay DRIVE --out o --speed 0", "--speed"),
        ("replay DRIVE --out o --bus-host 192.0.2.1", "needs keys"),
        ("run --out o", "--simulate"),
        ("run --simulate --out o --array wide", "lane, muller-8x20"),
        ("run --simulate --out o --speed -5", "1 to 1000"),
        ("run --simulate --out o --seconds nan", "--seconds"),
        ("run --simulate --out o --faults nothing", "shipped faults"),
        ("run --config trailer --out o --speed 50", "--simulate"),
        ("control DRIVE stop", "no run is going"),
    ],
)
def test_a_mistake_is_one_line_and_exit_code_2(command, clean_drive, tmp_path, arguments, words):
    said = command(*(clean_drive if word == "DRIVE" else word for word in arguments.split()), code=2).err
    assert words in said and len(said.splitlines()) == 1
    assert not (tmp_path / "o").exists()

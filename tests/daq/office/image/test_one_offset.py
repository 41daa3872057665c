"""`underlane image` on swaths of one offset, and on parallel lines."""

import json

import numpy as np
import pytest
from scipy import signal

from daq.storage.image.objects import read_objects
from daq.storage.image.volume import open_volume
from tests.daq.driving import here
from tests.daq.office.image.surveys import swath

POINTS_M = [(0.5, 0.2, 0.15), (1.1, 0.36, 0.25)]
LATERAL_M, CHAINAGE_M = 0.04 * np.arange(14), 0.02 * np.arange(80)


def check_points(out, side=1):
    found = [
        (one.chainage_m, side * one.lateral_m, one.depth_mm / 1e3)
        for one in read_objects(out / "objects.csv")
    ]
    assert np.array(found) == pytest.approx(np.array(POINTS_M), abs=0.015)
    return read_objects(out / "objects.csv")


def lines(folder, zigzag=False, **changes):
    whole, paths = swath(POINTS_M, LATERAL_M, CHAINAGE_M), []
    for n in range(len(LATERAL_M)):
        own = {name: whole[name][:1] for name in ("tx_m", "rx_m")}
        own["traces"] = whole["traces"][:: -1 if zigzag and n % 2 else 1, n : n + 1]
        paths.append(folder / f"line{n}.npz")
        np.savez(paths[-1], **whole | own | (changes if n == 1 else {}))
    return paths


def test_a_swath_focuses_points_and_claims_no_kind(tmp_path):
    arrays = swath(POINTS_M, LATERAL_M, CHAINAGE_M)
    arrays["traces"][:, 12] = np.nan
    np.savez(tmp_path / "swath.npz", **arrays)
    here("image", tmp_path / "swath.npz", "--permittivity", 6, "--depth-mm", 400, "--out", tmp_path)
    for one in check_points(tmp_path):
        assert (one.kind, one.flags) == ("unknown", ("assumed_permittivity",)) and one.length_m < 0.2
    assert "lines 13 start blank" in json.loads((tmp_path / "image.json").read_text())["warnings"][-1]


def test_lines_run_forth_and_back_from_right_to_left_give_their_own_velocity(tmp_path):
    options = "--line-spacing-m", -0.04, "--zigzag", "--depth-mm", 400
    here("image", *lines(tmp_path, zigzag=True), *options, "--out", tmp_path)
    assert not check_points(tmp_path, side=-1)[0].flags
    assert json.loads((tmp_path / "image.json").read_text())["permittivity"] == pytest.approx(6, rel=0.03)


@pytest.mark.parametrize(
    ("count", "changes", "options", "words"),
    [
        (1, {}, [], "is one line"),
        (2, {}, [], "give --line-spacing-m"),
        (2, {}, ["--line-spacing-m", 0], "give 0.005 to 5"),
        (2, {}, ["--line-spacing-m", 0.1, "--to", 0.2], "give --permittivity"),
        (2, {"dt_ns": 0.1}, ["--line-spacing-m", 0.1], "sampled otherwise"),
        (2, {"distance_known": False}, ["--line-spacing-m", 0.1], "triggered by time"),
        (2, {"antenna_height_m": 0.4}, ["--line-spacing-m", 0.1], "lifted antennas"),
    ],
)
def test_lines_that_cannot_be_imaged_are_refused(tmp_path, capsys, count, changes, options, words):
    here("image", *lines(tmp_path, **changes)[:count], *options, "--out", tmp_path / "image", code=2)
    assert words in capsys.readouterr().err


def test_the_measured_decks_bars_are_unbroken_and_make_a_mesh(shared, tmp_path):
    files = sorted((shared / "real/deck").glob("*.DZT"))
    here("image", *files, "--line-spacing-m", 0.1016, "--depth-mm", 200, "--out", tmp_path)
    (mesh,) = read_objects(tmp_path / "objects.csv")
    assert mesh.kind == "mesh" and mesh.length_m > 1.4
    with open_volume(tmp_path / "volume.nc") as volume:
        chainage_m, plan = volume.depth_slice(mesh.depth_mm / 1e3, 0.2, 1.7)
    peaks = (
        signal.find_peaks(line, distance=0.2 / np.diff(chainage_m)[0], prominence=np.ptp(line) / 6)
        for line in plan
    )
    bars_m = np.array([chainage_m[at] for at, _ in peaks])
    assert bars_m.shape == (13, 5) and np.abs(np.diff(bars_m, axis=0)).max() < 0.06
    assert np.diff(bars_m).mean() == pytest.approx(0.305, abs=0.01)

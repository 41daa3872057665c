"""`process` on an array in the air, with its plate shot in a file of its own."""

import csv

import numpy as np
import pytest

from tests.daq.driving import here
from tests.processing.geometries import METAL, Layers, drive, side_by_side


def save(path, driven, **more):
    own, traces = driven.geometry, np.array([scan.traces for scan in driven.scans], np.float32)
    place = {"tx_m": own.tx_m, "rx_m": own.rx_m, "antenna_height_m": own.antenna_height_m}
    np.savez(
        path, traces=traces, dt_ns=driven.dt_ns, chainage_m=0.06 * np.arange(len(traces)), **place, **more
    )
    return path


def test_a_plate_shot_serves_an_array_in_the_air_that_has_an_air_shot(tmp_path, capsys):
    road = drive(side_by_side(1, 0.3), 1.0, Layers((180.0,), (6.0, 12.0)), noise=0.001)
    plate = save(tmp_path / "plate.npz", drive(road.geometry, 1.0, METAL, noise=0.001))
    here(
        "process", save(tmp_path / "road.npz", road, air=road.air), "--plate", plate, "--out", tmp_path / "a"
    )
    with (tmp_path / "a/layers.csv").open() as file:
        assert [float(row["depth_mm"]) for row in csv.DictReader(file)] == pytest.approx([180] * 8, abs=3)
    here("process", save(tmp_path / "bare.npz", road), "--plate", plate, "--out", tmp_path / "b", code=2)
    assert "together with an air shot" in capsys.readouterr().err

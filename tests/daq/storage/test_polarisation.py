"""The polarisation goes wherever a geometry is stored or sent."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from daq import open_survey
from daq.configuration.arrays import load_layout
from daq.errors import UserError
from processing import Calibration
from tests.daq.driving import here
from tests.daq.recordings import gathers_of, start_recording

TESTS = Path(__file__).parents[2]


def gathers(path, **more):
    antennas = {"tx_m": [[0, 0]], "rx_m": [[0, -0.3]], "antenna_height_m": 0.01}
    np.savez(path, traces=np.ones((2, 1, 32)), dt_ns=0.1, chainage_m=[0, 1], **antennas, **more)
    return path


@pytest.mark.parametrize("word", ["across", b"across", ["Across "]])
def test_it_survives_each_conversion(tmp_path, word):
    here("convert", gathers(tmp_path / "a.npz", polarisation=word), tmp_path / "b.sgy")
    here("convert", tmp_path / "b.sgy", tmp_path / "c.npz")
    assert open_survey(tmp_path / "c.npz").geometry.select(np.array([0])).polarisation == "across"


@pytest.mark.parametrize("word", ["HH", 1, ["along", "across"], []])
def test_any_other_word_is_refused(tmp_path, word):
    with pytest.raises(UserError, match="it must be along or across"):
        open_survey(gathers(tmp_path / "a.npz", polarisation=word))


@pytest.mark.parametrize("name", ["gathers-1.npz", "segy-1.sgy", "drive-1"])
def test_released_files_are_polarised_along_the_road(name):
    assert open_survey(TESTS / "daq/samples" / name).geometry.polarisation == "along"


def test_a_recording_keeps_it(tmp_path):
    recorder = start_recording(tmp_path, polarisation="across")
    recorder.add(gathers_of(0))
    recorder.close()
    assert open_survey(tmp_path).geometry.polarisation == "across"


def test_a_calibration_keeps_it():
    old = Calibration.from_arrays(dict(np.load(TESTS / "processing/samples/calibration-v1.npz")))
    assert old.geometry.polarisation == "along"
    turned = replace(old, geometry=replace(old.geometry, polarisation="across"))
    assert Calibration.from_arrays(turned.to_arrays()).geometry.polarisation == "across"


def test_an_array_file_tows_receivers_in_line(tmp_path):
    geometry = load_layout("in-line").geometry()
    assert geometry.polarisation == "across" and not geometry.tx_m.any()
    assert geometry.rx_m.tolist() == [[0, -0.25 * n] for n in range(1, 8)]
    path = tmp_path / "a.yaml"
    path.write_text("transmitters: {across_m: [0]}\nreceivers: {along_m: [-2, -1]}\nnearest_receivers: 1")
    assert load_layout(path).geometry().rx_m.tolist() == [[0, -1]]
    path.write_text("transmitters: {across_m: [0]}\nreceivers: {across_m: [0, 1, 2], along_m: [-2, -1]}")
    with pytest.raises(UserError, match="along_m has 2 values; give one, or all 3"):
        load_layout(path)

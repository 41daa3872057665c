"""A wide array of large antennas, with no air shot. Its first pulse turns two wheel paths into one place."""

from unittest import mock

import numpy as np
import pytest
from scipy.signal import resample

from daq.configuration.arrays import load_layout
from daq.office.deliverables.pages.quality import shares_pct
from daq.office.deliverables.reduction import read_results
from daq.storage.results.remarks import no_layer_words
from tests.daq.driving import here, rows, summary
from tests.processing.geometries import SAMPLES, Layers, drive

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """The results of 40 scans, of which the first two are silent, and their picture."""
    folder, lane = tmp_path_factory.mktemp("large"), load_layout("lane").geometry()
    driven = drive(lane, 0.35, Layers((500, 1100), (5, 9, 16)), scans=40)
    # Sampled finely enough for 1 GHz antennas, so that nothing but the pulse tells the scale.
    traces = resample([scan.traces for scan in driven.scans], 3 * SAMPLES, axis=2).astype(np.float32)
    traces[:2] = 0
    array = {"tx_m": lane.tx_m, "rx_m": lane.rx_m, "antenna_height_m": 0.01, "dt_ns": driven.dt_ns / 3}
    np.savez(folder / "large.npz", traces=traces, chainage_m=0.17 * np.arange(40), **array)
    with mock.patch("daq.storage.results.picture.save_figure") as save:
        here("process", folder / "large.npz", "--method", "ray", "--workers", 1, "--out", folder / "out")
    return folder / "out", save.call_args.args[0]


def test_the_places_of_its_silent_start_are_no_gap_in_the_rest(solved):
    assert {row["lateral_m"] for row in rows(solved[0])} == {"0.000"}
    profile = read_results(solved[0]).profile
    assert profile.places_m.tolist() == [-0.75, 0, 0.75] and profile.wheel_paths() == [1]
    assert shares_pct(profile)[2] == pytest.approx(5, abs=1)
    assert no_layer_words(summary(solved[0]))[0] == 2 / 40


def test_its_picture_shows_the_layers(solved):
    radargram, depth, _ = solved[1].axes
    assert radargram.get_title("left") == "Centre of the array, over the traces 0.75 m left of centre"
    assert [np.nanmedian(line.get_ydata()) for line in depth.lines] == pytest.approx([500, 1100], rel=0.1)

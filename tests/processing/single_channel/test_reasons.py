"""A scan of one channel that gets no layer says why."""

import numpy as np
import pytest

from processing import Reason, Scan
from tests.processing.single_channel.rig import Rig, road, run

RADAR = Rig(noise=0.001)
CHAINS = {
    "wave": lambda: RADAR.chain("wave"),
    "amplitude": lambda: RADAR.chain("amplitude"),
    "travel-time": lambda: RADAR.chain("travel-time", plate=False, permittivity=6),
}


def reasons(chain, scans):
    results = run(chain, scans)
    assert not any(len(result.layers) for result in results)
    assert all(result.remarks["lateral_m"].tolist() == list(chain.places_m) for result in results)
    return [Reason(result.remarks["reason"][0]) for result in results]


@pytest.mark.parametrize("method", CHAINS)
def test_uniform_ground_and_noise(method):
    scans, chance = RADAR.scans([road([], [6])] * 18), np.random.default_rng(0)
    noisy = [Scan(scan.stamp, chance.normal(size=scan.traces.shape)) for scan in scans[9:]]
    assert reasons(CHAINS[method](), scans[:9] + noisy) == [Reason.NO_REFLECTION] * 9 + [Reason.NO_SIGNAL] * 9


def test_a_horn_that_sees_no_surface():
    assert reasons(RADAR.chain(), RADAR.scans([None] * 8)) == [Reason.UNEXPLAINED] * 8


def test_an_interface_too_faint_for_a_row_is_located():
    result = run(RADAR.chain(), RADAR.scans([road([120, 160], [5, 8, 8.4], [0, 0, 0])] * 8))[4]
    assert result.layers["depth_mm"] == pytest.approx([120], abs=5)
    ((_, reason, depth_mm, time_ns),) = result.remarks.tolist()
    assert reason == Reason.FAINT_REFLECTION and depth_mm == pytest.approx(280, abs=15)
    assert time_ns - result.layers["time_ns"][0] == pytest.approx(2 * 0.16 * 8**0.5 / 0.2998, abs=0.2)

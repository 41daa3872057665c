"""A horn that rings, on a trolley that echoes. The plate's echo is late, and weaker than the direct wave."""

import numpy as np
import pytest

from processing import Flag, ProcessingError, Scan, Stamp
from processing.survey.results import Reason
from tests.processing.single_channel.rig import METAL, Rig, errors, road, run

ROAD = road([100, 150], [5.5, 9, 14], [0.001, 0.004, 0.01])
PLATE_M = 1.2


def mounted(resonance, mount, seed=0, noise=0.005, throat_m=0.8):
    horn = {"ringing": 0.3, "resonance": resonance, "mount": mount, "throat_m": throat_m}
    return Rig(PLATE_M, window_ns=20, delay_ns=4.5, coupling=0.5, noise=noise, seed=seed, **horn)


def drive(radar, ground, heights_m, air=True, method="wave"):
    scans = [Scan(Stamp(n, 0.06 * n), radar.shot(ground, height_m)) for n, height_m in enumerate(heights_m)]
    return run(radar.chain(method, air), scans)


def bouncing(height_m):
    return height_m * (1 + 0.01 * np.sin(np.arange(8)))


def test_an_air_shot_takes_out_ringing_and_the_mount_and_the_bars_allow_for_another_height():
    radar = mounted(1.5, 0.5)
    (same, false), (lower, false_lower) = (
        errors(drive(radar, ROAD, bouncing(height_m)), [ROAD] * 8) for height_m in (PLATE_M, 1.05)
    )
    print("depth errors, mm:", same[:2, 0], "12 % lower:", lower[:2, 0], "+/-", lower[:2, 1])
    assert not false and same[:, 0].max() < 3 and same[:, 2].mean() < 2
    assert not false_lower and lower[:, 0].mean() > 4 and (lower[:, 0] < 2 * lower[:, 1]).all()


@pytest.mark.parametrize(
    ("resonance", "mount", "noise"), [(0.5, 0, 4 / 75), (0.3, 0.05, 4 / 75), (2.5, 0.02, 0.005)]
)
def test_with_no_air_shot_the_echo_is_found_amid_clutter_and_the_rows_are_flagged(resonance, mount, noise):
    results = drive(mounted(resonance, mount, noise=noise), ROAD, bouncing(PLATE_M), air=False)
    found, false = errors(results, [ROAD] * 8)
    print(f"depth errors {found[:2, 0].round(1)} +/- {found[:2, 1].round(1)} mm")
    assert not false and found[::2, 0].mean() < 8 and np.mean(found[:, 0] < 2 * found[:, 1]) > 0.85
    assert all((rows["flags"] & Flag.UNCERTAIN).all() for r in results for rows in (r.layers, r.subgrade))


@pytest.mark.parametrize("air", [True, False])
@pytest.mark.parametrize("throat_m", [0, 0.8, 5])
def test_metal_at_any_height_is_no_road(throat_m, air):
    heights_m = [PLATE_M, 0.86, 1.0, 1.4, 1.7]
    for result in drive(mounted(0.6, 0.2, 1, 4 / 75, throat_m), METAL, heights_m, air):
        assert not len(result.layers) and not len(result.subgrade)
        assert result.remarks["reason"].tolist() == [Reason.UNEXPLAINED]


@pytest.mark.parametrize("loss_s_per_m", [0.002, 0.02])
def test_metal_under_a_layer_is_no_wet_layer(loss_s_per_m):
    (result,) = drive(Rig(), road([120], [5.5, 1], [loss_s_per_m, 1e7]), [0.8763])
    for rows in (result.layers, result.subgrade):
        assert not (rows["moisture_pct"] > 20).any()
    # A few millimetres of water reflect much as metal does.
    assert (result.layers["flags"] & (Flag.POOR_FIT | Flag.VOID)).any()


def test_heavy_clutter_with_no_air_shot_gives_a_reason_and_no_false_layer():
    for result in drive(mounted(0.6, 0.25, 1), ROAD, bouncing(PLATE_M), air=False):
        assert not len(result.layers) and result.remarks["reason"].tolist() == [Reason.UNEXPLAINED]


def test_a_plate_shot_taken_in_the_air_gives_no_layer():
    radar = mounted(0.6, 0.2)
    radar.shot = lambda ground, *more, shot=radar.shot: (
        shot(None, gain=1.03) if ground is METAL else shot(ground, *more)
    )
    with pytest.raises(ProcessingError, match=r"no echo|no radar pulse"):
        radar.chain()
    # With no air shot, the mount's strongest echo passes for the plate's. The road then outshines it.
    assert not any(len(r.layers) + len(r.subgrade) for r in drive(radar, ROAD, bouncing(PLATE_M), air=False))

"""The waveform fit: what it finds, and what it says of its own errors.

These roads share the fit's forward model, so they prove the search. The physics is proved in
test_field.py and by the reference drives.
"""

import numpy as np
import pytest

from processing import Flag, Geometry
from simulators import Road
from tests.processing.drives import bent, depth_errors, drive, random_road, road


def test_random_roads():
    errors = []
    for seed in range(32):
        over = random_road(seed)
        errors += depth_errors(drive(over).results()[4], over.truth(0))
    error_mm, sd_mm, flagged = np.array(errors).T
    assert np.mean(error_mm <= 5) >= 0.9
    assert np.mean((error_mm > 15) & (flagged == 0)) <= 0.02
    assert np.mean(error_mm <= 2 * sd_mm) >= 0.9


def test_a_layer_that_the_rays_miss_is_added():
    under_a_slow_top = drive(road([113, 185, 80], [11, 5, 9.5, 12], [0.003, 0.014, 0.014, 0.008]))
    assert len(under_a_slow_top.results(method="ray")[0].layers) < 3
    assert under_a_slow_top.results()[0].layers["depth_mm"] == pytest.approx([113, 298, 378], abs=1.5)


def test_a_thin_seal_is_found_and_flagged():
    layers = drive(road([22, 170], [4.5, 6.5, 12])).results()[0].layers
    assert layers["depth_mm"] == pytest.approx([22, 192], abs=3)
    assert (layers["flags"] & Flag.THIN_LAYER).tolist() == [Flag.THIN_LAYER, 0]


def test_a_skid_is_allowed_for():
    bare = drive(road([], [6])).geometry
    on_skid = Geometry(bare.tx_m, bare.rx_m, 0.018, skid_mm=8, skid_permittivity=2.3)
    skidded = drive(road([150, 180], [6, 9, 16]), array=on_skid)
    assert skidded.results()[0].layers["depth_mm"] == pytest.approx([150, 330], abs=1)
    assert skidded.results(method="ray")[0].layers["depth_mm"] == pytest.approx([150, 330], abs=12)


def test_the_subgrade_rests_on_amplitude_and_says_so():
    (subgrade,) = drive(road([150, 180], [6, 9, 18])).results()[0].subgrade
    assert subgrade["permittivity"] == pytest.approx(18, abs=3 * subgrade["permittivity_sd"])
    assert subgrade["permittivity_sd"] < 0.5 and subgrade["depth_mm"] == pytest.approx(330, abs=1)
    assert subgrade["moisture_pct"] == pytest.approx(32, abs=1.5)  # Topp
    assert subgrade["flags"] == Flag.FROM_AMPLITUDE


def test_each_scan_follows_a_road_that_changes_under_a_bouncing_trailer():
    """The base wets until it matches the layer above, and a third layer comes and goes."""
    changing = Road(
        length_m=14,
        station_m=0.06,
        bounce_mm=3,
        layers=[
            {"thickness_mm": 160, "thickness_wander_mm": 25, "permittivity": 8},
            {"thickness_mm": 170, "thickness_wander_mm": 25, "permittivity": 5.5},
            {"thickness_mm": 150, "permittivity": 11, "at_m": 9, "length_m": 4, "taper_m": 0.01},
        ],
        subgrade={"permittivity": 17},
        wet_patches=[{"layer": 2, "at_m": 1, "length_m": 7, "taper_m": 2.5, "permittivity_rise": 2.5}],
    )
    results = drive(changing, scans=230).results()
    errors = [depth_errors(result, changing.truth(result.stamp.chainage_m)) for result in results]
    error_mm, sd_mm, _ = np.array([error for scan in errors for error in scan]).T
    assert np.mean(error_mm < 1.5) > 0.97 and np.mean(error_mm <= 2 * sd_mm) > 0.95
    assert [len(results[round(at_m / 0.06)].layers) for at_m in (0.5, 4.5, 8.5, 11, 13.7)] == [2, 1, 2, 3, 2]


def test_bars_cover_noise_and_widen_with_it():
    over, widths = road([150, 180], [6, 9, 16]), []
    for noise_factor in (1, 25):
        rows = np.array([r.layers for r in drive(over, 48, noise_factor=noise_factor).results()])
        assert np.mean(np.abs(rows["depth_mm"] - [150, 330]) < 2 * rows["depth_sd_mm"]) > 0.9
        assert np.mean(np.abs(rows["permittivity"] - [6, 9]) < 2 * rows["permittivity_sd"]) > 0.9
        widths.append(rows["permittivity_sd"].mean())
    assert widths[1] > 1.5 * widths[0]


def test_bars_widen_by_themselves_on_antennas_the_model_lacks():
    ideal = drive(road([150, 180], [6, 9, 16]))
    good, poor = ideal.results()[0].layers, bent(ideal).results()[0].layers
    assert (poor["depth_sd_mm"] > 2 * good["depth_sd_mm"]).all()
    assert (poor["permittivity_sd"] > 2 * good["permittivity_sd"]).all()
    assert (poor["moisture_sd_pct"] > good["moisture_sd_pct"]).all()


def test_a_poor_fit_keeps_its_clear_layers_and_flags_them():
    """Something in the trailer rings late on each channel. No layers explain it, and it buys none."""
    ideal, rng = drive(road([150, 180], [6, 9, 16]), scans=16), np.random.default_rng(0)
    late_ns = np.arange(320) * 0.1 - rng.uniform(16, 20, (32, 1))
    ringing = np.cos(2 * np.pi * late_ns) * np.exp(-(late_ns**2))
    spoilt = ideal.altered(
        lambda _, traces: traces + 1.5 * np.abs(traces).max(axis=1, keepdims=True) * ringing
    )
    layers = spoilt.results()[10].layers
    assert layers["depth_mm"] == pytest.approx([150, 330], abs=5) and (layers["flags"] & Flag.POOR_FIT).all()
    assert (layers["depth_sd_mm"] > 4).all()


def test_a_rough_spot_does_not_leave_the_fit_a_cycle_off():
    """Blending stations a metre apart doubles the reflection at the patch's edge, which no layers explain."""
    abrupt = Road(
        length_m=48,
        station_m=1,
        seed=1,
        layers=[
            {"thickness_mm": 130, "thickness_wander_mm": 20, "permittivity": 5.2},
            {"thickness_mm": 190, "thickness_wander_mm": 35, "permittivity": 8, "permittivity_wander": 0.6},
        ],
        subgrade={"permittivity": 15},
        wet_patches=[{"layer": 2, "at_m": 30, "length_m": 12, "taper_m": 1, "permittivity_rise": 2}],
    )
    sparse = drive(abrupt, scans=200, first=440)
    sparse.scans = sparse.scans[1::4]
    after = [result for result in sparse.results() if result.stamp.chainage_m > 33]
    assert np.median([result.subgrade["permittivity"] for result in after]) == pytest.approx(15, abs=1)

"""Maps, joints and steel. Each channel's trace is empymod's, over flat layers like those at its midpoint."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from daq.configuration.arrays import load_layout
from daq.configuration.loader import load
from processing import Flag, Geometry, Reason, Scan, Stamp
from processing.waves.bars import DEPTH_MM, LOSS_S_PER_M, PITCH_M, RADIUS_M, bar_echoes
from simulators import Road
from tests.processing import drives
from tests.processing.geometries import Drive, Layers, traces

T02 = load_layout("t02").geometry()
OLD, NEW = Layers((150, 300), (6, 9, 15)), Layers((215, 380), (6.3, 11, 17))


def across(layers_at, height_at=lambda _: 0.01, geometry=T02, scans=8):
    """Both functions are of the position across the lane."""
    random, clean = np.random.default_rng(0), np.empty((geometry.channels, 320))
    heights_m = [
        (height_at(tx[0]) + height_at(rx[0])) / 2 for tx, rx in zip(geometry.tx_m, geometry.rx_m, strict=True)
    ]
    seen = [
        (layers_at(at_m), round(h, 3))
        for at_m, h in zip(geometry.midpoint_m.round(4), heights_m, strict=True)
    ]
    for key in set(seen):
        own = np.flatnonzero([each == key for each in seen])
        clean[own] = traces(geometry.select(own), 1.0, *key)
    sd = 0.002 * np.abs(clean).max()
    noisy = [Scan(Stamp(n, n * 0.06), clean + random.normal(0, sd, clean.shape)) for n in range(scans)]
    return Drive(geometry, 0.1, noisy, [], traces(geometry, 1.0, None))


def by_place(result, column, layers=2):
    return result.layers[column].reshape(-1, layers)


@pytest.fixture(scope="module")
def widening():
    return across(lambda at_m: OLD if at_m < 0.07 else NEW)


def test_a_map_steps_at_a_joint(widening):
    result = widening.results(across="map")[4]
    assert by_place(result, "lateral_m")[:, 0] == pytest.approx(np.arange(-3, 4) * 0.15)
    wanted, near = [OLD] * 4 + [NEW] * 3, by_place(result, "flags")[:, 0] & Flag.JOINT > 0
    assert near.tolist() == [False] * 3 + [True] * 2 + [False] * 2
    error_mm = by_place(result, "depth_mm") - [each.depth_mm for each in wanted]
    assert (
        np.abs(error_mm[~near]).max() < 8 and (np.abs(error_mm) < 3 * by_place(result, "depth_sd_mm")).all()
    )
    assert by_place(result, "permittivity") == pytest.approx(
        np.array([e.permittivity[:2] for e in wanted]), rel=0.09
    )


def test_one_place_over_a_joint_gets_its_own_side_and_a_flag(widening):
    layers = widening.results()[4].layers
    assert (layers["flags"] & Flag.JOINT).all() and layers["depth_mm"] == pytest.approx(OLD.depth_mm, abs=10)


def test_a_joint_that_ends_leaves_the_plain_fit(widening):
    plain = across(lambda _: OLD, scans=24)
    results = replace(plain, scans=widening.scans + plain.scans[8:]).results()
    assert results[4].layers["flags"][0] & Flag.JOINT and not results[20].layers["flags"].any()
    assert results[20].layers["depth_mm"] == pytest.approx(OLD.depth_mm, abs=1)


def test_a_strip_too_narrow_to_measure_says_so():
    result = across(lambda at_m: OLD if at_m < 0.3 else NEW).results(across="map")[4]
    narrow = result.remarks["lateral_m"][result.remarks["reason"] == Reason.JOINT]
    assert narrow.tolist() == [0.45] and not np.isin(result.layers["lateral_m"], narrow).any()
    assert by_place(result, "depth_mm") == pytest.approx(np.array([OLD.depth_mm] * 6), abs=3)


def test_a_map_follows_a_rut_under_a_rolling_trailer():
    def rut_mm(at_m):
        return round(16 * np.exp(-(((at_m + 0.15) / 0.2) ** 2)))

    def layers_at(at_m):
        return replace(OLD, depth_mm=(150 + rut_mm(at_m), 300 + rut_mm(at_m) // 2))

    result = across(layers_at, lambda at_m: 0.012 + 0.01 * at_m).results(across="map")[4]
    wanted_mm = [layers_at(at_m).depth_mm for at_m in by_place(result, "lateral_m")[:, 0]]
    assert by_place(result, "depth_mm") == pytest.approx(np.array(wanted_mm), abs=3.5)
    assert not result.layers["flags"].any()


@pytest.mark.slow
def test_a_whole_lane_is_smooth_where_its_strips_meet_and_shows_a_wet_edge():
    def layers_at(at_m):
        at_m = round(at_m / 0.15) * 0.15  # fewer grounds to compute
        return Layers((150, 300 + 15 * at_m), (6, 9 + 1.2 * max(at_m, 0) ** 2, 17))

    result = across(layers_at, geometry=load_layout("lane").geometry()).results(across="map")[4]
    places_m = by_place(result, "lateral_m")[:, 0]
    assert places_m == pytest.approx(np.arange(-7, 8) * 0.15) and not result.layers["flags"].any()
    wanted = [layers_at(at_m) for at_m in places_m]
    assert by_place(result, "depth_mm") == pytest.approx(np.array([each.depth_mm for each in wanted]), abs=3)
    assert by_place(result, "permittivity")[:, 1] == pytest.approx(
        [e.permittivity[1] for e in wanted], rel=0.04
    )


def test_a_steep_dip_is_no_joint_and_rays_map_it_as_planes():
    dipping = drives.road([170, 170], [6, 9, 16], dip_deg=[3, 3])
    driven = drives.drive(dipping)
    wanted_mm = np.array([dipping.truth(0, at_m).depth_mm for at_m in np.arange(-3, 4) * 0.15])
    for method, within_mm in (("wave", 1.5), ("ray", 12)):
        result = driven.results(across="map", method=method)[4]
        assert by_place(result, "depth_mm") == pytest.approx(wanted_mm, abs=within_mm)
        assert not (result.layers["flags"] & Flag.JOINT).any()


def test_a_map_of_one_line_of_antennas_is_one_place():
    line = Geometry(np.zeros((6, 2)), np.column_stack([np.zeros(6), 0.15 * np.arange(1, 7)]), 0.01)
    layers = across(lambda _: OLD, geometry=line).results(across="map")[4].layers
    assert layers["lateral_m"].tolist() == [0, 0] and layers["depth_mm"] == pytest.approx(OLD.depth_mm, abs=2)


def test_a_bar_under_a_surface_with_no_contrast_echoes_as_in_closed_form():
    """Far from a wire in a uniform medium, by stationary phase along it. The surface only has loss."""
    ghz, depth, aside = 2.0, len(DEPTH_MM) - 1, 5
    found = bar_echoes((0.1, 0.0), (1.0, 1.2, 1.4, 1.6, ghz), 0.0, 1.0, 0.0)[0, depth, aside, -1]
    k0 = 2 * np.pi * ghz / 0.299792458
    k = k0 * np.sqrt(1 - 17.975j * LOSS_S_PER_M / ghz)
    legs_m = np.hypot(aside * PITCH_M + np.array([-0.05, 0.05]), DEPTH_MM[depth] / 1e3)
    fields = k0 / 4 * special.hankel2(0, k * legs_m) * 2 * k / (k0 + k)
    along = np.sqrt(1j * k / (2 * np.pi * legs_m.sum()))
    wanted = fields.prod() * along / (k0 / 4 * special.hankel2(0, k * RADIUS_M))
    assert found == pytest.approx(wanted, rel=0.1)


@pytest.mark.slow
def test_the_shipped_mesh_is_flagged_where_it_lies_and_the_layers_under_it_are_kept(request):
    over = load(Road, request.config.rootpath / "config/roads/objects.yaml")
    results = drives.drive(over, scans=128, first=168).results()
    at_m = np.array([result.stamp.chainage_m for result in results])
    flagged = np.array([(result.layers["flags"] & Flag.REINFORCED).any() for result in results])
    assert flagged[np.abs(at_m - 14) < 1.4].all() and not flagged[np.abs(at_m - 14) > 2.6].any()
    for result in results[48:80]:
        assert result.layers["depth_mm"] == pytest.approx(
            over.truth(result.stamp.chainage_m).depth_mm, abs=10
        )


def test_a_map_keeps_the_subgrade_of_a_rough_road(request):
    """Beside shapes that follow the roughness, a loss tangent can stand in for the subgrade's contrast."""
    over = load(Road, request.config.rootpath / "config/roads/stony.yaml")
    results = drives.drive(over, scans=256, array="lane").results(across="map")[128:]
    assert np.mean([len(result.layers) == 2 * len(result.subgrade) for result in results]) > 0.9
    assert np.median([result.subgrade["permittivity"] for result in results]) > 11.5

"""The waveform fit on what real roads add: stones, clay, gradients, rain and unlike antennas.

The simulator's stones and antennas share nothing with the fit. Its clay and gradients share the field,
which test_field.py proves, so those roads prove the search.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from daq.configuration.loader import load
from daq.storage.results.tables import Tables
from processing import Core, Flag, Stamp, calibrate
from processing.moisture.relations import MULLER
from processing.survey.results import Reason
from processing.waves import probe, statics
from processing.waves.search import Search
from simulators import Road
from tests.daq.driving import here
from tests.processing.drives import DT_NS, depth_errors, drive, road

DOUBT = int(Flag.UNCERTAIN | Flag.POOR_FIT | Flag.RAY_FALLBACK)


def two_layers(upper=(), lower=(), subgrade=(), **more):
    layers = [
        {"thickness_mm": 160, "permittivity": 6} | dict(upper),
        {"thickness_mm": 170, "permittivity": 9.5} | dict(lower),
    ]
    return Road(
        length_m=5, station_m=5, layers=layers, subgrade={"permittivity": 17} | dict(subgrade), **more
    )


def stony(**changes):
    return Road(
        **load(Road, Path(__file__).parents[3] / "config/roads/stony.yaml").model_dump()
        | {"wet_patches": ()}
        | changes
    )


def reasons(result):
    return [Reason(number) for number in result.remarks["reason"].tolist()]


def test_clay_keeps_its_subgrade_and_its_permittivity_at_one_gigahertz():
    clay = two_layers({"loss_tangent": 0.07}, {"loss_tangent": 0.18}, {"loss_tangent": 0.25})
    layers = drive(clay).results()[4].layers
    assert layers["depth_mm"] == pytest.approx([160, 330], abs=2.5)
    assert layers["permittivity"] == pytest.approx([6, 9.5], rel=0.02)


def test_a_wet_bottom_is_a_gradient_and_no_layer():
    layers = drive(two_layers(lower={"gradient": 0.35})).results()[4].layers
    assert layers["depth_mm"] == pytest.approx([160, 330], abs=1.5)
    assert (layers["flags"] & Flag.GRADIENT).tolist() == [0, Flag.GRADIENT]
    ends = 9.5 * (1 + np.array([-0.35, 0.35]) / 4) ** 2
    assert [layers["permittivity_top"][1], layers["permittivity_bottom"][1]] == pytest.approx(ends, rel=0.03)
    assert layers["moisture_bottom_pct"][1] > layers["moisture_pct"][1] + 2 and np.isnan(
        layers["permittivity_top"][0]
    )


def test_rain_is_flagged_and_leaves_the_layers_alone():
    layers = drive(two_layers(water_mm=0.8)).results()[4].layers
    assert layers["flags"][0] & Flag.WET_SURFACE
    assert layers["depth_mm"] == pytest.approx([160.8, 330.8], abs=1.5)
    assert layers["permittivity"] == pytest.approx([6, 9.5], rel=0.015)


def test_a_plain_road_gets_no_extras_and_no_remarks():
    result = drive(two_layers()).results()[4]
    assert not result.layers["flags"].any() and not len(result.remarks)


def test_each_empty_or_cut_short_result_says_why():
    uniform = drive(road([], [6]))
    (remark,) = uniform.results()[0].remarks
    assert remark["reason"] == Reason.NO_REFLECTION and remark["depth_mm"] > 600
    assert reasons(uniform.altered(lambda _, traces: 0 * traces).results()[0]) == [Reason.NO_SIGNAL]

    faint = drive(road([150, 200], [6, 12, 12.7])).results()[0]
    assert len(faint.layers) == 1 and reasons(faint) == [Reason.FAINT_REFLECTION]
    assert faint.remarks["depth_mm"] == pytest.approx([350], abs=15)

    salty = drive(road([150, 400], [6, 12, 20], [0.005, 0.2, 0.02])).results()[0]
    assert len(salty.layers) == 1 and reasons(salty) == [Reason.SIGNAL_DIES]
    assert 150 <= salty.remarks["depth_mm"][0] < 550


def test_a_few_depths_give_the_reach_of_a_whole_migration(monkeypatch):
    reaches_mm = []

    def both_ways(search, fit):
        given = search._problem, fit, search._scope.centre_ghz, search._scope.last_ns
        reaches_mm.append((probe.reach_mm(*given), probe.migrate(*given).reach_mm))
        return reaches_mm[-1][0]

    monkeypatch.setattr(Search, "reach_mm", both_ways)
    for conductivity_s_per_m in (0.1, 0.2, 0.3):
        drive(road([150, 700], [6, 12, 20], [0.005, conductivity_s_per_m, 0.02])).results()
    few_mm, whole_mm = np.array(reaches_mm).T
    assert few_mm == pytest.approx(whole_mm, abs=5) and np.ptp(whole_mm) > 100


def test_antennas_that_changed_since_the_air_shot_are_learnt_from_the_drive(monkeypatch):
    ideal, rng = drive(two_layers(), scans=64), np.random.default_rng(2)
    frequency_ghz = np.fft.rfftfreq(320, DT_NS)

    def antennas(count):
        echo = rng.uniform(-0.15, 0.15, (count, 1)) * np.exp(
            -2j * np.pi * frequency_ghz * rng.uniform(1, 4, (count, 1))
        )
        own = np.log(rng.uniform(0.85, 1.15, (count, 1)) * (1 + echo))
        return np.exp(own - own.mean(axis=0))  # what all share is the wavelet's

    response = antennas(4).repeat(8, axis=0) * np.tile(antennas(8), (4, 1))
    changed = ideal.altered(lambda _, traces: np.fft.irfft(np.fft.rfft(traces) * response))
    learnt = changed.results()[-1].layers
    monkeypatch.setattr(statics, "WORTH", np.inf)
    best, unlearnt = (each.results()[-1].layers["permittivity_sd"] for each in (ideal, changed))
    assert (learnt["permittivity_sd"] - best < (unlearnt - best) / 2).all()
    assert learnt["depth_mm"] == pytest.approx([160, 330], abs=2)


def test_traces_that_start_at_the_air_wave_need_no_air_shot():
    cut = replace(drive(two_layers()), air=None).altered(lambda _, traces: traces[:, 20:])
    assert cut.results()[4].layers["depth_mm"] == pytest.approx([160, 330], abs=3)


@pytest.fixture(scope="module")
def stony_drive():
    over = stony(length_m=12)
    return over, drive(over, scans=200)


@pytest.mark.slow
def test_stones_under_shielded_antennas(stony_drive):
    over, scans = stony_drive
    results = scans.results()[10:]
    truths = [over.truth(result.stamp.chainage_m) for result in results]
    assert all(len(result.layers) == 2 and not (result.layers["flags"] & DOUBT).any() for result in results)
    error_mm, sd_mm, _ = np.vstack(list(map(depth_errors, results, truths))).T
    assert error_mm.mean() < 4 and np.median(sd_mm) < 5 and np.mean(error_mm < 2 * sd_mm) > 0.9
    wanted = np.array([truth.permittivity for truth in truths])
    found, sd = (
        np.array([np.append(r.layers[name], r.subgrade[name]) for r in results])
        for name in ("permittivity", "permittivity_sd")
    )
    assert np.mean(np.abs(found / wanted - 1)[:, :2]) < 0.03
    assert (np.mean(np.abs(found - wanted) < 2 * sd, axis=0) > 0.9).all()


@pytest.mark.slow
def test_a_station_too_short_to_measure_clutter_takes_that_of_the_metre_before(stony_drive):
    def subgrade_sd(further_m):
        short = [
            replace(one, stamp=Stamp(one.stamp.number, one.stamp.chainage_m + further_m))
            for one in scans[16:]
        ]
        return replace(stony_drive[1], scans=scans[:16] + short).results()[-1].subgrade["permittivity_sd"][0]

    scans = stony_drive[1].scans[:20]
    assert subgrade_sd(0) > 1.3 * subgrade_sd(1.92)


def test_a_stony_site_calibrates_and_its_seal_is_not_held_against_the_surface_layer(stony_drive):
    over, scans = stony_drive
    cores = [
        Core(at_m, 0.0, layer, depth_mm)
        for at_m in (1.0, 3.0, 5.0)
        for layer, depth_mm in enumerate([12, *over.truth(at_m).depth_mm], 1)
    ]
    calibration = calibrate(scans.geometry, DT_NS, scans.scans, cores, air=scans.air)
    assert calibration.misfit[1] < calibration.misfit[0] and abs(calibration.depth_offset_mm) < 3
    elsewhere = replace(scans, scans=scans.scans[110:])
    errors = [depth_errors(r, over.truth(r.stamp.chainage_m)) for r in elsewhere.results(calibration)[10:]]
    error_mm, sd_mm, _ = np.vstack(errors).T
    assert error_mm.mean() < 3 and np.mean(error_mm < 2 * sd_mm) > 0.9


@pytest.mark.slow
def test_two_points_of_moisture_show_between_drives_over_other_stones(tmp_path):
    rise = 2 / float(np.diff(MULLER.moisture_pct(np.array([8.0, 9.0])))[0])
    patch = {"layer": 2, "at_m": 21.5, "length_m": 11, "taper_m": 1, "permittivity_rise": rise}
    for name, over in (
        ("before", stony(length_m=48)),
        ("after", stony(length_m=48, stone_seed=1, wet_patches=[patch])),
    ):
        (tmp_path / name).mkdir()
        tables = Tables(tmp_path / name)
        tables.write(drive(over, 800).results())
        tables.close()
    here("compare", tmp_path / "before", tmp_path / "after")
    (stretch,) = json.loads((tmp_path / "after/comparison/comparison.json").read_text())["stretches"]
    assert (stretch["layer"], stretch["from_m"], stretch["to_m"]) == pytest.approx(("B", 22, 32), abs=1.5)
    assert stretch["change_pct"] == pytest.approx(2, abs=0.5)

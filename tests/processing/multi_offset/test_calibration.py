"""A calibration learnt on one road improves another, and is refused for another array."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from processing import Calibration, Core, Geometry, ProcessingError, calibrate
from tests.processing.drives import DT_NS, bent, drive, road

CORES = [Core(0.2, 0.0, 1, 200), Core(0.2, 0.0, 2, 350)]


@pytest.fixture(scope="module")
def site():
    return bent(drive(road([200, 150], [7.4, 10.5, 18])))


@pytest.fixture(scope="module")
def elsewhere():
    return bent(drive(road([140, 230], [5.5, 8, 14], seed=5)))


def learn(site, cores=CORES):
    return calibrate(site.geometry, DT_NS, iter(site.scans), cores, air=site.air)


@pytest.fixture(scope="module")
def calibration(site):
    return learn(site)


def worst_mm(results):
    return np.abs(results[0].layers["depth_mm"] - [140, 370]).max()


def test_it_carries_over_to_another_road_and_narrows_the_bars(calibration, elsewhere):
    before, after = elsewhere.results(), elsewhere.results(calibration)
    assert worst_mm(after) < min(1.5, worst_mm(before) / 2)
    assert after[0].layers["permittivity"] == pytest.approx([5.5, 8], rel=0.015)
    assert (after[0].layers["depth_sd_mm"] < before[0].layers["depth_sd_mm"]).all()


def test_it_survives_storage(calibration, elsewhere):
    again = Calibration.from_arrays(calibration.to_arrays())
    assert elsewhere.results(again)[0].layers.tobytes() == elsewhere.results(calibration)[0].layers.tobytes()


@pytest.mark.parametrize("version", [1, 2])
def test_each_stored_version_still_opens_and_works(elsewhere, version):
    with np.load(Path(__file__).parents[1] / "samples" / f"calibration-v{version}.npz") as stored:
        assert stored["calibration_version"] == version
        assert worst_mm(elsewhere.results(Calibration.from_arrays(dict(stored)))) < 1.5


def test_a_core_in_one_wheel_path_serves_both():
    dipping = road([200, 150], [7.4, 10.5, 18], dip_deg=[1, 1])
    cores = [
        Core(0.2, 0.9, layer, depth_mm) for layer, depth_mm in enumerate(dipping.truth(0, 0.9).depth_mm, 1)
    ]
    lane = bent(drive(road([140, 230], [5.5, 8, 14]), array="lane"))
    layers = lane.results(learn(bent(drive(dipping, array="lane")), cores))[0].layers
    assert layers["depth_mm"] == pytest.approx([140, 370] * 2, abs=2)


def test_another_array_or_band_is_refused(calibration, elsewhere):
    own = elsewhere.geometry
    others = {
        "other positions": Geometry(own.tx_m * 1.1, own.rx_m, 0.01),
        "rides 10 mm high": Geometry(own.tx_m, own.rx_m, 0.02),
        "another skid": Geometry(own.tx_m, own.rx_m, 0.01, 5, 2.3),
        "32 channels": own.select(np.arange(16)),
    }
    for cause, geometry in others.items():
        with pytest.raises(ProcessingError, match=f"another array.*{cause}"):
            replace(elsewhere, geometry=geometry, air=None).chain(calibration)
    with pytest.raises(ProcessingError, match=r"covers 0\.3 to 2\.2 GHz"):
        elsewhere.chain(calibration, high_ghz=3)


def test_any_damage_is_named(calibration):
    arrays = calibration.to_arrays()
    for name, value in arrays.items():
        for damaged in (None, np.array("text"), np.full(value.shape, np.nan), np.ones((2, 2, 2))):
            with pytest.raises(ProcessingError, match="calibrat"):
                Calibration.from_arrays(arrays | {name: damaged})
    with pytest.raises(ProcessingError, match="version 3; upgrade"):
        Calibration.from_arrays(arrays | {"calibration_version": np.array(3)})


@pytest.mark.parametrize(
    ("cores", "cause"),
    [
        ([], "0 cored interfaces"),
        ([Core(40, 0, 1, 200)], "no scan lies within"),
        ([Core(0.2, 2, 1, 200)], "2 m across"),
        ([Core(0.2, 0, 1, 200), Core(0.2, 0, 2, 150)], "not thicknesses"),
        ([Core(0.2, 0, 1, 200), Core(0.2, 0, 1, 201)], "layer 1 twice"),
        ([Core(0.2, 0, 1, 20), Core(0.2, 0, 2, 35)], "check the chainage and the unit"),
        ([Core(0.2, 0, 1, 200), Core(0.2, 0, 2, 600)], "no interface near 600 mm"),
    ],
)
def test_cores_that_cannot_be_right_are_refused(site, cores, cause):
    with pytest.raises(ProcessingError, match=cause):
        learn(site, cores)

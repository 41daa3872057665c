"""The chain as a whole: its contract, its places, the operator's seeds, and each travel-time method."""

import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from processing import Flag, Geometry, ProcessingError, Scan, Stamp
from simulators import Road
from tests.processing.drives import PAPER_I, SAMPLES, drive, road

pytestmark = pytest.mark.slow

METHODS = ["wave", "ray", "ground-wave", "dix", "interface-matching", "ray-modelling"]


@pytest.fixture(scope="module")
def plain():
    return drive(road([150, 180], [6, 9, 16]), scans=30)


def as_bytes(results):
    return [result.layers.tobytes() + result.subgrade.tobytes() for result in results]


def test_every_scan_gets_one_result_in_order_whatever_its_chainage(plain):
    chainage_m = [0, 0.06, 0.12, 0.12, 0.12, 50, 49.94, 49.88, -3, 1e6] + [7.0] * 150
    scans = [Scan(Stamp(n, at_m), plain.scans[n % 30].traces) for n, at_m in enumerate(chainage_m)]
    results = replace(plain, scans=scans).results()
    assert [result.stamp for result in results] == [scan.stamp for scan in scans]
    assert all(np.abs(result.layers["depth_mm"] - [150, 330]).max() < 1.5 for result in results)


def test_the_output_depends_on_the_scans_alone(plain):
    chain, buffer, results = plain.chain(), np.empty((32, SAMPLES)), []
    chain.warm_up()
    for scan in plain.scans:
        buffer[:] = scan.traces  # another type and layout, and reused
        results += chain.push(Scan(scan.stamp, buffer))
        assert np.array_equal(buffer, scan.traces)
    assert as_bytes(results + chain.finish()) == as_bytes(plain.results())


def test_memory_does_not_grow_with_the_drive(plain):
    chain = plain.chain()

    def held_after(numbers):
        for n in numbers:
            chain.push(Scan(Stamp(n, 0.06 * n), plain.scans[n % 30].traces))
        sys._clear_type_cache()  # it keeps up to 4096 names that numba looks up
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert -held_after(range(300)) + held_after(range(300, 1100)) < 20_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("air_shot", [True, False])
def test_noise_silence_and_a_bare_half_space_give_no_layers(plain, method, air_shot):
    rng = np.random.default_rng(0)
    drives = [
        plain.altered(lambda _, traces: rng.normal(0, 100, traces.shape)),
        plain.altered(lambda _, traces: 0 * traces),
        *(drive(road([], [permittivity])) for permittivity in (4, 9, 20)),
    ]
    for empty in drives:
        results = (empty if air_shot else replace(empty, air=None)).results(method=method)
        assert len(results) == len(empty.scans)
        assert not any(len(result.layers) for result in results)


@pytest.mark.parametrize(
    ("method", "within_mm", "within_pct"),
    [
        ("wave", 1, 1),
        ("ray", 10, 10),
        ("interface-matching", 10, 10),
        ("ray-modelling", 10, 10),
        ("dix", 25, 25),
    ],
)
def test_paper_one_road(method, within_mm, within_pct):
    for result in drive(PAPER_I).results(method=method):
        layers = result.layers
        error_mm = np.abs(layers["depth_mm"] - [150, 350, 450])
        assert (error_mm < within_mm).all()
        assert layers["permittivity"] == pytest.approx([5, 7, 8], rel=within_pct / 100)
        assert (error_mm < 2 * layers["depth_sd_mm"]).all()
        assert layers["thickness_mm"].cumsum() == pytest.approx(layers["depth_mm"])


def test_the_ground_wave_speaks_for_the_top_layer_alone():
    layers = drive(PAPER_I).results(method="ground-wave")[0].layers
    assert layers["permittivity"][0] == pytest.approx(5, rel=0.03)
    assert layers["depth_mm"][0] == pytest.approx(150, abs=8)
    assert np.isnan(layers["permittivity"][1:]).all() and np.isnan(layers["moisture_pct"][1:]).all()
    assert (layers["flags"][1:] & Flag.ASSUMED_PERMITTIVITY).all()
    assert (np.abs(layers["depth_mm"] - [150, 350, 450]) < 2 * layers["depth_sd_mm"]).all()


@pytest.mark.parametrize("method", ["wave", "ray"])
def test_a_strong_layer_s_multiples_are_no_layers(method):
    layers = drive(road([160], [4.5, 30], conductivity=0.001)).results(method=method)[0].layers
    assert layers["depth_mm"] == pytest.approx([160], abs=8)


def test_weak_semblance_gives_no_number(plain):
    rng = np.random.default_rng(0)
    far = plain.geometry.offset_m > 0.25

    def scrambled(number, traces):
        traces[far] = rng.normal(0, 300, traces[far].shape) if number >= 16 else traces[far]
        return traces

    layers = plain.altered(scrambled).results(method="ray")[20].layers
    assert len(layers) == 2 and (layers["flags"] & Flag.WEAK_SEMBLANCE).all()
    assert np.isnan([layers[name] for name in ("depth_mm", "permittivity", "moisture_pct")]).all()
    assert np.isfinite(layers["time_ns"]).all()


@pytest.mark.parametrize(("method", "within_mm"), [("wave", 1.5), ("ray", 12)])
@pytest.mark.parametrize(
    ("across", "places_m"), [("auto", [-0.75, 0.75]), ("whole", [0]), ("pairs", np.arange(-3, 4) * 0.3)]
)
def test_results_across_a_dipping_lane(method, within_mm, across, places_m):
    dip_deg = np.array([0.8, -1.2])
    lane = drive(road([160, 200], [6, 9, 16], dip_deg=dip_deg), array="lane")
    layers = lane.results(method=method, across=across)[3].layers
    assert layers["lateral_m"] == pytest.approx(np.repeat(places_m, 2))
    assert layers["layer"].tolist() == [1, 2] * len(places_m)
    wanted_mm = np.array([160, 360]) + 1e3 * np.outer(places_m, np.tan(np.radians(dip_deg)))
    assert layers["depth_mm"] == pytest.approx(wanted_mm.ravel(), abs=within_mm)
    assert layers["dip_deg"] == pytest.approx(np.tile(dip_deg, len(places_m)), abs=0.5)


def test_each_wheel_path_has_its_own_moisture():
    wet_left = Road(
        length_m=5,
        station_m=5,
        layers=[{"thickness_mm": 180, "permittivity": 8, "permittivity_per_m": -1.0}],
        subgrade={"permittivity": 18},
    )
    left, right = drive(wet_left, array="lane").results()[0].layers
    assert (left["permittivity"], right["permittivity"]) == pytest.approx((8.75, 7.25), abs=0.25)
    assert left["moisture_pct"] - right["moisture_pct"] == pytest.approx(2.7, abs=0.6)


@pytest.mark.parametrize("method", ["wave", "ray"])
def test_a_rejected_reflection_is_no_layer_while_the_word_holds(plain, method):
    time_ns = plain.results(method=method)[0].layers["time_ns"][0]
    seed = {"chainage_m": 0.5, "time_ns": time_ns + 0.2, "reject": True, "length_m": 0.3}
    results = plain.results(method=method, seeds=[seed])
    assert [len(results[n].layers) for n in (4, 12, 28)] == [2, 1, 2]
    (merged,) = results[12].layers
    assert merged["depth_mm"] == pytest.approx(330, abs=15) and 6.5 < merged["permittivity"] < 8.5


@pytest.mark.parametrize("method", ["wave", "ray"])
def test_a_seed_brings_in_a_reflection_too_faint_to_be_taken(method):
    faint = drive(road([150, 200], [6, 12, 12.3]))
    assert len(faint.results(method=method)[0].layers) == 1
    time_ns = drive(road([150, 200], [6, 12, 20])).results()[0].layers["time_ns"][1]
    layers = faint.results(method=method, seeds=[{"chainage_m": 0, "time_ns": time_ns}])[0].layers
    assert layers["depth_mm"] == pytest.approx([150, 350], abs=20)
    assert (layers["flags"] & Flag.SEEDED).tolist() == [0, Flag.SEEDED]


def test_a_seed_on_nothing_gives_a_flagged_row_with_no_number(plain):
    last = plain.results(seeds=[{"chainage_m": 0, "time_ns": 24.0}])[0].layers[-1]
    assert np.isnan(last["depth_mm"]) and last["flags"] & Flag.SEEDED and last["flags"] & Flag.WEAK_SEMBLANCE


def test_arrays_that_the_methods_cannot_use_are_refused(plain):
    tx_m, rx_m = plain.geometry.tx_m, plain.geometry.rx_m
    with pytest.raises(ProcessingError, match="300 mm above the road"):
        replace(plain, geometry=Geometry(tx_m, rx_m, 0.3), air=None).chain(method="ray")
    with pytest.raises(ProcessingError, match="fewer than 3 offsets"):
        replace(plain, geometry=Geometry(tx_m[:3], rx_m[:3], 0.01), air=None).chain()
    with pytest.raises(ProcessingError, match="two transmitters"):
        replace(plain, geometry=Geometry(tx_m[:8], rx_m[:8], 0.01), air=None).chain(across="pairs")

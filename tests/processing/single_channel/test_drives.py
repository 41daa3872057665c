"""Horn drives through the chain."""

import tracemalloc

import numpy as np
import pytest

from processing import Chain, ChainSettings, Flag, Geometry, ProcessingError, Scan, Stamp
from tests.processing.single_channel.rig import METAL, TWO_LAYERS, Rig, errors, random_drive, road, run

RADAR = Rig()
SCANS = RADAR.scans([TWO_LAYERS] * 16)
AIR, PLATE = RADAR.shot(None), RADAR.shot(METAL)
UNKNOWN = Geometry([[0, 0]], [[0, 0]], 0.0)


def chain(method="wave", air=AIR, plate=PLATE, geometry=RADAR.geometry, **own):
    settings = ChainSettings(method=method, single_channel=own)
    return Chain(geometry, RADAR.dt_ns, RADAR.samples, settings, air, plate=plate)


def check(results, grounds, depth_mm=4, permittivity_pct=3):
    found, false = errors(results, grounds)
    assert not false and np.isfinite(found).all()
    assert found[:, 0].mean() < depth_mm and found[:, 2].mean() < permittivity_pct
    assert np.mean(found[:, 0] <= 2 * found[:, 1]) >= 0.85
    return found


@pytest.mark.parametrize("seed", range(100, 106))
def test_random_roads_radars_and_plate_heights(seed):
    radar, plate_m, grounds = random_drive(seed, scans=9)
    grounds = 2 * (grounds + grounds[::-1])  # two metres, since the loss is learnt along the road
    results = run(radar.chain(plate_m=plate_m), radar.scans(grounds))
    if grounds[0].layers < 3:
        check(results, grounds)
    else:  # the shots' noise alone can put a third interface 10 mm out, and its bars must say so
        error_mm, sd_mm, _ = check(results, grounds, 8, 5).T
        assert error_mm[::3].mean() < 2 and error_mm.mean() < sd_mm.mean()


@pytest.mark.parametrize(
    ("method", "depth_mm", "permittivity_pct"),
    [("wave", 4, 3), ("plane-wave", 4, 3), ("evolution", 4, 3), ("amplitude", 6, 5)],
)
def test_each_method_gives_the_same_rows(method, depth_mm, permittivity_pct):
    results = run(chain(method), SCANS)
    check(results, [TWO_LAYERS] * 16, depth_mm, permittivity_pct)
    assert [result.stamp for result in results] == [scan.stamp for scan in SCANS]
    rows, (below,) = results[3].layers, results[3].subgrade
    assert rows["layer"].tolist() == [1, 2] and (rows["flags"] & Flag.FROM_AMPLITUDE).all()
    assert 0 < rows["moisture_pct"][0] < rows["moisture_pct"][1]
    assert below["permittivity"] == pytest.approx(14, rel=0.12)
    # The time is where the radargram shows the echo.
    time_ns, trace = np.arange(RADAR.samples) * RADAR.dt_ns, SCANS[3].traces[0]
    assert time_ns[(np.abs(trace) * (time_ns > 13)).argmax()] == pytest.approx(rows["time_ns"][1], abs=0.3)


def test_a_seal_is_not_taken_for_loss():
    sealed = road([20, 200], [4.5, 7, 12])
    check(run(chain(), RADAR.scans([sealed] * 8)), [sealed] * 8)


def test_drift_since_the_shots_is_taken_out():
    check(run(chain(), RADAR.scans([TWO_LAYERS] * 8, gain=1.1, late_ns=0.3)), [TWO_LAYERS] * 8)


def test_the_antennas_own_multiple_is_no_layer():
    radar = Rig(height_m=0.45, rebound=0.15)
    check(run(radar.chain(), radar.scans([TWO_LAYERS] * 8)), [TWO_LAYERS] * 8)


def test_one_antenna_for_both_ways():
    radar = Rig(height_m=0.5, offset_m=0.02, coupling=0.02)
    geometry = Geometry([[0, 0]], [[0, 0]], 0.5)
    check(run(radar.chain(geometry=geometry), radar.scans([TWO_LAYERS] * 8)), [TWO_LAYERS] * 8)


def test_what_is_missing_is_found_from_the_data_and_flagged():
    apart = Geometry(RADAR.geometry.tx_m, RADAR.geometry.rx_m, 0.0)
    results = run(chain(air=None, plate=RADAR.shot(METAL, 0.7), geometry=apart), SCANS)
    check(results, [TWO_LAYERS] * 16)
    assert (
        results[0].layers["flags"][0] & Flag.NO_AIR_SHOT
        and results[0].layers["flags"][0] & Flag.ASSUMED_HEIGHT
    )


def test_a_late_direct_wave_yields_to_the_stated_height():
    late = RADAR.shot(None, noise=0, late_ns=1.2) - RADAR.shot(None, noise=0)
    scans = [Scan(scan.stamp, scan.traces + late) for scan in SCANS]
    check(run(chain(air=AIR + late, plate=RADAR.shot(METAL, 0.75) + late), scans), [TWO_LAYERS] * 16)


def test_the_bars_cover_a_plate_that_is_out_by_as_much_as_stated():
    plate = AIR + 0.97 * (PLATE - AIR)
    found = check(run(chain(plate=plate, plate_sd_pct=3), SCANS), [TWO_LAYERS] * 16, 15, 10)
    assert found[:, 0].mean() > 4


def test_scans_without_a_road_get_no_rows_and_spoil_no_others():
    scans = list(SCANS)
    for at, traces in {2: PLATE, 5: AIR, 9: np.full_like(AIR, np.nan), 12: 0 * AIR}.items():
        scans[at] = Scan(scans[at].stamp, traces)
    results = run(chain(), scans)
    assert [n for n, result in enumerate(results) if not len(result.layers)] == [2, 5, 9, 12]
    check([result for result in results if len(result.layers)], [TWO_LAYERS] * 12)


def test_scans_far_apart_are_solved_one_by_one():
    scans = [Scan(Stamp(n, 3.0 * n), scan.traces) for n, scan in enumerate(SCANS)]
    check(run(chain(), scans), [TWO_LAYERS] * 16)


def test_the_output_repeats_and_a_standing_vehicle_fills_no_memory():
    first, second = (b"".join(result.layers.tobytes() for result in run(chain(), SCANS)) for _ in range(2))
    assert first == second
    standing, sizes = chain("amplitude"), []
    tracemalloc.start()
    for n in range(193):
        standing.push(Scan(Stamp(n, 0.0), SCANS[n % 16].traces))
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[192] - sizes[64] < 50_000


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"method": "dix"}, "on a horn use wave, plane-wave"),
        ({"plate": None}, "needs a horn's plate shot"),
        ({"permittivity": 6}, "travel-time"),
        ({"plate": AIR}, "the same"),
        ({"plate": RADAR.shot(None)}, "plate shot|no radar pulse"),
        ({"plate": PLATE[:, :100]}, "shape"),
        ({"plate": PLATE * np.nan}, "non-number"),
        ({"plate": AIR, "air": None}, "no echo"),
    ],
)
def test_what_does_not_suit_is_refused_before_any_scan(changes, words):
    with pytest.raises(ProcessingError, match=words):
        chain(**changes)


def test_an_array_refuses_a_horns_method():
    geometry = Geometry(np.zeros((4, 2)), [[0.2 * n, 0.2] for n in range(4)], 0.01)
    with pytest.raises(ProcessingError, match="on an array use wave, ray"):
        Chain(geometry, 0.1, 320, ChainSettings(method="network"))


@pytest.mark.parametrize("seed", range(12))
def test_any_traces_give_results_or_a_clear_error(seed):
    rng = np.random.default_rng(seed)

    def spoilt(traces):
        rolled, noise = np.roll(traces, rng.integers(256)), rng.normal(0, 300, traces.shape)
        return [traces, traces, rolled, -traces, traces + noise, np.clip(traces, -300, 300), noise][
            rng.integers(7)
        ]

    method = ["wave", "plane-wave", "evolution", "amplitude", "travel-time"][seed % 5]
    shots = (spoilt(AIR), spoilt(PLATE)) if seed % 2 else (AIR, PLATE)
    try:
        results = run(chain(method, *shots, UNKNOWN), [Scan(s.stamp, spoilt(s.traces)) for s in SCANS[:4]])
    except ProcessingError:
        assert seed % 2 or method == "travel-time"
    else:
        assert len(results) == 4
        assert not any((result.layers["thickness_mm"] <= 0).any() for result in results)

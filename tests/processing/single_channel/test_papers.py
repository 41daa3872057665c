"""Each paper's own test problem."""

import numpy as np
import pytest

from processing import Flag
from processing.settings import Range
from processing.single_channel.evolution import frequency_limit_ghz, from_reflection
from tests.processing.single_channel import papers
from tests.processing.single_channel.rig import LAU_SOUND, LAU_VOID, TWO_LAYERS, Rig, road, run

pytestmark = pytest.mark.slow


def voids(result):
    return result.layers[result.layers["flags"] & Flag.VOID > 0]


def test_africanos_problem_comes_back_as_close_as_her_table():
    draws = [papers.africano_draw(seed) for seed in range(20)]
    found = [
        np.concatenate(from_reflection(papers.AFRICANO_GHZ, draw, papers.AFRICANO_RANGES)) for draw in draws
    ]
    assert (np.median(np.abs(found - papers.AFRICANO), axis=0) <= papers.AFRICANO_ERRORS).all()


def test_the_frequency_limit_is_her_table_4_3():
    asphalt = [Range(permittivity=(5, 7), thickness_mm=(60, 100)), Range(permittivity=(5, 6))]
    assert frequency_limit_ghz(asphalt) == pytest.approx(1.53, abs=0.005)


def test_one_frequency_keeps_to_its_ranges_and_says_that_it_is_unsure():
    radar = Rig()
    ranges = [
        {"permittivity": (4, 7), "thickness_mm": (100, 150)},
        {"permittivity": (7, 11), "thickness_mm": (220, 300)},
        {"permittivity": (11, 18)},
    ]
    scans = radar.scans([TWO_LAYERS] * 8)
    one, every = (
        run(radar.chain("evolution", ranges=ranges, single_frequency=single), scans)[4].layers
        for single in (True, False)
    )
    assert every["depth_mm"] == pytest.approx(TWO_LAYERS.depth_mm, abs=4)
    assert (np.abs(one["depth_mm"] - TWO_LAYERS.depth_mm) < 2 * one["depth_sd_mm"]).all()
    assert (one["flags"] & Flag.UNCERTAIN).all() and not (every["flags"] & Flag.UNCERTAIN).any()


def test_the_networks_correlate_as_the_reports():
    assert (papers.network_correlations(1000) >= 0.997).all()


def test_the_network_reads_a_road_it_knows_and_flags_one_it_does_not():
    radar, known, strange = Rig(window_ns=16), road([140], [5.2, 9.5]), road([70, 80], [5.2, 9.5, 20])
    results = run(radar.chain("network"), radar.scans([known] * 8 + [strange] * 8))
    for result in results[:8]:
        (row,) = result.layers
        assert (
            abs(row["depth_mm"] - 140) < min(6, 3 * row["depth_sd_mm"])
            and row["flags"] == Flag.FROM_AMPLITUDE
        )
        assert result.subgrade["permittivity"] == pytest.approx(9.5, rel=0.1)
    assert all(result.layers["flags"] & Flag.POOR_FIT for result in results[8:])


@pytest.mark.parametrize("method", ["plane-wave", "wave"])
def test_laus_void_is_found_where_it_is_and_nowhere_else(method):
    radar, grounds = Rig(), [LAU_SOUND] * 19 + [LAU_VOID] * 15 + [LAU_SOUND] * 14
    for result, ground in zip(run(radar.chain(method), radar.scans(grounds)), grounds, strict=True):
        assert len(result.layers) == ground.layers and len(voids(result)) == (ground is LAU_VOID)
        for void in voids(result):
            assert (void["layer"], void["permittivity"]) == (2, 1) and np.isnan(void["moisture_pct"])
            assert void["thickness_mm"] == pytest.approx(3.175, abs=1.2)
            assert void["depth_mm"] == pytest.approx(130, abs=3)


@pytest.mark.parametrize(
    "ground",
    [
        road([127, 3, 127], [6.2, 81, 9.6, 10.5], [0.003, 0.1, 0.003, 0.003]),
        road([60, 2, 80], [5.5, 1, 5.5, 9]),
    ],
    ids=["water", "between lifts"],
)
def test_other_voids(ground):
    radar = Rig()
    (void,) = voids(run(radar.chain("plane-wave"), radar.scans([ground] * 8))[4])
    assert void["permittivity"] == ground.permittivity[1]
    assert void["thickness_mm"] == pytest.approx(ground.thickness_mm[1], abs=0.7)

import numpy as np
import pytest

from processing.velocity.bars import find_bars, path_m
from tests.processing.velocity.closed_forms import bar_ns, profile, ricker


@pytest.mark.parametrize("seed", range(8))
def test_the_path_is_the_shortest_by_way_of_the_cylinder(seed):
    depth_m, separation_m, radius_m = np.random.default_rng(seed).uniform([0.03, 0, 0], [0.3, 0.2, 0.2])
    aside_m = np.linspace(-0.5, 0.5, 21)
    shortest_m = bar_ns(aside_m, 0, depth_m, 1, separation_m, radius_m)
    assert path_m(aside_m, depth_m, separation_m, radius_m) == pytest.approx(shortest_m, abs=1e-4)


@pytest.mark.parametrize(
    ("ghz", "bars", "velocity", "separation_m", "radius_m", "length_m"),
    [
        (2.0, [(0.3, 0.06), (0.6, 0.08), (0.9, 0.12)], 0.11, 0.06, 0.008, 1.2),
        (0.25, [(4.0, 1.0)], 0.08, 0.4, 0.3, 8),
        (0.9, [(1.1, 0.35)], 0.15, 0, 0, 2),
    ],
)
def test_closed_form_bars(ghz, bars, velocity, separation_m, radius_m, length_m):
    section = profile(ghz, bars, velocity, separation_m, radius_m, length_m)
    found = np.array([bar.fit.unknowns for bar in find_bars(*section, separation_m, radius_m).bars])
    assert found[:, :2] == pytest.approx(np.array(bars), rel=0.02)
    assert 1 / found[:, 2] == pytest.approx(velocity, rel=0.02)
    if radius_m > 0.1:  # taken as a point under one antenna, the pipe seems to lie in faster ground
        assert 1 / find_bars(*section).bars[0].fit.unknowns[2] > 1.08 * velocity


def test_noise_and_a_dipping_layer_are_no_bars():
    assert find_bars(*profile(1.0, [], 0.1, 0.1, 0, 2)).bars == []
    chainage_m = np.linspace(0, 2, 200)
    traces, dt_ns = ricker([(0 * chainage_m, 1), (3 + 4 * chainage_m, 0.4)], 1.0, periods=18)
    assert find_bars(traces, chainage_m, dt_ns).bars == []

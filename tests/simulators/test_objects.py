"""The simulated road's joints and objects, against the exact field of flat layers."""

import numpy as np
import pytest
from pydantic import ValidationError

from daq.configuration.arrays import load_layout
from drivers import ArraySettings
from simulators import Road, RoadScene

T02 = load_layout("t02").geometry()
NEAR = (T02.offset_m < 0.25) & (np.abs(T02.midpoint_m) < 0.2)


def scan(at_m=0.0, layers=(), **more):
    """[frequency, channel] over a ground of permittivity 6."""
    layers = [{"thickness_mm": mm, "permittivity": e, "conductivity_s_per_m": 0} for mm, e in layers]
    below = {"permittivity": 6, "conductivity_s_per_m": 0}
    scene = RoadScene(Road(length_m=6, station_m=3, layers=layers, subgrade=below, **more), T02)
    return scene.spectra(scene.locate(at_m)[0], ArraySettings())


def test_a_wide_void_echoes_like_a_layer_even_across_the_roads_end():
    void = {"centre_m": 5.9, "depth_mm": 400, "length_m": 2, "width_m": 2, "permittivity": 4}
    bare = scan()
    points, flat = ((one - bare)[:, NEAR] for one in (scan(voids=[void]), scan(layers=[(400, 6), (30, 4)])))
    share = np.vdot(flat, points) / np.vdot(flat, flat)
    assert abs(share) == pytest.approx(1, abs=0.35) and abs(np.angle(share, deg=True)) < 35


def test_a_thin_bar_echoes_far_more_along_the_antennas_than_across_them():
    bar, bare = {"centre_m": 0, "depth_mm": 200, "diameter_mm": 6}, scan()
    along, across = (np.linalg.norm(scan(pipes=[bar | {"angle_deg": deg}]) - bare) for deg in (0, 90))
    assert along > 3 * across > 0


def test_each_side_of_a_joint_has_its_own_layers():
    joint = {"layer": 1, "at_m": 1, "length_m": 4, "thickness_step_mm": 50, "permittivity_step": 1}
    both = scan(3, [(150, 4)], joints=[joint])
    for side, layer in ((T02.midpoint_m < -0.2, (150, 4)), (T02.midpoint_m > 0.2, (200, 5))):
        assert np.allclose(both[:, side], scan(3, [layer])[:, side], atol=1e-3 * np.abs(both).max())


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"joints": [{"layer": 2, "at_m": 1, "length_m": 2}]}, "a joint is in layer 2"),
        ({"pipes": [{"centre_m": 7, "depth_mm": 100}]}, "past the road's end"),
    ],
)
def test_what_does_not_fit_the_road_is_refused(more, words):
    with pytest.raises(ValidationError, match=words):
        scan(layers=[(150, 4)], **more)

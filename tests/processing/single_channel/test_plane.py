"""The plane wave against closed forms, and both horn models against their own differences."""

import numpy as np
import pytest

from processing import ChainSettings
from processing.radar import Radar
from processing.single_channel import plane
from processing.single_channel.models import FullWave, PlaneWave, ground_of, vector
from processing.single_channel.shots import Horn
from tests.processing.single_channel.papers import line_reflection
from tests.processing.single_channel.rig import METAL, TWO_LAYERS, Rig

GHZ = np.linspace(0.2, 3, 30)


@pytest.mark.parametrize("seed", range(8))
def test_reflection_is_a_chain_of_transmission_lines(seed):
    rng = np.random.default_rng(seed)
    thickness_mm = rng.uniform(2, 300, seed % 4)
    permittivity = rng.uniform(1, 30, len(thickness_mm) + 1) - 1j * rng.uniform(0, 1, len(thickness_mm) + 1)
    wanted = line_reflection(GHZ, permittivity, thickness_mm)
    assert plane.reflection(GHZ, permittivity, thickness_mm) == pytest.approx(wanted)


def test_lossless_layers_keep_the_energy():
    media, thickness_mm = [6.0, 2.0, 9.0], [80.0, 13.0]
    back, on = plane.reflection(GHZ, media, thickness_mm), plane.transmission(GHZ, media, thickness_mm)
    assert np.abs(back) ** 2 + 3 * np.abs(on) ** 2 == pytest.approx(1)


def test_only_the_field_in_the_plane_vanishes_at_brewsters_angle():
    sine = 2 / np.sqrt(5)
    assert plane.reflection(GHZ, [4.0], [], sine, in_plane=True) == pytest.approx(0, abs=1e-12)
    assert plane.reflection(GHZ, [4.0], [], sine) == pytest.approx(-0.6)


def test_an_echo_through_air_spreads_as_its_whole_path():
    assert np.abs(plane.reflection(GHZ, [1.0, 9.0], [500.0], range_m=2.0)) == pytest.approx(0.5 * 2 / 3)


@pytest.mark.parametrize("kind", [FullWave, PlaneWave])
def test_derivatives_are_the_models_differences(kind):
    radar = Rig()
    model = kind(
        Horn(
            Radar(radar.geometry, radar.dt_ns, radar.samples, radar.shot(None), radar.shot(METAL)),
            ChainSettings(),
        )
    )
    values = vector(TWO_LAYERS)
    values[0] = 880

    def at(change):
        return model(ground_of(values + change, TWO_LAYERS), 0.8763)

    for unknown, step in enumerate([0.5, 0.01, 0.01, 0.01, 1e-3, 1e-3, 1e-3, 0.5, 0.5]):
        change = step * np.eye(len(values))[unknown]
        difference = (at(change)[0] - at(-change)[0]) / (2 * step)
        assert np.linalg.norm(at(0)[1 + unknown] - difference) < 0.02 * np.linalg.norm(difference)

"""Stones, roughness, water and real antennas, against physics that the simulator does not use."""

import dataclasses

import numpy as np
import pytest

from daq.configuration.arrays import load_layout
from drivers import ArraySettings
from processing import Geometry, ProcessingError
from processing.waves.synthetic import Synthesiser, ricker_spectrum
from simulators import Road, RoadScene
from simulators.ground.antennas import Antennas
from simulators.ground.clutter import Clutter
from simulators.ground.flat import FlatField
from simulators.ground.mean import mean_ground
from tests.simulators.rig import shipped

SETTINGS = ArraySettings(code_order=8)
PERIOD_NS = SETTINGS.samples * SETTINGS.dt_ns
GHZ = np.arange(1, 103) / PERIOD_NS
PULSE = ricker_spectrum(GHZ, 0.7, 2.0)
ARRAY = Geometry([[0, 0.1]] * 3, [[-0.075, -0.1], [0.075, -0.1], [0.225, -0.1]], 0.01)


def road(layer=None, **more):
    layers = [{"thickness_mm": 200, "permittivity": 6} | (layer or {})]
    return Road(length_m=6, station_m=1, layers=layers, subgrade={"permittivity": 9}, **more)


def traces(over, stations, array=ARRAY):
    """[station, channel, sample]"""
    scene = RoadScene(over, array)
    scene.delay_ns[:], scene.gain[:] = 0, 1
    return np.array([np.fft.irfft(scene.spectra(n, SETTINGS).T, SETTINGS.samples)[:, :180] for n in stations])


def apart(one, other):
    return np.linalg.norm(one - other) / np.linalg.norm(other)


def test_an_even_relief_is_the_full_wave_echo_of_a_deeper_interface(monkeypatch):
    monkeypatch.setattr(Clutter, "_relief", lambda self, _, along_m: np.ones((2, len(self._across_m))))
    rough, raised = road({"roughness_mm": 1}), dataclasses.replace(ARRAY, antenna_height_m=0.05)
    for array in (ARRAY, raised):
        truth, full = rough.truth(0, 0, array.gap_mm), Synthesiser(array, GHZ)
        deeper = dataclasses.replace(truth, thickness_mm=truth.thickness_mm + 1)
        wanted = ((full.spectra(deeper) - full.spectra(truth)) * PULSE)[0]
        found = (Clutter(rough, array, PERIOD_NS, GHZ).spectra(1.0) * PULSE)[0]
        size = np.linalg.norm(found) / np.linalg.norm(wanted)
        assert 0.7 < size < 1.5 and np.vdot(wanted, found).real > 0.9 * size * np.vdot(wanted, wanted).real


def test_stones_stay_where_they_are_as_the_array_passes():
    towed = Geometry([[0, 0.1], [0, 0.22]], [[0.1, -0.1], [0.1, 0.02]], 0.01)
    clutter = Clutter(road({"stone_mm": 20, "roughness_mm": 3}), towed, PERIOD_NS, GHZ)
    ahead = clutter.spectra(5.94)[1] * PULSE
    assert (
        apart(clutter.spectra(0.06)[0] * PULSE, ahead) < 0.1 < 1 < apart(clutter.spectra(1)[0] * PULSE, ahead)
    )


def test_another_stone_seed_changes_the_stones_alone():
    stony = shipped(Road, "roads", "stony")
    other = stony.model_copy(update={"stone_seed": 1})
    one, again, two = (traces(over, [None, *range(30)]) for over in (stony, stony, other))
    assert np.array_equal(one, again) and np.array_equal(one[0], two[0])
    assert np.array_equal(stony.truth(31).depth_mm, other.truth(31).depth_mm)
    assert apart(one[1:].mean(axis=0), two[1:].mean(axis=0)) < 0.4 * apart(one[1:], two[1:]) > 0.15


def test_roughness_and_stones_take_energy_from_a_reflection():
    full, at = Synthesiser(dataclasses.replace(ARRAY, antenna_height_m=1.0), GHZ), 50  # 1 GHz, from above

    def echo(over):
        ground = mean_ground(over, 0, 0, 1000)
        bottomless = dataclasses.replace(ground, permittivity=np.full(ground.layers + 1, 6.0))
        return (full.spectra(ground) - full.spectra(bottomless))[0, at]

    k = 2 * np.pi / 0.2998 * 7.4**0.5
    assert echo(road({"roughness_mm": 5})) / echo(road()) == pytest.approx(
        np.exp(-2 * (k * 0.005) ** 2), abs=0.03
    )
    assert 0.85 < abs(echo(road({"stone_mm": 40})) / echo(road())) < 0.97


def scatter(scans, array, noise=0.0):
    """The share of energy that differs between scans, and between channels; and its correlation along."""
    energy, left = (scans.mean(axis=0) ** 2).sum(axis=-1), scans - scans.mean(axis=0)
    between = scans.var(axis=0, ddof=1).sum(axis=-1)
    spread = array.spreads()[1]
    alike = [scans[:, spread == n].var(axis=1, ddof=1).sum(axis=-1).mean() - np.mean(noise) for n in range(3)]
    steps = (np.diff(left, axis=0) ** 2).sum(axis=-1).mean(axis=0)
    across = np.mean([own / energy[spread == n].mean() for n, own in enumerate(alike)])
    return np.mean((between - noise) / energy), across, 1 - np.mean(steps / between) / 2


def test_the_stony_road_scatters_as_a_finite_difference_solution_does(shared):
    with np.load(shared / "harder/stony-granular.npz") as file:
        scans, array = file["traces"][..., :180].astype(float), Geometry(file["tx_m"], file["rx_m"], 0.015)
    noise = ((scans[0] - scans[22]) ** 2).sum(axis=-1) / 2  # it drives twelve scans forth and back
    wanted = scatter(scans[:12], array, noise)
    t02, stony = load_layout("t02").geometry(), shipped(Road, "roads", "stony")
    own = traces(stony, [first + n for first in (0, 300, 600) for n in range(12)], t02)
    found = np.mean([scatter(part, t02) for part in np.split(own, 3)], axis=0)
    print("finite differences", np.round(wanted, 2), "simulator", found.round(2))
    assert found == pytest.approx(wanted, rel=0.35)


def test_a_long_antenna_is_a_line_of_dipoles():
    ground, along_m = road().truth(0), (np.arange(6) - 2.5) / 6 * 0.08
    pairs = [([0, 0.1 + one], [0.225, -0.1 + other]) for one in along_m for other in along_m]
    line = Synthesiser(Geometry(*zip(*pairs, strict=True), 0.01), GHZ).spectra(ground).mean(axis=0) * PULSE
    long, point = (FlatField(Antennas(length_mm=mm), ARRAY, GHZ, 0).over(ground)[2] * PULSE for mm in (80, 0))
    assert apart(long, line) < 0.2 * apart(point, line)
    with pytest.raises(ProcessingError, match="length_mm to 214 or less"):
        RoadScene(road(antennas={"length_mm": 250}), ARRAY)


@pytest.mark.parametrize(
    ("option", "value", "air", "ground", "each_scan"),
    [
        ("shielding", 0.4, True, True, False),
        ("neighbour_pct", 5, True, True, False),
        ("unlike_pct", 5, True, True, False),
        ("cable_echo_pct", 5, True, True, False),
        ("crosstalk_pct", 5, True, True, False),
        ("misplaced_mm", 2, True, True, False),
        ("air_shot_height_m", 0.9, True, False, False),
        ("drift_ps", 20, False, True, False),
        ("drift_pct", 3, False, True, False),
        ("jitter_ps", 20, False, True, True),
        ("roll_deg", 2, False, True, True),
    ],
)
def test_each_option_of_the_antennas_acts_where_it_should(option, value, air, ground, each_scan):
    ideal, real = traces(road(), [None, 0, 1]), traces(road(antennas={option: value}), [None, 0, 1])
    changes = [apart(real[0], ideal[0]), apart(real[1], ideal[1]), apart(real[2], real[1])]
    for change, acts in zip(changes, (air, ground, each_scan), strict=True):
        assert change > 0.003 if acts else change < 1e-5


def test_an_air_shot_near_the_ground_holds_its_echo():
    echo = traces(road(antennas={"air_shot_height_m": 0.9}), [None]) - traces(road(), [None])
    assert 0.1 * np.abs(echo[0, 0]).argmax() == pytest.approx(2 + np.hypot(1.8, 0.21) / 0.2998, abs=0.3)


def test_water_loss_and_a_gradient_reach_the_field_and_water_is_no_layer():
    patch = {"layer": 1, "at_m": 2, "length_m": 3, "taper_m": 1, "permittivity_rise": 1, "gradient_rise": 0.3}
    assert road({"gradient": 0.2}, wet_patches=[patch]).truth(3.5).gradient == pytest.approx([0.5])
    assert road(water_mm=0.6).truth(0).layers == 1
    dry = traces(road(), [0])
    for wet in (road(water_mm=0.6), road({"gradient": 0.4}), road({"loss_tangent": 0.1})):
        assert apart(traces(wet, [0]), dry) > 0.1
    with pytest.raises(ValueError, match="no bottom"):
        road(wet_patches=[patch | {"layer": "subgrade"}])

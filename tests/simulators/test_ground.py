import numpy as np
import pytest
from pydantic import ValidationError

from drivers import ArraySettings, air_shot
from processing.traces.demodulation import Demodulator
from processing.waves.synthetic import Synthesiser, ricker_spectrum
from simulators import Road, RoadScene
from simulators.array import receivers
from tests.simulators.rig import CONFIG, SPACING_M, drive, gathers, geometry, rig, script, shipped


def misfit(found, expected):
    """The rms difference over the rms, after the one gain that the receivers are free to choose."""
    gain = np.vdot(found, expected) / np.vdot(expected, expected)
    return np.linalg.norm(found / gain - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("dt_ns", [0.1, 0.04, 0.125])
def test_gathers_come_back_in_a_loop_whatever_their_sampling(dt_ns):
    demodulate, expected = Demodulator(9, 2, 250), gathers()
    with rig(scene=gathers(dt_ns)) as open_array:
        frames, array, _ = drive(open_array, 16)
        frames.append(air_shot(array, 1)[0])
    found = np.array([demodulate(frame.samples) for frame in frames])
    assert misfit(found, np.array([*expected.traces[np.arange(16) % 7], expected.air])) < 0.002
    assert np.abs(frames[0].samples).mean() > 0.1 * np.abs(frames[0].samples).max()  # a code, not a pulse


def test_stations_beyond_the_memory_budget_are_the_same(monkeypatch):
    with rig() as open_array:
        resident = drive(open_array, 9)[0]
    monkeypatch.setattr(receivers, "_RESIDENT_BYTES", 60_000)
    with rig() as open_array:
        passing = drive(open_array, 9)[0]
    assert np.array_equal([frame.samples for frame in resident], [frame.samples for frame in passing])


def field_at(scene, chainage_m):
    """Each channel's trace straight from the forward model, with the truth under its own midpoint."""
    layout, frequency_ghz = scene.geometry, np.arange(1, 307) / 102.2
    synthesiser = Synthesiser(layout, frequency_ghz)
    spectra = np.zeros((layout.channels, 307), complex)
    for channel, lateral_m in enumerate(layout.midpoint_m):
        ground = scene.road.truth(chainage_m, lateral_m)
        ground.slope[:] = 0
        wavelet = ricker_spectrum(frequency_ghz, 0.9, 2 + scene.delay_ns[channel])
        spectra[channel, 1:] = synthesiser.spectra(ground)[channel] * wavelet * scene.gain[channel]
    return np.fft.irfft(spectra, 1022)[:, :320]


@pytest.mark.parametrize(("name", "scans"), [("demo", [0, 202, 419, 998, 1002]), ("crossfall", [54, 104])])
def test_scans_between_stations_are_the_field_of_the_true_road(name, scans):
    scene = RoadScene(shipped(Road, "roads", name), geometry(2, 3))
    with rig(scene=scene, script=script(noise_factor=0)) as open_array:
        frames = drive(open_array, max(scans) + 1)[0]
    found = np.array([Demodulator(9, 2, 320)(frames[scan].samples) for scan in scans])
    expected = np.array([field_at(scene, scan * SPACING_M) for scan in scans])
    assert misfit(found, expected) < 0.01
    assert misfit(found[0], expected[1]) > 0.1


def test_noise_is_fresh_for_each_scan_and_falls_with_stacking():
    demodulate, noise = Demodulator(), {}
    with rig(scene=RoadScene(shipped(Road, "roads", "plain"), geometry())) as open_array:
        frames, array, _ = drive(open_array, 40)
        for stacks in (8, 32):
            array.configure(ArraySettings(stacks=stacks))
            noise[stacks] = np.std([demodulate(f.samples) for f in air_shot(array, 20)], axis=0).mean()
    traces = np.array([demodulate(frame.samples) for frame in frames])
    assert np.abs(traces).max() / traces.std(axis=0).mean() == pytest.approx(167, rel=0.1)
    assert traces.mean(axis=0)[:, 600:].std() == pytest.approx(noise[8] / 40**0.5, rel=0.2)
    assert noise[8] / noise[32] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("name", [path.stem for path in sorted((CONFIG / "roads").iterdir())])
def test_a_shipped_road_joins_up_and_stays_within_its_wander(name):
    road = shipped(Road, "roads", name)
    assert road.truth(-1e-6).depth_mm == pytest.approx(road.truth(1e-6).depth_mm)
    top_mm = np.array([road.truth(at_m).thickness_mm[0] for at_m in np.linspace(0, road.length_m, 200)])
    wander_mm = road.layers[0].thickness_wander_mm
    assert 0.5 * wander_mm <= np.abs(top_mm - road.layers[0].thickness_mm).max() <= wander_mm


def test_truth_shows_wet_patches_dip_and_layers_that_end():
    demo, sealed, crossfall = (shipped(Road, "roads", name) for name in ("demo", "sealed", "crossfall"))
    dry = demo.model_copy(update={"wet_patches": ()})
    assert demo.truth(31).permittivity - dry.truth(31).permittivity == pytest.approx([0, 2.5, 0])
    assert demo.truth(10).permittivity == pytest.approx(dry.truth(10).permittivity)
    assert [sealed.truth(at_m).layers for at_m in (14, 16, 44, 46, 76)] == [2, 3, 3, 2, 3]
    left, right = crossfall.truth(6, -0.75), crossfall.truth(6, 0.75)
    assert right.depth_mm - left.depth_mm == pytest.approx(1500 * np.tan(np.radians([0.8, 1.5])))
    assert left.permittivity[1] - right.permittivity[1] == pytest.approx(1.5 + 0.45, abs=0.01)


@pytest.mark.parametrize(
    ("layer", "patch", "cause"),
    [
        ({"thickness_wander_mm": 100}, {}, "less than thickness_mm"),
        ({"permittivity_wander": 4.5}, {}, "below 1"),
        ({}, {"layer": 2}, "use 1 to 1"),
        ({}, {"at_m": 58}, "road's end"),
    ],
)
def test_an_impossible_road_is_refused(layer, patch, cause):
    with pytest.raises(ValidationError, match=cause):
        Road(
            layers=[{"thickness_mm": 100, "permittivity": 5} | layer],
            subgrade={"permittivity": 9},
            wet_patches=[{"layer": 1, "at_m": 0, "length_m": 5, "permittivity_rise": 1} | patch],
        )

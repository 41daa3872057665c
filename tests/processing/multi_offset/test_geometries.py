"""Other polarisations, frequencies and heights, on drives from empymod's kernel."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from daq.configuration.loader import find, load
from processing import ChainSettings, Core, Flag, Scan, Stamp, calibrate
from processing.errors import ProcessingError
from processing.radar import Radar
from processing.traces.midpoints import MOST_SCANS, Midpoints
from processing.traces.scale import scale_of
from processing.waves.calibration import Calibration
from simulators import Road
from tests.processing import drives
from tests.processing.geometries import METAL, Layers, drive, figures, in_line, side_by_side, traces

ROAD = Layers((130.0, 320.0), (5.5, 8.5, 15.0))


def road_at(ghz):
    return replace(ROAD, depth_mm=tuple(depth_mm / ghz for depth_mm in ROAD.depth_mm))


def holds(driven, depth_mm, permittivity_pct, results=None):
    found = figures(driven, results or driven.results())
    assert found["right_pct"] == 100 and found["within_2sd_pct"] >= 85, found
    assert found["depth_mm"] < depth_mm and found["permittivity_pct"] < permittivity_pct, found


@functools.cache
def towed():
    return drive(in_line(0.5, 0.06), 0.25, road_at(0.25))


@functools.cache
def bouncing():
    """It rides 40 mm higher than it says."""
    return drive(side_by_side(1, 0.3), 1.0, ROAD, heights_m=0.34 + 0.02 * np.sin(np.arange(8)))


@pytest.mark.parametrize(
    ("geometry", "ghz", "air"),
    [
        (in_line(1.2, 0.15), 0.1, False),
        (in_line(0.5, 0.06, "along"), 0.25, True),
        (side_by_side(1, 0.02, "across"), 1.0, True),
        (side_by_side(0.4, 0.008), 2.5, False),
        (side_by_side(0.4, 0.2), 2.5, True),
        (side_by_side(1, 0.1), 1.0, True),
        (side_by_side(1, 0.5, "across"), 1.0, False),
    ],
)
def test_any_array_finds_the_layers_with_no_settings(geometry, ghz, air):
    driven = drive(geometry, ghz, road_at(ghz), noise=0.001)
    holds(driven if air else replace(driven, air=None), 2.5 / ghz, 2.5)


def test_the_rays_turn_with_the_polarisation_and_report_the_traces_own_times():
    by_rays, by_wave = (towed().results(method=method)[0].layers for method in ("ray", "wave"))
    assert by_rays["depth_mm"] == pytest.approx(road_at(0.25).depth_mm, rel=0.08)
    first_ns = 2 / 0.25 + np.hypot(0.5, 2 * 0.52) * 5.5**0.5 / 0.3
    assert by_rays["time_ns"][0] == pytest.approx(first_ns, abs=1)
    assert by_wave["time_ns"][0] == pytest.approx(first_ns, abs=1)
    rejected = [{"chainage_m": 0, "time_ns": by_wave["time_ns"][1], "reject": True}]
    assert len(towed().results(seeds=rejected)[0].layers) == 1


def test_only_settings_left_at_their_defaults_follow_the_antennas():
    radar = Radar(towed().geometry, towed().dt_ns, towed().air.shape[1], towed().air)
    suited = radar.suited(ChainSettings(window_ns=100))
    assert (suited.low_ghz, suited.high_ghz, suited.window_ns, suited.station_m) == (0.075, 0.55, 100, 1.92)
    assert radar.suited(suited) == suited
    plain = drives.drive(drives.PAPER_I, scans=1)
    assert (
        Radar(plain.geometry, drives.DT_NS, drives.SAMPLES, plain.air).suited(ChainSettings())
        == ChainSettings()
    )


def test_noise_and_silence_have_no_scale_and_do_not_set_it():
    noise = np.random.default_rng(0).normal(size=towed().air.shape)
    assert [scale_of(each, 0.4) for each in (noise, 0 * noise, 0 * noise + 7, np.nan * noise)] == [None] * 4
    late = replace(towed(), air=None).altered(lambda n, own: own if n else 1e-6 * noise)
    results = late.results()
    assert len(results) == 8 and not len(results[0].layers)
    holds(replace(late, truths=late.truths[1:]), 8, 2, results[1:])


def test_a_calibration_keeps_its_scale_and_polarisation():
    site, depths_mm = towed(), road_at(0.25).depth_mm
    cores = [
        Core(chainage_m=0.7, lateral_m=0, layer=n + 1, depth_mm=depth_mm)
        for n, depth_mm in enumerate(depths_mm)
    ]
    stored = calibrate(site.geometry, site.dt_ns, site.scans, cores, air=site.air).to_arrays()
    calibration = Calibration.from_arrays(stored)
    assert calibration.scale == 0.25
    holds(site, 3, 1, site.results(calibration))
    with pytest.raises(ProcessingError, match="polarised across the road, this one along"):
        replace(site, geometry=replace(site.geometry, polarisation="along")).chain(calibration)
    with pytest.raises(ProcessingError, match="scale is damaged"):
        Calibration.from_arrays(stored | {"scale": np.array(0.0)})


def test_towed_receivers_are_sorted_to_a_common_midpoint():
    """Each channel sees the road under its own midpoint, which lies 1 to 7 scans behind the transmitter."""
    road = [replace(ROAD, depth_mm=(130.0 + n // 2 * 4, 320.0 - n // 2 * 2)) for n in range(-7, 24)]
    level = drive(in_line(0.12, 0.05), 1.0, road, noise=0.001)
    seen = [np.array([level.scans[n + 6 - c].traces[c] for c in range(7)]) for n in range(24)]
    driven = replace(
        level, scans=[Scan(Stamp(n, 0.06 * n), own) for n, own in enumerate(seen)], truths=road[7:23]
    )
    results = driven.results(common_midpoint=True)
    assert [result.stamp.number for result in results] == list(range(24))
    holds(driven, 1.5, 1.5, results[:16])
    assert figures(driven, driven.results()[:16]).get("permittivity_pct", 100) > 3
    assert (results[-1].layers["flags"] & Flag.UNCERTAIN).all() and not results[0].layers["flags"].any()


def test_sorting_holds_few_scans_of_a_standing_vehicle():
    midpoints = Midpoints(in_line(0.25, 0.02))
    done = [each for n in range(600) for each in midpoints.push(Scan(Stamp(n, 5.0), np.ones((7, 4))))]
    assert len(done) == 600 - MOST_SCANS and len(midpoints.finish()) == MOST_SCANS


def test_a_raised_array_follows_its_bounce_and_roll():
    holds(bouncing(), 2, 2)
    rolled = drive(side_by_side(1, 0.3), 1.0, ROAD, roll_deg=1.0)
    results = rolled.results()
    holds(rolled, 2, 2, results)
    assert np.abs(results[0].layers["dip_deg"]).max() < 0.1
    # Straight down and up, 2 ns of cable, and a little for the nearest offset.
    assert results[0].layers["time_ns"][0] == pytest.approx(
        2 + 2 * (0.3 + 0.13 * 5.5**0.5) / 0.3 + 0.1, abs=0.1
    )


def test_a_dead_channel_of_a_raised_array_is_named():
    def broken(_, own):
        own[9] = np.random.default_rng(0).normal(0, 1e-3 * np.abs(own).max(), own.shape[1])
        return own

    results = bouncing().altered(broken).results()
    assert results[0].dead_channels == (9,)
    holds(bouncing(), 2, 2, results)
    assert not len(bouncing().altered(lambda _, own: 0 * own).results()[0].layers)


def test_a_plate_shot_takes_in_antennas_that_are_no_dipoles():
    """These send twice as much down as sideways, less so at a slant, and ring as they do."""
    ideal = bouncing()
    frequency_ghz, slant = np.fft.rfftfreq(ideal.air.shape[1], ideal.dt_ns), ideal.geometry.offset_m[:, None]
    beam = (2 - slant) * (1 + 0.3 * np.exp(-2j * np.pi * frequency_ghz * (0.4 + 0.2 * slant)))
    air = traces(ideal.geometry, 1.0, None)

    def beamed(_, own):
        return air + np.fft.irfft(np.fft.rfft(own - air) * beam)

    driven = replace(ideal.altered(beamed), plate=beamed(0, traces(ideal.geometry, 1.0, METAL, 0.32)))
    holds(driven, 3, 3)
    assert figures(driven, replace(driven, plate=None).results()).get("permittivity_pct", 100) > 10
    with pytest.raises(ProcessingError, match="plate shot holds no echo"):
        replace(driven, plate=driven.air).chain()


def test_what_a_raised_array_cannot_do_is_refused():
    driven = bouncing()
    with pytest.raises(ProcessingError, match="within 60 mm, so use wave"):
        driven.chain(method="ray")
    with pytest.raises(ProcessingError, match="within 1500 mm"):
        replace(driven, geometry=side_by_side(1, 2.0)).chain()
    with pytest.raises(ProcessingError, match="give it a plate shot"):
        calibrate(
            driven.geometry,
            driven.dt_ns,
            driven.scans,
            [Core(chainage_m=0.2, lateral_m=0, layer=1, depth_mm=130)],
        )


@pytest.mark.parametrize(("array", "road"), [("in-line", "deep"), ("raised", "plain")])
def test_the_simulator_drives_the_shipped_arrays(array, road):
    road = load(Road, find("roads", road)).model_copy(update={"bounce_mm": 8.0})
    result = drives.drive(road, array=array).results()[3]
    truth = road.truth(result.stamp.chainage_m)
    assert result.layers["depth_mm"] == pytest.approx(truth.depth_mm, abs=5)

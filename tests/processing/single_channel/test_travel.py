"""One channel with no plate: tracked echoes, and depths from a stated permittivity or from cores."""

import numpy as np
import pytest

from processing import Chain, ChainSettings, Core, Flag, Geometry, ProcessingError, Reason, Scan, Stamp
from processing.radar import Radar
from processing.single_channel.cores import from_cores
from tests.processing.single_channel.rig import LIGHT, TWO_LAYERS, Rig, road, run

GROUND = road([150, 250], [5.5, 9, 14])
RADAR = Rig(height_m=0.01, offset_m=0.1, centre_ghz=1.5, noise=0.001, window_ns=14)
SCANS = RADAR.scans([GROUND] * 24, bounce=0)


def profile(centre_ghz, periods, sizes=(-0.2, 0.1)):
    """Ricker pulses on a drifting base: a direct wave, and echoes [scan, echo] this many periods after it."""
    rng, time = np.random.default_rng(0), np.arange(400) / 12
    arrivals = 4 + np.pad(periods, ((0, 0), (1, 0)))
    phase = (np.pi * (time - arrivals[..., None])) ** 2
    traces = np.array([1, *sizes]) @ ((1 - 2 * phase) * np.exp(-phase)) + 0.5 * np.exp(-time / 9) + 3
    traces += rng.normal(0, 0.005, traces.shape)
    scans = [Scan(Stamp(n, n * 0.03 / min(centre_ghz, 1)), trace[None]) for n, trace in enumerate(traces)]
    return 1 / (12 * centre_ghz), scans


def solved(dt_ns, scans, seeds=(), **own):
    settings = ChainSettings(seeds=seeds, single_channel=own)
    return run(Chain(Geometry([[0, 0]], [[0, 0]], 0.0), dt_ns, 400, settings), scans)


@pytest.mark.parametrize("air", [True, False])
def test_depths_are_within_their_bars_and_flagged_as_assumed(air):
    rows = run(RADAR.chain(plate=False, air=air, permittivity=(5.5, 9), permittivity_sd_pct=0), SCANS)[
        12
    ].layers
    assert (np.abs(rows["depth_mm"] - GROUND.depth_mm) < np.minimum(2 * rows["depth_sd_mm"], 15)).all()
    assert (rows["flags"] & Flag.ASSUMED_PERMITTIVITY).all() and np.isnan(rows["moisture_pct"]).all()


@pytest.mark.parametrize("centre_ghz", [0.05, 0.4, 2.6])
def test_a_sloping_echo_is_followed_at_any_frequency(centre_ghz):
    periods = np.column_stack([np.linspace(4, 6.5, 64), np.full(64, 17.3)])
    results = solved(*profile(centre_ghz, periods), permittivity=9)
    depth_mm = np.array([result.layers["depth_mm"] for result in results])
    wavelength_mm = LIGHT * 1e3 / centre_ghz / 3
    assert depth_mm == pytest.approx(periods * wavelength_mm / 2, abs=0.06 * wavelength_mm)


def test_a_multiple_is_no_layer_and_with_no_permittivity_there_is_no_depth():
    (row,) = solved(*profile(1, np.tile([5.0, 10.0], (32, 1)), (-0.3, 0.04)))[20].layers
    assert row["time_ns"] == pytest.approx(9, abs=0.1) and np.isnan(row["depth_mm"])


def test_a_seed_rejects_an_echo():
    seeds = [{"chainage_m": 0, "time_ns": 9, "reject": True}]
    (row,) = solved(*profile(1, np.tile([5.0, 13.0], (32, 1))), seeds=seeds)[20].layers
    assert row["time_ns"] == pytest.approx(17, abs=0.1)


def test_blank_scans_and_scans_without_distances():
    dt_ns, scans = profile(1, np.tile([5.0, 13.0], (20, 1)))
    scans = [Scan(Stamp(n, float(n)), scan.traces * (n not in (0, 11))) for n, scan in enumerate(scans)]
    results = solved(dt_ns, scans, distance_known=False)
    assert [len(result.layers) for result in results] == [0, *[2] * 10, 0, *[2] * 8]
    assert [n for n, one in enumerate(results) if Reason.NO_SIGNAL in one.remarks["reason"]] == [0, 11]
    assert results[5].stamp.chainage_m == 5 and (results[5].layers["flags"] & Flag.NO_DISTANCE).all()


@pytest.mark.parametrize("air", [True, False])
def test_a_horn_without_a_plate_is_timed_from_the_bouncing_surface(air):
    radar = Rig()
    for result in run(
        radar.chain(plate=False, air=air, permittivity=(5.5, 9)), radar.scans([TWO_LAYERS] * 16)
    ):
        assert result.layers["depth_mm"] == pytest.approx(TWO_LAYERS.depth_mm, abs=5)


def cored(*cores):
    known = [Core(at_m, 0.0, layer, depth_mm) for at_m, layer, depth_mm in cores]
    return from_cores(Radar(RADAR.geometry, RADAR.dt_ns, RADAR.samples), SCANS, known, ChainSettings())


def test_cores_put_the_echoes_at_their_depths():
    settings = cored((0.3, 1, 150), (0.3, 2, 400), (1.0, 1, 150))
    assert settings.single_channel.permittivity == pytest.approx((5.5, 9), rel=0.15)
    rows = run(Chain(RADAR.geometry, RADAR.dt_ns, RADAR.samples, settings), SCANS)[20].layers
    assert rows["depth_mm"] == pytest.approx([150, 400], abs=2)


@pytest.mark.parametrize(
    ("cores", "words"),
    [
        ([(9, 1, 150)], "no scan lies near"),
        ([(0.3, 2, 400)], "must list layers"),
        ([(0.3, 1, 900)], "permittivity outside"),
        ([(0.3, 1, 150), (0.3, 2, 400), (0.3, 3, 500)], "3 layers and the radar 2"),
    ],
)
def test_cores_that_cannot_be_are_refused(cores, words):
    with pytest.raises(ProcessingError, match=words):
        cored(*cores)

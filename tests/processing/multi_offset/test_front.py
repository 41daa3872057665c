"""Dewow, band-pass, levelling, and what becomes of bad channels."""

from dataclasses import replace

import numpy as np
import pytest

from processing import ChainSettings, Flag, ProcessingError, Reason, Scan, Stamp
from processing.traces.band import Band
from processing.traces.buffer import ScanBuffer
from processing.traces.levelling import from_air_shot, from_air_wave
from tests.processing.drives import DT_NS, SAMPLES, Drive, drive, road

BAND = Band(DT_NS, SAMPLES, ChainSettings())
TIME_NS = np.arange(SAMPLES) * DT_NS
DEPTH_MM = [150, 330]


@pytest.fixture(scope="module")
def plain():
    return drive(road([150, 180], [6, 9, 16]), scans=16)


def delayed(traces, delay_ns):
    frequency_ghz = np.fft.rfftfreq(traces.shape[-1], DT_NS)
    return np.fft.irfft(np.fft.rfft(traces) * np.exp(-2j * np.pi * frequency_ghz * delay_ns[:, None]))


def depths(results):
    return np.array([result.layers["depth_mm"] for result in results])


def test_wow_and_out_of_band_tones_are_removed(plain):
    clean = plain.scans[0].traces[:1]
    size = np.abs(clean).max()
    wow = size * (3 + 2 * np.exp(-TIME_NS / 15) + 0.5 * np.sin(2 * np.pi * 3.5 * TIME_NS))
    left = BAND.spectra(clean + wow) - BAND.spectra(clean)
    assert np.linalg.norm(left) < 0.01 * np.linalg.norm(BAND.spectra(clean))


def test_the_air_shot_gives_time_zero_and_makes_like_channels_alike(plain):
    rng, geometry = np.random.default_rng(1), plain.geometry
    gain = rng.uniform(0.5, 2, (32, 1)) * np.where(np.arange(32) % 8 == 2, -1, 1)[:, None]
    air = BAND.spectra(delayed(plain.air, rng.uniform(-0.6, 0.6, 32) + 1.5) * gain)
    levelling = from_air_shot(geometry, BAND, air)
    assert levelling.zero_ns == pytest.approx(2.0 + 1.5, abs=0.25)
    levelled, spread_of = air * levelling.correction, geometry.spreads()[1]
    for spread in range(7):
        own = levelled[spread_of == spread]
        assert np.abs(own - own[0]).max() < 0.02 * np.abs(own[0]).max()


def test_the_air_wave_gives_the_same_delays_even_over_a_dip():
    dipping = drive(road([180, 180], [6, 9, 16], dip_deg=[2, 3]))
    stack = BAND.spectra(np.mean([scan.traces for scan in dipping.scans], axis=0))
    by_wave = from_air_wave(dipping.geometry, BAND, stack)
    by_shot = from_air_shot(dipping.geometry, BAND, BAND.spectra(dipping.air))
    at_1_ghz = np.abs(BAND.frequency_ghz - 1).argmin()
    assert np.angle(by_shot.correction[:, at_1_ghz]).std() > 0.15  # there was something to find
    assert np.angle(by_wave.correction / by_shot.correction)[:, at_1_ghz].std() < 0.05
    assert by_wave.zero_ns == pytest.approx(by_shot.zero_ns, abs=0.15)


def test_without_an_air_shot_the_depths_hold_and_say_so(plain):
    results = replace(plain, air=None).results()
    assert np.abs(depths(results) - DEPTH_MM).max() < 2
    assert all((result.layers["flags"] & Flag.NO_AIR_SHOT).all() for result in results)


@pytest.mark.parametrize("air_shot", [True, False])
def test_a_long_cable_delay_is_left_out_of_the_window(plain, air_shot):
    def late(traces):
        return np.pad(traces, ((0, 0), (400, 100)))

    moved = replace(plain.altered(lambda _, traces: late(traces)), air=late(plain.air) if air_shot else None)
    results = moved.results()
    assert np.abs(depths(results) - DEPTH_MM).max() < 2
    wanted_ns = plain.results()[3].layers["time_ns"] + 40
    assert results[3].layers["time_ns"] == pytest.approx(wanted_ns, abs=0.2)


@pytest.mark.parametrize("method", ["wave", "ray"])
@pytest.mark.parametrize("junk", [0.0, np.nan, np.inf, 1e30])
def test_a_receiver_that_dies_is_left_out_and_flagged(plain, junk, method):
    def dies(number, traces):
        traces[1::8] = junk if number >= 11 else traces[1::8]
        return traces

    results, clean = plain.altered(dies).results(method=method), plain.results(method=method)
    assert np.abs(depths(results) - depths(clean)).max() < (1 if method == "wave" else 5)
    assert not results[0].dead_channels and not results[0].layers["flags"].any()
    assert results[-1].dead_channels == (1, 9, 17, 25)
    assert (results[-1].layers["flags"] & Flag.DEAD_CHANNEL).all()


def test_a_channel_dead_in_the_air_shot_stays_out(plain):
    air = plain.air.copy()
    air[5] = np.random.default_rng(0).normal(0, 5, SAMPLES)
    assert replace(plain, air=air).results()[0].dead_channels == (5,)


def test_clipping_is_left_out_whether_told_or_seen(plain):
    def overloaded(_, traces):
        traces[0] = np.clip(4 * traces[0], -np.abs(traces[0]).max(), np.abs(traces[0]).max())
        return traces

    def garbled(scan):
        traces = np.array(scan.traces)
        traces[3] = traces[3, ::-1]
        return Scan(scan.stamp, traces, np.arange(32) == 3)

    for spoilt in (plain.altered(overloaded), replace(plain, scans=list(map(garbled, plain.scans)))):
        results = spoilt.results()
        assert np.abs(depths(results) - DEPTH_MM).max() < 1
        assert all((result.layers["flags"] == Flag.CLIPPED_CHANNEL).all() for result in results)


def test_a_step_in_the_road_splits_its_station(plain):
    other = drive(road([210, 180], [6, 9, 16]), scans=16)
    found = depths(Drive(plain.geometry, plain.air, plain.scans[:11] + other.scans[11:]).results())
    assert np.abs(found[:11] - DEPTH_MM).max() < 1
    assert np.abs(found[11:] - [210, 390]).max() < 1


def test_unusable_input_is_refused_with_its_cause(plain):
    with pytest.raises(ProcessingError, match="air shot holds no pulse"):
        replace(plain, air=np.zeros_like(plain.air)).chain()
    with pytest.raises(ProcessingError, match="air shot has shape"):
        replace(plain, air=plain.air[:5]).chain()
    with pytest.raises(ProcessingError, match="cannot carry high_ghz"):
        Band(0.4, 256, ChainSettings())
    with pytest.raises(ProcessingError, match="too short"):
        Band(0.1, 30, ChainSettings())
    first = plain.scans[0]
    with pytest.raises(ProcessingError, match="scan 0 has shape"):
        plain.chain().push(Scan(first.stamp, first.traces[:, :100]))
    with pytest.raises(ProcessingError, match="no chainage"):
        plain.chain().push(Scan(replace(first.stamp, chainage_m=np.nan), first.traces))


@pytest.mark.parametrize("seed", range(16))
def test_counts_and_a_scale_give_the_spectra_of_their_traces_whatever_the_length_and_channels(seed):
    """A matrix product takes the counts of an even length on eight channels or more, and an FFT the rest."""
    rng = np.random.default_rng(seed)
    samples, count = int(rng.integers(40, 150)) * 4 + seed % 4, int(rng.integers(1, 50))
    band = Band(0.1, samples, ChainSettings(window_ns=rng.choice([20, 32, 60])), rng.uniform(0, 20))
    channels = np.sort(rng.choice(count, rng.integers(1, count + 1), replace=False))
    buffer, scale = ScanBuffer(band, channels, 1.0), rng.uniform(0.1, 2, count).astype(np.float32)
    counts = rng.integers(-30_000, 30_000, (rng.integers(1, 12), samples, count), np.int16)
    for number, own in enumerate(counts):
        buffer.add(Scan(Stamp(number, 0.0), own.T, scale=scale))
    wanted = band.spectra(band.window((counts * scale).transpose(0, 2, 1)[:, channels]))
    assert np.abs(buffer.take().spectra - wanted).max() < 1e-5 * np.abs(wanted).max()
    assert counts.flags.writeable


@pytest.mark.parametrize("junk", [np.nan, np.inf, 1e30])
def test_a_scale_that_is_no_number_is_a_dead_channel(plain, junk):
    def counted(scan):
        scale = np.abs(scan.traces).max(axis=1) / 30_000
        counts = np.rint(scan.traces / scale[:, None]).astype(np.int16)
        return Scan(scan.stamp, counts, scale=np.where(np.arange(32) == 9, junk, scale))

    results = replace(plain, scans=list(map(counted, plain.scans))).results()
    assert np.abs(depths(results) - DEPTH_MM).max() < 1 and results[0].dead_channels == (9,)
    with pytest.raises(ProcessingError, match="one scale for each channel"):
        plain.chain().push(replace(counted(plain.scans[0]), scale=np.ones(31)))


def test_one_scan_of_noise_in_a_drive_gets_no_ground():
    sound, rng = drive(road([150, 180], [6, 9, 16]), scans=24), np.random.default_rng(0)
    hiss = 0.005 * np.abs(sound.scans[0].traces).max() * rng.normal(size=sound.scans[0].traces.shape)
    results = sound.altered(lambda number, traces: hiss if number == 12 else traces).results()
    assert results[12].remarks["reason"].tolist() == [Reason.NO_SIGNAL] and not len(results[12].subgrade)
    assert all(result.layers["depth_mm"] == pytest.approx(DEPTH_MM, abs=2) for result in results[13:])

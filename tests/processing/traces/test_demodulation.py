import numpy as np
import pytest

from processing.errors import ProcessingError
from processing.traces.code import TAPS, code_chips
from processing.traces.demodulation import Demodulator


def direct(samples, order, samples_per_chip, lags):
    chips = code_chips(order)
    at = np.arange(len(chips)) * samples_per_chip
    return np.array([chips @ samples[(at + lag) % len(samples)] for lag in lags]).T / 2**order


@pytest.mark.parametrize("order", TAPS)
def test_every_code_is_maximal(order):
    chips = code_chips(order)
    correlation = np.fft.irfft(np.abs(np.fft.rfft(chips)) ** 2, len(chips))
    assert correlation[0] == pytest.approx(2**order - 1)
    assert correlation[1:] == pytest.approx(-1)


@pytest.mark.parametrize("order", TAPS)
def test_equals_direct_correlation_for_any_shape(order):
    random = np.random.default_rng(order)
    for _ in range(4):
        per_chip, channels = random.integers(1, 4), random.integers(1, 70 if order < 12 else 6)
        samples = random.integers(-32768, 32768, ((2**order - 1) * per_chip, channels), np.int16)
        keep = random.integers(1, len(samples) + 1)
        traces = Demodulator(order, per_chip, keep)(samples)
        lags = [0, keep - 1, *random.integers(keep, size=20)]
        assert traces.shape == (channels, keep) and traces.dtype == np.float32
        assert np.array_equal(traces[:, lags], direct(samples, order, per_chip, lags).astype(np.float32))


def test_every_lag_of_a_lane_scan_is_exact_and_outlasts_the_next_scan():
    samples = np.random.default_rng(0).integers(-32768, 32768, (1022, 128), np.int16)
    demodulate = Demodulator(9, 2)
    traces = demodulate(np.asfortranarray(samples))
    demodulate(samples // 2)
    assert np.array_equal(traces, direct(samples, 9, 2, range(1022)).astype(np.float32))


@pytest.mark.parametrize("order", [8, 9, 15])
def test_a_full_scale_echo_keeps_its_amplitude_with_sidelobes_below_45_db(order):
    held = np.repeat(code_chips(order), 2)
    trace = Demodulator(order, 2)((32767 * np.roll(held, 37)).astype(np.int16)[:, None])[0]
    assert trace[37:39] == pytest.approx(32767, rel=0.005)
    assert 20 * np.log10(np.abs(np.delete(trace, [37, 38])).max() / trace[37]) < -45


@pytest.mark.parametrize("arguments", [(5, 2), (16, 2), (9, 0), (9, 2, 0), (9, 2, 1023)])
def test_refuses_settings_out_of_range(arguments):
    with pytest.raises(ProcessingError, match="must be"):
        Demodulator(*arguments)


@pytest.mark.parametrize("samples", [np.zeros((1022, 4)), np.zeros((4, 1022), "i2"), np.zeros(1022, "i2")])
def test_refuses_a_scan_of_another_code(samples):
    with pytest.raises(ProcessingError, match="needs int16"):
        Demodulator()(samples)

import numpy as np
import pytest

from processing.traces.code import code_chips
from processing.traces.correlation import Correlator
from processing.traces.demodulation import Demodulator


@pytest.mark.parametrize("samples_per_chip", [1, 3])
def test_it_agrees_with_the_hadamard_transform_on_our_own_code(samples_per_chip):
    samples = np.random.default_rng(0).integers(-9999, 9999, (255, samples_per_chip, 5))
    samples = (samples - samples.mean(axis=0)).round().astype(np.int16).reshape(-1, 5)  # it drops the offset
    ours = Demodulator(8, samples_per_chip, 100)(samples)
    assert Correlator(code_chips(8), len(samples), 100)(samples) == pytest.approx(ours, abs=2)


def test_a_code_with_side_lobes_gives_clean_echoes():
    barker = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1] + [0] * 87)
    samples = (3_000_000 * np.roll(barker, 20) - 1_000_000 * np.roll(barker, 26) + 777).astype(np.int32)
    echoes = 3 * np.eye(100)[20] - np.eye(100)[26]
    assert Correlator(barker, 100, 100)(samples[:, None])[0] / 1e6 == pytest.approx(
        echoes - echoes.mean(), abs=1e-4
    )

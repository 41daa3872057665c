"""The fit's kernels against NumPy, and its Jacobian against differences."""

import numpy as np
import pytest

from processing import ChainSettings
from processing.survey.ground import Ground
from processing.traces.band import Band
from processing.waves.model import ChannelModel, jacobian_of
from processing.waves.modes import Modes
from processing.waves.projection import Target, project, ringing
from processing.waves.timing import Timing
from processing.waves.traces import Sets, energies, matched, products, real_products, subtract
from processing.waves.unknowns import STRIDE, limits, vector
from tests.processing.drives import drive, road


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)).astype(np.float32).view(np.complex64)[..., 0]


def sets(rng, modes, times):
    """With junk beyond each one's reach, and as they would be with zeros there."""
    count = rng.integers(1, 14)
    traces, reach = noise(rng, count, modes, times), rng.choice([0, 1, modes // 2, modes, modes], count)
    beyond = (np.arange(modes) >= reach[:, None])[..., None]
    return Sets(np.where(beyond, np.complex64(np.nan), traces), reach), (traces * ~beyond).astype(complex)


def timing_of(samples):
    band = Band(0.1, samples, ChainSettings(window_ns=60))
    return band, Timing(band, np.array([0.2, 0.5]), 2.0, 1.0)


@pytest.mark.parametrize("seed", range(10))
def test_products_and_sums_are_numpys_and_read_nothing_beyond_the_reach(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 40), 4 * rng.integers(1, 20)
    (left, one), (right, other), traces = sets(rng, *shape), sets(rng, *shape), noise(rng, *shape)
    for second, plain in ((left, one), (right, other)):
        wanted = np.einsum("imt,jmt->ij", one, plain.conj())
        assert products(left, second, second is left) == pytest.approx(wanted, abs=1e-2)
        assert real_products(left, second, second is left) == pytest.approx(wanted.real, abs=1e-2)
    assert matched(traces, left) == pytest.approx(np.einsum("mt,imt->i", traces, one.conj()), abs=1e-2)
    assert energies(traces, 1) == pytest.approx(
        [np.linalg.norm(each) ** 2 for each in (traces, traces[0])], 1e-5
    )
    shares = noise(rng, len(one)).astype(complex)
    wanted = traces - np.tensordot(shares, one, 1)
    subtract(left, shares, traces)
    assert traces == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(
    "samples", range(250, 296, 5)
)  # odd and even counts of frequencies, with each padding
def test_traces_are_the_inverse_fft_in_another_order(samples):
    rng, (_, timing) = np.random.default_rng(samples), timing_of(samples)
    count, used = timing.count, timing.unweighted[0] > 0
    spectra, filters = noise(rng, 1, 5, count), noise(rng, 3, count)
    weight = rng.uniform(0.5, 2, (6, len(used))).astype(np.float32) * used
    traces = timing.traces(spectra, weight, filters)
    assert not traces[..., ~used].any()
    traces[..., used] /= weight[:5, used]
    half = np.arange(len(used) // 2)
    wanted = np.fft.ifft(spectra * filters[:, None], norm="ortho")[..., np.append(half, -half)[used]]
    assert np.abs(traces[..., used]) == pytest.approx(np.abs(wanted), abs=1e-4) and used.sum() == count
    assert timing.spectra(traces) == pytest.approx(spectra * filters[:, None], abs=1e-4)


def test_the_projection_is_least_squares():
    rng, (band, timing) = np.random.default_rng(0), timing_of(256)
    field, air, wavelets = (noise(rng, rows, timing.count) for rows in (5, 2, 4))
    weight, lags = timing.unweighted, band.delay(np.arange(3.0)).astype(np.complex64)
    data = timing.traces(noise(rng, 1, 7, timing.count), weight)[0]
    _, wavelet, residual = project(
        field, Target(data, weight, timing.table, wavelets, ringing(timing, air, weight, lags))
    )
    design = np.zeros((7, *data.shape), complex)
    design[:4, :5], design[4:, :2] = (
        timing.traces(field[None], weight, wavelets),
        timing.traces(air[None], weight, lags),
    )
    shares = np.linalg.lstsq(design.reshape(7, -1).T, data.ravel())[0]
    assert residual == pytest.approx(data - np.tensordot(shares, design, 1), abs=1e-4)
    assert wavelet == pytest.approx(shares[:4] @ wavelets, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_modes_are_orthonormal_polynomials_even_where_channels_share_a_midpoint(seed):
    rng = np.random.default_rng(seed)
    spread_of, across = np.append(np.arange(4), rng.integers(0, 4, 26)), rng.uniform(-1, 1, 30).round(1)
    trust = rng.choice([0, 0.5, 1, 1], 30)
    modes = Modes(spread_of, across, trust)
    unit = modes.mix[modes.live][:, trust > 0] / trust[trust > 0]
    assert unit @ unit.T == pytest.approx(np.eye(np.count_nonzero(trust)), abs=1e-5)
    assert not modes.mix[modes.spread_of[:, None] != spread_of].any()
    assert np.abs(modes.mix[modes.degree > 1] @ (1 + across)).max() < 1e-5
    spectra = noise(rng, 2, 30, 13)
    assert modes.of(spectra) == pytest.approx(modes.mix @ spectra, abs=1e-5)


@pytest.mark.parametrize("gradient", [0.0, 0.2])
def test_the_jacobian_is_the_change_of_the_field_with_each_unknown(gradient):
    geometry = drive(road([], [6])).geometry
    model = ChannelModel(geometry, np.linspace(0.4, 1.8, 15), 1.0)
    modes = model.modes(np.ones(geometry.channels))
    layers = np.array([25.0, 130, 190]), np.array([5.0, 6.5, 10, 16]), np.full(4, 0.005), np.zeros(3)
    extras = {"gradient": np.array([0, gradient, 0]), "film_mm": gradient}
    values = vector(Ground(*layers, 10.0, 0.3, np.full(4, 0.03), **extras))

    def field(moved):
        return model(moved, modes).field

    response = model(values, modes)
    traces, reach = jacobian_of(response.rows, values, response.rule)
    assert np.count_nonzero(reach) == 26 + 2 * bool(gradient)
    for u in np.flatnonzero(reach):
        step = np.eye(len(values))[u] * limits(values)[STRIDE, u] / 30
        wanted, found = (
            (field(values + step) - field(values - step)) / (2 * step[u]),
            traces[u, : reach[u], :15],
        )
        wanted[: reach[u]] -= found
        assert np.linalg.norm(wanted) < 0.03 * np.linalg.norm(found), u

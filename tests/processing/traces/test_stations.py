"""The kernels that make a station, against NumPy."""

import numpy as np
import pytest

from processing import ChainSettings
from processing.traces.band import Band
from processing.traces.stations import CLUTTER, Leveller
from processing.waves.modes import mixed


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)).astype(np.float32).view(np.complex64)[..., 0]


def station_of(rng, scans_of):
    """With the frequencies a few more or less than a whole number of fours, and channel 2 clipped."""
    band = Band(0.1, int(rng.integers(200, 300)), ChainSettings())
    road, correction = noise(rng, 2, 6, len(band.frequency_ghz))
    spectra = scans_of(road).astype(np.complex64)
    leveller = Leveller(band, np.array([0, 0, 0, 1, 1, 1]), correction)
    (station,) = leveller.stations(0.06 * np.arange(len(spectra)), spectra, np.arange(6) == 2)
    live = (np.arange(6) != 2)[:, None]
    return station, road * correction * live, spectra * correction * live


@pytest.mark.parametrize("seed", range(6))
def test_a_road_that_bends_smoothly_stacks_to_its_centre_and_leaves_no_clutter(seed):
    along = np.linspace(-1, 1, 8)[:, None, None]
    station, centre, scans = station_of(
        np.random.default_rng(seed), lambda road: road * (1 + 0.2 * along + 0.1j * along**2)
    )
    assert station.spectra == pytest.approx(scans, abs=1e-5)
    assert station.stack == pytest.approx(centre, abs=1e-4)
    assert np.abs(station.sets.whole[CLUTTER : CLUTTER + 2]).max() < 1e-4
    assert station.clipped.tolist() == [False, False, True, False, False, False]


@pytest.mark.parametrize("seed", range(4))
def test_channels_are_picked_and_filtered_in_any_order(seed):
    rng = np.random.default_rng(seed)
    station, _, scans = station_of(rng, lambda road: road + 0.1 * noise(rng, 3, *road.shape))
    some, (first, second, echo) = np.array([0, 3, 4]), noise(rng, 3, *scans.shape[1:])
    part = (
        station.filtered(first)
        .select(np.array([0, 1, 3, 4]))
        .select(np.array([0, 2, 3]))
        .filtered(second[some])
    )
    wanted, mix = (scans * first * second)[:, some], rng.choice([0, 0.5, -1], (2, 3)).astype(np.float32)
    assert part.spectra == pytest.approx(wanted, abs=1e-4)
    assert mixed(mix, part.sets, 3, 3) == pytest.approx(mix @ wanted, abs=1e-4)
    assert part.without(echo[some]).stack == pytest.approx(wanted.mean(axis=0) - echo[some], abs=1e-4)
    assert station.spectra == pytest.approx(scans, abs=1e-5)

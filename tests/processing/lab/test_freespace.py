"""The free-space method on slabs computed by scikit-rf, which shares no code with it."""

import numpy as np
import pytest
import skrf
from skrf.media import Freespace

from processing.errors import ProcessingError
from processing.lab.freespace import drift, permittivity
from simulators.analyser.targets import FreeSpace

F_GHZ = np.linspace(0.007984, 4, 1001)


def sweeps(value, thickness_mm, noise=1e-3, f_ghz=F_GHZ):
    """Sample and reference, through antennas that pass 0.3 at most, so the noise is 50 dB below that."""
    frequency, random = skrf.Frequency.from_f(f_ghz, unit="GHz"), np.random.default_rng(3)
    antennas = 0.3 * np.exp(-(np.log(f_ghz / 1.5) ** 2) - 2j * np.pi * (7 * f_ghz + 0.2 * f_ghz**2))
    for filling in (value, 1.0):
        slab = Freespace(frequency, ep_r=filling, z0_port=376.730313).line(thickness_mm, "mm")
        scatter = random.normal(size=(2, len(f_ghz), 2)) @ [1, 1j] * noise / np.sqrt(2)
        yield antennas * slab.s[:, :, 0].T + [[0.4], [0]] + scatter


@pytest.mark.parametrize("thickness_mm", [100, 170])
@pytest.mark.parametrize("value", [3, 6.1, 12.4, 80])
def test_slabs_with_multiples_and_noise_come_back_within_3_per_cent(value, thickness_mm):
    for loss_tangent in (0, 0.05):
        for gate_ns in (None, 3.0):
            pair = sweeps(value * (1 - 1j * loss_tangent), thickness_mm)
            found = permittivity(F_GHZ, *pair, thickness_mm, gate_ns=gate_ns)
            assert found.mean == pytest.approx(value, rel=0.03)
            assert found.flags == ()
            assert found.from_s21_time == pytest.approx(value, rel=0.05)
            if not loss_tangent:
                assert found.from_s11_time == pytest.approx(value, rel=0.05)


@pytest.mark.parametrize("thickness_mm", [5, 10, 15, 40, 90])
@pytest.mark.parametrize("value", [2.1, 2.55, 3.4 - 0.1j, 9 - 1j, 25 - 4j])
def test_a_thin_slab_is_fitted_with_its_multiples(value, thickness_mm):
    sample, reference = sweeps(value, thickness_mm)
    index = np.sqrt(value).real  # the method gives the permittivity of the wave's speed
    for gate_ns in (None, 3.0):
        found = permittivity(F_GHZ, sample, reference, thickness_mm, gate_ns=gate_ns)
        assert found.mean == pytest.approx(index**2, rel=0.005)
        assert found.multiples_fitted and "thin_sample" in found.flags
    for gain in (0.97, 1.03):  # the sample changes the antennas' coupling by a quarter of a decibel
        assert permittivity(F_GHZ, gain * sample, reference, thickness_mm).mean == pytest.approx(
            index**2, rel=0.03
        )


def test_a_thick_sample_is_left_to_mullers_equation():
    sample, reference = sweeps(6, 100)
    found, band = permittivity(F_GHZ, sample, reference, 100), (F_GHZ >= 1) & (F_GHZ <= 2)
    phase_deg = np.degrees(np.unwrap(np.angle(reference[1] / sample[1])[50:]))[band[50:]]
    assert found.real == pytest.approx((1 + phase_deg * 299.792458 / F_GHZ[band] / (360 * 100)) ** 2)
    assert not found.multiples_fitted


def test_the_simulated_slab_is_scikit_rfs():
    bench = FreeSpace(9 - 0.4j, 120)
    empty = bench(F_GHZ)
    bench.inserted = True
    sample, reference = sweeps(9 - 0.4j, 120, noise=0)
    assert bench(F_GHZ)[1] / empty[1] == pytest.approx(sample[1] / reference[1], rel=1e-5)


def test_a_gate_takes_out_the_multiples():
    plain, gated = (permittivity(F_GHZ, *sweeps(12.4, 100, 0), 100, gate_ns=gate) for gate in (None, 3.0))
    assert gated.real.std() < plain.real.std() / 10


def test_it_follows_a_dispersive_sample_and_counts_the_turns():
    water = 5 + 75 / (1 + 1j * F_GHZ / 17)
    found = permittivity(F_GHZ, *sweeps(water, 100, 1e-5), 100, gate_ns=6)
    assert found.real == pytest.approx(np.interp(found.frequency_ghz, F_GHZ, water.real), rel=0.01)
    assert found.turns == 3  # 2.65 turns at 1 GHz, which an analyser shows as -0.35
    # The loss part counts the 8.8 dB that the two faces reflect, which at 2 GHz is another 4.3.
    assert found.loss[-1] == pytest.approx(-np.interp(2, F_GHZ, water.imag) + 4.3, rel=0.03)


def test_the_expected_value_settles_the_turns_where_the_pulse_cannot():
    sample, reference = sweeps(9, 170)
    sample[1] *= -1  # an antenna turned round: half a turn at every frequency
    assert "ambiguous_phase" in permittivity(F_GHZ, sample, reference, 170).flags
    low, high = (permittivity(F_GHZ, sample, reference, 170, expected=guess) for guess in (6, 13))
    assert low.mean < 9 < high.mean and high.turns == low.turns + 1


def test_doubts_are_flagged():
    sample, reference = sweeps(6, 100)
    assert permittivity(F_GHZ, *sweeps(12, 90), 90).flags == ("thin_sample",)
    assert "cross_check_differs" in permittivity(F_GHZ, *sweeps(6, 40), 40).flags  # its two echoes merge
    assert "implausible" in permittivity(F_GHZ, reference, sample, 100).flags
    assert "noisy_phase" in permittivity(F_GHZ, *sweeps(60 - 30j, 170), 170).flags
    few = np.linspace(1, 2, 8)
    assert "coarse_sweep" in permittivity(few, *sweeps(3, 300, f_ghz=few), 300).flags


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"band_ghz": (3, 5)}, "choose a band"),
        ({"band_ghz": (2, 1)}, "rising pair"),
        ({"gate_ns": 0.1}, "the gate is 0.1"),
        ({"thickness_mm": 0.1}, "1 to 2000"),
        ({"thickness_mm": np.nan}, "1 to 2000"),
        ({"frequency_ghz": np.geomspace(0.1, 4, 1001)}, "evenly spaced"),
        ({"sample": np.zeros((2, 1001))}, "S21 is zero"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    given = {"frequency_ghz": F_GHZ, "thickness_mm": 100} | dict.fromkeys(
        ("sample", "reference"), np.ones((2, 1001))
    )
    with pytest.raises(ProcessingError, match=cause):
        permittivity(**given | options)


def test_drift_is_in_degrees_and_decibels():
    first = np.exp(-9j * F_GHZ)
    assert drift(F_GHZ, first, first * 0.5 * np.exp(0.1j), (1, 2)) == pytest.approx(
        (5.7296, 6.0206), abs=1e-3
    )

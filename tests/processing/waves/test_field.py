"""The layered field against closed forms, against empymod's kernel, and against its own differences."""

from dataclasses import replace

import empymod
import numpy as np
import pytest
from scipy import special

from processing.survey.geometry import Geometry
from processing.survey.ground import Ground
from processing.waves.field import LayeredField
from processing.waves.hankel import air_wavenumber

RX_M = np.array([[0.075, 0], [0.225, 0], [0.525, 0], [0.975, 0], [0.4, 0.2]])
TX_M = np.tile([0, 0.2], (len(RX_M), 1))
FREQUENCY_GHZ = np.array([0.1, 0.3, 0.6, 1.0, 1.6, 2.4])


def array(height_m=0.01, **skid):
    return Geometry(TX_M, RX_M, height_m, **skid)


def ground(thickness_mm, permittivity, conductivity, gap_mm=10.0, shielding=0.0):
    arrays = [np.array(values, float) for values in (thickness_mm, permittivity, conductivity)]
    return Ground(*arrays, np.zeros(len(thickness_mm)), gap_mm, shielding)


def random_ground(seed, shielding=0.0):
    rng = np.random.default_rng(seed)
    layers = seed % 5
    return ground(
        rng.uniform(20, 300, layers),
        rng.uniform(3, 25, layers + 1),
        rng.uniform(0.002, 0.03, layers + 1),
        shielding=shielding,
    )


def worst(found, wanted):
    """The largest relative error at any one spread."""
    return (np.linalg.norm(found - wanted, axis=1) / np.linalg.norm(wanted, axis=1)).max()


def dipole(separation_m, height_m, frequency_ghz):
    """Free-space field along a dipole's axis, from the dyadic Green's function; [spread, frequency]."""
    distance_m = np.sqrt((separation_m**2).sum(axis=1) + height_m**2)
    k = air_wavenumber(frequency_ghz)[:, None]
    kr, along = k * distance_m, (separation_m[:, 1] / distance_m) ** 2
    dyadic = 1 - 1j / kr - 1 / kr**2 - along * (1 - 3j / kr - 3 / kr**2)
    return (-1j * k * np.exp(-1j * kr) / (4 * np.pi * distance_m) * dyadic).T


def empymod_reflection(separation_m, frequency_ghz, height_m, thickness_mm, permittivity, conductivity):
    """A plain sum over empymod's wavenumber kernel, which converges at a complex frequency."""
    step, mu = 0.1, 4e-7 * np.pi
    k, omega = (np.arange(12_000) + 0.5) * step, 2e9 * np.pi * frequency_ghz[:, None]
    eta = np.r_[0, conductivity] + 1j * omega * np.r_[1, permittivity] / (mu * 299_792_458**2)
    zeta = 1j * omega * mu * np.ones(len(permittivity) + 1)
    depth_m = np.r_[-np.inf, 0, np.cumsum(thickness_mm) * 1e-3]
    p0, p1, p0b = empymod.kernel.wavenumber(
        -height_m, -height_m, 0, 0, depth_m, eta, eta, zeta, zeta, k[None], 11, True, False, False
    )
    offset_m = np.hypot(*separation_m.T)
    j0, j1 = special.j0(k[:, None] * offset_m), special.j1(k[:, None] * offset_m)
    cos_2phi = 2 * (separation_m[:, 1] / offset_m) ** 2 - 1
    return step * (p0[:, 0] @ j0 + cos_2phi * (p0b[:, 0] @ j0 + p1[:, 0] @ j1 / offset_m)).T / 376.730313


def test_ground_of_air_leaves_the_free_space_field():
    field = LayeredField(array(), FREQUENCY_GHZ)
    found = field(ground([100], [1, 1], [0, 0]))
    assert worst(found, dipole(field.separation_m, 0, FREQUENCY_GHZ)) < 1e-4


@pytest.mark.parametrize("height_m", [0.05, 0.4])
def test_metal_gives_the_image_dipole(height_m):
    field = LayeredField(array(height_m), FREQUENCY_GHZ)
    found = field(ground([], [1], [1e6], gap_mm=height_m * 1e3)) - field.air
    assert worst(found, -dipole(field.separation_m, 2 * height_m, FREQUENCY_GHZ)) < 0.01


def test_a_shielded_antenna_over_metal_gives_the_image_of_both_dipoles():
    """Straight below, the two dipoles add to (1 + shielding) each way."""
    above = Geometry(np.array([[0, 0.02]]), np.zeros((1, 2)), 2.0)
    field = LayeredField(above, FREQUENCY_GHZ[3:])
    metal, air = ground([], [1], [1e6], 2000, 0.5), ground([], [1], [0], 2000, 0.5)
    found = field(metal) - field(air)
    assert worst(found, -(1.5**2) * dipole(field.separation_m, 4.0, FREQUENCY_GHZ[3:])) < 0.02


@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_empymod(seed):
    road, frequency_ghz = random_ground(seed), FREQUENCY_GHZ - 0.03j
    field = LayeredField(array(), frequency_ghz)
    layers = road.thickness_mm, road.permittivity, road.conductivity_s_per_m
    wanted = empymod_reflection(field.separation_m, frequency_ghz, 0.01, *layers) + field.air
    assert worst(field(road), wanted) < 0.01


def test_a_skid_is_one_more_layer_to_empymod():
    frequency_ghz = FREQUENCY_GHZ - 0.03j
    field = LayeredField(array(0.016, skid_mm=6, skid_permittivity=2.3), frequency_ghz)
    road = ground([150], [6, 12], [0.005, 0.01])
    # empymod needs the antennas clear of the stack: check it lifted, then lower it onto the skid.
    stack = [6, 10, 150], [2.3, 1, 6, 12], [0, 0, 0.005, 0.01]
    lifted = replace(road, thickness_mm=np.array([6.0, 10, 150]), permittivity=np.array(stack[1]))
    lifted = replace(lifted, conductivity_s_per_m=np.array(stack[2]), slope=np.zeros(3))
    bare = LayeredField(array(0.016), frequency_ghz)
    wanted = empymod_reflection(field.separation_m, frequency_ghz, 0.01, *stack) + field.air
    assert worst(bare(lifted), wanted) < 0.01
    assert worst(field(road), bare(replace(lifted, gap_mm=0.0))) < 1e-3


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_derivatives_match_differences(seed):
    road = replace(random_ground(seed, shielding=0.3), size_across_mm2=60.0)
    field = LayeredField(array(0.014, skid_mm=4, skid_permittivity=2.3), FREQUENCY_GHZ)
    found = field.under(road, road.thickness_mm[None], derivatives=True)[0]

    def difference(name, step):
        value = getattr(road, name)
        up, down = (field(replace(road, **{name: value + sign * step})) for sign in (1, -1))
        return (up - down) / (2 * np.sum(step))

    wanted = [difference("shielding", 0.01), difference("size_across_mm2", 2.0) * 1e6]
    wanted += [difference("gap_mm", 0.1) * 1e3]
    for j in range(road.layers + 1):
        wanted.append(difference("permittivity", 0.01 * np.eye(road.layers + 1)[j]))
        if j < road.layers:
            wanted.append(difference("thickness_mm", 0.1 * np.eye(road.layers)[j]) * 1e3)
    for row, derivative in enumerate(wanted, start=1):
        assert np.linalg.norm(found[row] - derivative) < 0.03 * np.linalg.norm(derivative), row


def test_step_response_is_the_echo_of_a_faint_interface():
    field = LayeredField(array(), FREQUENCY_GHZ)
    road = ground([150], [6, 9], [0.005, 0.0], shielding=0.3)
    found = field.step_responses(road, np.array([2, 5]), np.array([75.0, 40.0]))[-1]
    deeper = ground([150, 180], [6, 9, 9 * np.exp(0.004)], [0.005, 0.0, 0.0], shielding=0.3)
    wanted = (field(deeper) - field(replace(deeper, permittivity=np.array([6.0, 9, 9])))) / 0.004
    assert np.linalg.norm(found - wanted) < 0.03 * np.linalg.norm(wanted)


def test_a_constant_loss_tangent_agrees_with_empymod():
    """Kjartansson's law as a power of i f, one frequency at a time."""
    tangent, frequency_ghz = np.array([0.1, 0.25]), FREQUENCY_GHZ - 0.03j
    road = replace(ground([150], [7, 16], [0, 0]), loss_tangent=tangent)
    field, angle = LayeredField(array(), frequency_ghz), np.arctan(tangent)
    wanted = [
        empymod_reflection(
            field.separation_m,
            np.array([f]),
            0.01,
            [150],
            road.permittivity * (1j * f) ** (-2 * angle / np.pi) / np.cos(angle),
            [0, 0],
        )
        for f in frequency_ghz
    ]
    assert worst(field(road), np.hstack(wanted) + field.air) < 0.01


@pytest.mark.parametrize("gradient", [-0.3, 0.4])
def test_a_gradient_agrees_with_empymod_on_sixty_slices(gradient):
    frequency_ghz = FREQUENCY_GHZ[:5] - 0.03j
    road = replace(ground([180], [7, 14], [0, 0.01]), gradient=np.array([gradient]))
    field = LayeredField(array(), np.append(frequency_ghz, 2.4))
    slices = 7 * (1 + gradient / 2 * np.linspace(-59 / 120, 59 / 120, 60)) ** 2
    layers = np.full(60, 3.0), np.append(slices, 14), np.append(np.zeros(60), 0.01)
    wanted = empymod_reflection(field.separation_m, frequency_ghz, 0.01, *layers) + field.air[:, :5]
    assert worst(field(road)[:, :5], wanted) < 0.05
    assert worst(field(replace(road, gradient=np.zeros(1)))[:, :5], wanted) > 0.3


def test_a_film_of_water_agrees_with_empymod():
    road, frequency_ghz = replace(ground([150], [6, 12], [0.005, 0.01]), film_mm=0.8), FREQUENCY_GHZ - 0.03j
    field = LayeredField(array(), frequency_ghz)
    wanted = [
        empymod_reflection(
            field.separation_m, np.array([f]), 0.01, [0.8, 150], [water, 6, 12], [0, 0.005, 0.01]
        )
        for f, water in zip(frequency_ghz, 5 + 75 / (1 + 1j * frequency_ghz / 17), strict=True)
    ]
    assert worst(field(road), np.hstack(wanted) + field.air) < 0.01

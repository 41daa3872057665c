"""Ray paths against closed forms and against a general minimiser of Fermat's principle."""

import numpy as np
import pytest
from scipy import optimize

from daq.configuration.arrays import load_layout
from processing.rays import semblance
from processing.rays.paths import BLOCK, ROWS, TIME, Antennas, reflection_times_ns, trace
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry

T02 = load_layout("t02").geometry()
TOUCHING = Geometry(T02.tx_m, T02.rx_m, 0.0)


def interfaces(depth_m, dip_deg, permittivity):
    rows = np.column_stack([depth_m, np.tan(np.radians(dip_deg)), np.sqrt(permittivity)])
    return np.vstack([np.zeros(3), rows]).astype(np.float32)


def fermat_ns(tx_m, rx_m, planes):
    layers = len(planes) - 1
    on = np.r_[1 : layers + 1, layers - 1 : 0 : -1]
    index = planes[np.r_[1 : layers + 1, layers:0:-1], 2].astype(float)

    def time_ns(flat):
        xy = flat.reshape(-1, 2)
        corners = np.vstack([[*tx_m, 0], np.c_[xy, planes[on, 0] + planes[on, 1] * xy[:, 0]], [*rx_m, 0]])
        return np.linalg.norm(np.diff(corners, axis=0), axis=1) @ index / LIGHT_M_PER_NS

    return optimize.minimize(time_ns, np.linspace(tx_m, rx_m, 2 * layers + 1)[1:-1].ravel()).fun


@pytest.mark.parametrize("dip_deg", [0, 3, -6])
def test_one_layer_gives_the_mirror_image(dip_deg):
    planes = interfaces([0.2], [dip_deg], [6.0])
    normal = np.array([-np.sin(np.radians(dip_deg)), 0, np.cos(np.radians(dip_deg))])
    tx_m, rx_m = (np.c_[at_m, np.zeros(32)] for at_m in (T02.tx_m, T02.rx_m))
    image_m = tx_m + 2 * np.outer((np.array([0, 0, 0.2]) - tx_m) @ normal, normal)
    wanted_ns = np.linalg.norm(image_m - rx_m, axis=1) * np.sqrt(6) / LIGHT_M_PER_NS
    assert np.abs(reflection_times_ns(Antennas.of(TOUCHING), planes) - wanted_ns).max() < 0.004


@pytest.mark.parametrize("seed", range(8))
def test_refracted_rays_are_the_quickest(seed):
    rng = np.random.default_rng(seed)
    layers = 2 + seed % 3
    depth_m = rng.uniform(0.09, 0.3, layers).cumsum()
    planes = interfaces(depth_m, rng.uniform(-3, 3, layers), rng.uniform(4, 16, layers))
    found_ns = reflection_times_ns(Antennas.of(TOUCHING), planes)
    for channel in (0, 3, 7, 20, 24):
        assert found_ns[channel] == pytest.approx(
            fermat_ns(T02.tx_m[channel], T02.rx_m[channel], planes), abs=0.02
        )


def test_gap_and_skid_delay_a_steep_ray_as_layers_would():
    pair = np.array([[0.0, 0.2]]), np.array([[0.05, 0.0]])
    covered = Antennas.of(Geometry(*pair, 0.016, skid_mm=6, skid_permittivity=2.3))
    as_layers = interfaces([0.006, 0.016, 0.516], [0, 0, 0], [2.3, 1, 6])
    found_ns = reflection_times_ns(covered, interfaces([0.5], [0], [6.0]))[0]
    assert found_ns == pytest.approx(fermat_ns(pair[0][0], pair[1][0], as_layers), abs=0.003)


@pytest.mark.parametrize("seed", range(5))
def test_every_trial_honours_the_tracked_time_and_tilt(seed):
    rng = np.random.default_rng(seed)
    antennas, near = Antennas.of(T02), np.flatnonzero(T02.spreads()[1] == 0)
    above = interfaces([rng.uniform(0.1, 0.2)], [rng.uniform(-2, 2)], [rng.uniform(4, 9)])
    trials = np.tile(np.sqrt([4, 8, 16], dtype=np.float32), (3, 1))
    semblance.honour_near_time(antennas.cover, above, T02.offset_m.min(), 8.0, 0.5, trials)
    for trial in trials.T:
        times_ns = reflection_times_ns(antennas, np.vstack([above, trial]))[near]
        assert np.polyfit(T02.midpoint_m[near], times_ns, 1) == pytest.approx([0.5, 8.0], abs=0.02)


def test_one_curves_semblance_from_the_spectra_is_that_of_finely_sampled_traces():
    rng, frequency_ghz, time_ns = np.random.default_rng(0), 0.2 + np.arange(40) * 0.05, np.arange(8000) / 400
    rays, found = (
        np.zeros((semblance.CURVE_ROWS, 1, 32), np.float32),
        np.ones((semblance.TRIAL_ROWS, 1), "f4"),
    )
    rays[semblance.TIME], turn = np.linspace(2, 22, 32), rng.uniform(0, 6, 32)  # the last are past the window
    rays[semblance.TURN_REAL], rays[semblance.TURN_IMAG] = np.cos(turn), np.sin(turn)
    phase = 2 * np.pi * np.outer(rays[semblance.TIME], frequency_ghz) + turn[:, None]
    spectra = (np.exp(-1j * phase) + 3 * rng.normal(size=phase.shape)).astype(np.complex64)
    traces = (spectra @ np.exp(2j * np.pi * np.outer(frequency_ghz, time_ns))).astype(np.complex64)
    weight = rng.choice([0, 1, 1, 2], 32).astype(np.float32)
    semblance.stack_along(rays, traces, np.float32(1 / 400), weight, np.float32(0), found)
    assert 0.4 < found[semblance.SEMBLANCE, 0] < 0.9
    wanted = pytest.approx(found[semblance.SEMBLANCE, 0], abs=1e-3)
    assert semblance._semblance_of_one(rays, spectra, frequency_ghz, weight) == wanted


def test_semblance_is_one_for_like_traces_and_one_over_n_for_noise():
    rays = np.zeros((semblance.CURVE_ROWS, 1, 32), np.float32)
    rays[semblance.TURN_REAL], rays[semblance.TIME] = 1, np.linspace(2, 9, 32)
    time_ns, found = np.arange(200) * 0.1, np.ones((semblance.TRIAL_ROWS, 1), np.float32)
    dt_ns, top_m, weight = np.float32(0.1), np.float32(0), np.ones(32, np.float32)

    def along(traces):
        semblance.stack_along(rays, traces.astype(np.complex64), dt_ns, weight, top_m, found)
        return found[semblance.SEMBLANCE, 0]

    late_ns = time_ns - rays[semblance.TIME].T
    assert along(np.exp(2j * np.pi * late_ns - late_ns**2)) > 0.99
    noise = np.random.default_rng(0).normal(size=(200, 32, 400)).view(complex)
    assert np.mean([along(traces) for traces in noise]) == pytest.approx(1 / 32, rel=0.25)


def test_trials_traced_together_on_a_wide_array_are_those_traced_alone():
    lane = load_layout("lane").geometry()
    used = np.flatnonzero(lane.offset_m < 1.0)
    assert len(used) > 2 * BLOCK and len(used) % BLOCK
    antennas, above = Antennas.of(lane.select(used)), interfaces([0.15], [1], [5.0])
    below = interfaces([0.3, 0.4, 0.35], [2, -1, 0], [4.0, 8, 12])[1:]
    rays = np.empty((ROWS, 3, antennas.padded.shape[1]), np.float32)
    trace(antennas.padded, antennas.cover, above, below.T.copy(), rays)
    for found_ns, last in zip(rays[TIME], below, strict=True):
        for n in (0, BLOCK, len(used) - 1):
            alone_ns = reflection_times_ns(Antennas.of(lane.select(used[[n]])), np.vstack([above, last]))
            assert found_ns[n] == pytest.approx(alone_ns[0], abs=1e-4)

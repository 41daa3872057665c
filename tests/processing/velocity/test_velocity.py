import csv

import numpy as np
import pytest

from processing.errors import ProcessingError
from processing.velocity.analysis import analyse
from tests.processing.velocity.closed_forms import LIGHT, ricker, snell_ns, warr


def layers(analysis):
    return [reflection.layer for reflection in analysis.reflections if reflection.layer]


@pytest.mark.parametrize("ghz", [0.025, 0.1, 1.0, 2.5])
def test_closed_form_layers_at_any_scale(ghz):
    found = analyse(*warr(ghz))
    assert found.direct.agree and found.direct.zero_ns == pytest.approx(3 / ghz, abs=0.05 / ghz)
    assert 1 / found.direct.air.unknowns[1] == pytest.approx(LIGHT, rel=0.01)
    assert 1 / found.direct.ground.unknowns[1] == pytest.approx(0.12, rel=0.01)
    assert len(found.reflections) == 2
    assert [layer.velocity_m_per_ns for layer in layers(found)] == pytest.approx([0.12, 0.08], rel=0.015)
    assert [layer.depth_m * ghz / 0.1 for layer in layers(found)] == pytest.approx([2.0, 4.5], rel=0.015)


@pytest.mark.parametrize("seed", range(6))
def test_random_noisy_layers_lie_within_their_error_bars(seed):
    rng = np.random.default_rng(seed)
    velocity = rng.uniform(0.06, 0.15, 1 + seed % 3)
    thickness = velocity * rng.uniform(16, 28, len(velocity))
    traces, offset_m, dt_ns = warr(0.2, thickness, velocity, noise=0.06, seed=seed)
    traces += 5 + 3 * np.exp(-np.arange(traces.shape[1]) / 200)  # a DC level and wow
    traces[7], traces[20, 5] = 0, np.nan
    order = rng.permutation(len(traces))
    found = layers(analyse(traces[order], offset_m[order], dt_ns))
    for layer, true, depth_m in zip(found, velocity, thickness.cumsum() / 2, strict=True):
        assert abs(layer.velocity_m_per_ns - true) < min(2 * layer.velocity_sd, 0.08 * true)
        assert abs(layer.depth_m - depth_m) < 2 * layer.depth_sd_m < 0.35 * depth_m


@pytest.mark.parametrize(("scale", "origin_m"), [(2, 0), (0.3048, 0), (1, 17), (1.15, 0)])
def test_wrong_offsets_are_noticed_and_measured(scale, origin_m):
    traces, offset_m, dt_ns = warr()
    direct = analyse(traces, offset_m / scale + origin_m, dt_ns).direct
    assert direct.agree is False
    assert (direct.scale, direct.origin_m) == pytest.approx((scale, origin_m), rel=0.01)


def test_missing_waves_are_not_invented():
    shielded = analyse(*warr(air=0))
    assert shielded.direct.air is None and shielded.direct.agree is None
    assert [layer.depth_m for layer in layers(shielded)] == pytest.approx([2.0, 4.5], rel=0.02)
    lossy = analyse(*warr(thickness=(0.9, 3), ground=0))
    assert lossy.direct.ground is None and lossy.direct.agree
    assert analyse(*warr(thickness=(), noise=0.03)).reflections == []
    assert analyse(*warr(thickness=(), noise=0)).reflections == []


@pytest.mark.parametrize("radio", [0, 0.004])
@pytest.mark.parametrize("fade_m", [1.0, 2.0])
def test_far_traces_of_noise_decide_nothing(fade_m, radio):
    offset_m = np.linspace(0.5, 30, 150)
    fading = np.exp(-offset_m / fade_m)
    arrivals = [(offset_m / LIGHT, 0.5 * fading), (offset_m / 0.1, -fading)]
    traces, dt_ns = ricker(arrivals, 0.1, periods=70, noise=0.005)
    traces += radio * np.sin(2 * np.pi * 0.412 * dt_ns * np.arange(1400) + offset_m[:, None] ** 2)
    found = analyse(traces, offset_m, dt_ns)
    assert found.section.period_ns == pytest.approx(10, rel=0.15) and len(found.silent_m) > 50
    assert found.direct.agree and 1 / found.direct.ground.unknowns[1] == pytest.approx(0.1, rel=0.03)
    assert found.reflections == []


def test_direct_waves_that_fade_long_before_the_reflection():
    offset_m = np.linspace(0.5, 20, 120)
    fading = np.exp(-offset_m / 1.2)
    arrivals = [
        (offset_m / LIGHT, 0.5 * fading),
        (offset_m / 0.1, -fading),
        (snell_ns(offset_m, [5], [0.1]), 0.05),
    ]
    traces, dt_ns = ricker(arrivals, 0.1)
    found = analyse(traces, offset_m, dt_ns)
    assert found.direct.agree and 1 / found.direct.ground.unknowns[1] == pytest.approx(0.1, rel=0.03)
    assert [layer.depth_m for layer in layers(found)] == pytest.approx([5], rel=0.03)


def test_a_ringing_air_wave_is_followed_by_its_first_cycle():
    offset_m = np.linspace(0.5, 12, 30)
    ringing = [(offset_m / LIGHT + 4 * n, 0.1 * (-1.5) ** n) for n in range(7)]
    traces, dt_ns = ricker(ringing, 0.1)
    assert 1 / analyse(traces, offset_m, dt_ns).direct.air.unknowns[1] == pytest.approx(LIGHT, rel=0.01)


def test_a_multiple_is_no_layer():
    offset_m = np.linspace(0.5, 12, 50)
    arrivals = [(offset_m / LIGHT, 0.3), (offset_m / 0.1, 1)]
    arrivals += [(snell_ns(offset_m, [depth_m], [0.1]), size) for depth_m, size in ((2, 0.4), (4, -0.08))]
    traces, dt_ns = ricker(arrivals, 0.1)
    found = analyse(traces, offset_m, dt_ns).reflections
    assert [(event.multiple, event.layer is None) for event in found] == [(False, False), (True, True)]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda t, x: (t[::-1], x), "moved together"),
        (lambda t, x: (t[[9] * len(x)], x), "did not move apart"),
        (lambda t, x: (np.random.default_rng(0).normal(size=t.shape), x), "no air wave or ground wave"),
        (lambda t, x: (t[:4], x[:4]), "4 offsets"),
        (lambda t, x: (0 * t, x), "0 offsets"),
        (lambda t, x: (t[:, :20], x), "too short"),
        (lambda t, x: (t, x - 1), "must be 0 to"),
    ],
)
def test_what_is_no_gather_is_refused(change, said):
    traces, offset_m, dt_ns = warr()
    with pytest.raises(ProcessingError, match=said):
        analyse(*change(traces, offset_m), dt_ns)


def test_reference_drives(shared):
    """Run with -s for the figures in docs/gathers.md."""
    errors, interfaces, spare = [], 0, 0
    for name in (
        "plain",
        "sealed",
        "asphalt",
        "rough",
        "fdtd-flat",
        "fdtd-dipping",
        "fdtd-bowtie",
        "fdtd-bowtie2",
    ):
        drive = dict(np.load(shared / f"reference/{name}.npz"))
        truth = list(csv.DictReader((shared / f"reference/{name}.truth.csv").read_text().splitlines()))
        offset_m = np.hypot(*(drive["rx_m"] - drive["tx_m"]).T)
        for scan in np.linspace(0, len(drive["traces"]) - 1, 3).astype(int):
            analysis = analyse(drive["traces"][scan], offset_m, float(drive["dt_ns"]))
            assert analysis.direct.agree is not False
            found, matched = layers(analysis), 0
            for row in truth:
                depth_m = float(row["depth_mm"]) / 1e3
                if abs(float(row["chainage_m"]) - drive["chainage_m"][scan]) < 1e-3 and depth_m > 0.04:
                    interfaces += 1
                    for layer in (layer for layer in found if abs(layer.depth_m - depth_m) < 0.06):
                        permittivity = (LIGHT / layer.velocity_m_per_ns) ** 2 / float(row["permittivity"])
                        miss_m = abs(layer.depth_m - depth_m)
                        errors.append(
                            (1e3 * miss_m, 100 * abs(permittivity - 1), miss_m < 2 * layer.depth_sd_m)
                        )
                        matched += 1
            spare += len(found) - matched
    depth_mm, permittivity_pct, covered = np.mean(errors, axis=0)
    print(f"{len(errors)} of {interfaces} found, {spare} false, {100 * covered:.0f} % within 2 sd")
    print(f"mean errors {depth_mm:.0f} mm and {permittivity_pct:.0f} % in permittivity")
    assert len(errors) >= 0.85 * interfaces and spare <= 0.15 * interfaces
    assert depth_mm < 30 and permittivity_pct < 12 and covered > 0.75

import json
from dataclasses import replace

import numpy as np
import pytest

from daq.office.velocity.findings import of_gather
from daq.office.velocity.reading import Gather
from processing.moisture.relations import PUBLISHED
from processing.velocity.analysis import analyse
from tests.daq.driving import here
from tests.daq.storage.formats import makers
from tests.daq.storage.formats.makers import dt1
from tests.processing import geometries
from tests.processing.velocity.closed_forms import LIGHT, bar_ns, profile, ricker, warr


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    def call(line, *paths, code=0):
        here(*line.split(), *paths, code=code)
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in line else out + err

    monkeypatch.chdir(tmp_path)
    return call


def save_warr(path, **positions):
    traces, _, dt_ns = warr()
    return dt1(path, traces[:, None], "<f4", dt_ns=dt_ns, **positions)


def test_the_real_warr(command, shared):
    found = command("velocity --first-offset 0.6 --step 0.1 --json", shared / "real/warr/gprpy_warr.DT1")
    assert found["air_wave_m_per_ns"] == pytest.approx(0.30, rel=0.05)
    assert found["ground_wave_m_per_ns"] == pytest.approx(0.10, rel=0.10)
    assert found["reflections"][0]["velocity_m_per_ns"] == pytest.approx(0.10, rel=0.10)
    assert found["reflections"][0]["t0_ns"] + found["time_zero_ns"] == pytest.approx(89, rel=0.05)
    assert found["offsets_agree"] and not found["warnings"]
    (layer,) = found["waveform"]["layers"]
    assert layer["permittivity"] == pytest.approx(9, rel=0.1) and "poor_fit" in layer["flags"]
    assert layer["depth_mm"] == pytest.approx(found["reflections"][0]["depth_mm"], rel=0.05)


def test_a_warr_gets_the_waveform_fit_at_its_own_scale(command, tmp_path):
    layers = geometries.Layers((900.0, 2400.0), (6.0, 11.0, 20.0), 0.002)
    driven = geometries.drive(geometries.in_line(0.4, 0.04, count=24), 0.1, layers, scans=1, noise=1e-4)
    most = np.abs(driven.scans[0].traces[2]).max()
    traces = np.clip(driven.scans[0].traces, -most, most)  # as the nearest are in the field
    path = dt1(tmp_path / "warr.DT1", traces[:, None], "<f4", dt_ns=driven.dt_ns)
    fit = command("velocity --first-offset 0.4 --step 0.4 --json", path)["waveform"]
    assert [layer["depth_mm"] for layer in fit["layers"]] == pytest.approx(layers.depth_mm, rel=0.015)
    found = [row["permittivity"] for row in (*fit["layers"], fit["below"])]
    assert found[:2] == pytest.approx([6, 11], rel=0.03) and found[2] == pytest.approx(20, rel=0.2)
    # Half the offsets are the same times in half the depth, which only the missing air wave could tell apart.
    halved = command("velocity --first-offset 0.2 --step 0.2 --json", path)["waveform"]
    assert all("offsets_unchecked" in layer["flags"] for layer in halved["layers"])
    assert "No waveform fit: " in command("velocity --first-offset 0.1 --step 0.1", path)


def test_the_real_cmp(command, shared):
    found = command("velocity --json", shared / "real/warr/cornino_cmp.DT1")
    assert found["air_wave_m_per_ns"] == pytest.approx(0.30, rel=0.05) and found["offset_range_m"] == [1, 26]
    assert found["reflections"][0]["velocity_m_per_ns"] == pytest.approx(0.11, rel=0.10)


def test_the_real_concrete_specimen(command, shared):
    found = command("hyperbola --json", shared / "real/dzt/fhwa_concrete_specimen.DZT")
    assert (
        13 <= len(found["bars"]) <= 14
        and found["separation_m"] == 0.059
        and "radius_assumed" in found["flags"]
    )
    assert np.diff([bar["chainage_m"] for bar in found["bars"]]) == pytest.approx(0.2032, abs=0.01)
    assert 7 < found["permittivity"] < 11  # the operator's value, and the owners'
    found = command("hyperbola --separation 0 --json", shared / "real/dzt/fhwa_concrete_specimen.DZT")
    assert abs(found["permittivity"] - 7) < found["permittivity_sd"] < 2.5


@pytest.mark.parametrize("line", [1, 7, 13])
def test_the_real_deck_reads_as_concrete(command, shared, line):
    found = command("hyperbola --radius-mm 8 --json", shared / f"real/deck/AMB_____{line:03}.DZT")
    assert 5 < found["permittivity"] < 11 and found["flags"] == ["uncertain"]


@pytest.mark.parametrize(
    ("name", "ghz", "apart_m", "ground"), [(b"1.5/1.6GHz", 1.3, 0.059, 1), (b"5103A", 0.4, 0.16, 0)]
)
def test_a_known_antennas_name_gives_its_separation(
    command, tmp_path, monkeypatch, name, ghz, apart_m, ground
):
    chainage_m, depth_m = np.arange(200) * 0.008 / ghz, 0.08 / ghz
    echo_ns = bar_ns(chainage_m, 0.8 / ghz, depth_m, 0.11, apart_m, 0.008)
    direct_ns = apart_m * (1 / LIGHT + ground * (1 / 0.11 - 1 / LIGHT) / 2)
    arrivals = [(np.full(200, direct_ns), 1.0), (echo_ns, -0.4 * (echo_ns.min() / echo_ns) ** 2)]
    traces, dt_ns = ricker(arrivals, ghz, periods=18)
    monkeypatch.setattr(makers, "SAMPLES", traces.shape[1])
    for file, written in (("a.dzt", name), ("b.dzt", b"3207")):
        makers.dzt(tmp_path / file, 1e4 * traces[:, None], 16, ghz / 0.008, written, [360 * dt_ns])
    found = command("hyperbola a.dzt --radius-mm 8 --json")
    assert found["separation_m"] == apart_m and "GSSI" in found["separation_from"]
    assert (found["permittivity"], found["depth_mm"]) == pytest.approx((7.43, 1e3 * depth_m), rel=0.04)
    assert ("radius_assumed" in command("hyperbola a.dzt")) == (depth_m < 0.1)
    unknown = command("hyperbola b.dzt --radius-mm 8 --json")
    assert "separation_assumed" in unknown["flags"] and unknown["permittivity"] < 0.95 * 7.43


def test_positions_that_are_not_offsets_are_said_to_be_and_the_mend_works(command, tmp_path):
    save_warr(tmp_path / "cmp.dt1", start=17, step=0.1)
    found = command("velocity cmp.dt1 --json")
    assert found["offsets_agree"] is False and "offsets_disagree" in found["surface"]["flags"]
    mended = command(f"velocity cmp.dt1 --json --plot a.png {found['warnings'][0].split('try')[1]}")
    assert mended["offsets_agree"] and (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert [layer["depth_mm"] for layer in mended["reflections"]] == pytest.approx([2000, 4500], rel=0.03)
    assert mended["reflections"][1]["moisture_pct"] == pytest.approx(26.0, abs=1.5)  # Topp's, at 14.04
    assert "already exists" in command("velocity cmp.dt1 --plot a.png", code=2)


@pytest.mark.parametrize(
    ("start_m", "agree", "flag"), [(17, False, "offsets_disagree"), (5, None, "offsets_unchecked")]
)
def test_a_far_start_that_no_ground_wave_confirms_leaves_no_number_unflagged(
    command, tmp_path, start_m, agree, flag
):
    traces, _, dt_ns = warr(ground=0)
    dt1(tmp_path / "cmp.dt1", traces[:, None], "<f4", dt_ns=dt_ns, start=start_m, step=0.2)
    found = command("velocity cmp.dt1 --json")
    rows = found["reflections"] + found["other_arrivals"]
    assert found["offsets_agree"] is agree and "--first-offset" in found["warnings"][0]
    assert (rows or start_m > 10) and all(flag in row["flags"] for row in rows)


def test_a_pulse_unlike_the_files_antenna_and_a_vague_depth_are_flagged():
    traces, offset_m, dt_ns = warr(thickness=(0.9, 3), ground=0)
    analysis, gather = analyse(traces, offset_m, dt_ns), Gather(traces, offset_m, "the command line", "")
    for antenna_ghz in (0.1, 0.4):
        for row in of_gather(analysis, gather, PUBLISHED["topp"], antenna_ghz)["reflections"]:
            assert ("frequency_disagrees" in row["flags"]) == (antenna_ghz == 0.4)
    event = analysis.reflections[0]
    analysis.reflections[0] = replace(event, layer=replace(event.layer, depth_sd_m=event.layer.depth_m))
    assert "uncertain" in of_gather(analysis, gather, PUBLISHED["topp"], None)["reflections"][0]["flags"]


def test_one_scan_and_transmitter_of_an_array(command):
    gathers = [
        [warr(1.0, velocity=(v + faster, 0.08), traces=12) for faster in (0, 0.02)] for v in (0.1, 0.12)
    ]
    offset_m, dt_ns = gathers[0][0][1:]
    tx_m = np.repeat([[-1.0, 0], [1.0, 0]], 12, axis=0)
    rx_m = tx_m + np.tile(offset_m, 2)[:, None] * [1, 0]
    traces = [np.vstack([gather[0] for gather in scan]) for scan in gathers]
    np.savez("a.npz", traces=traces, dt_ns=dt_ns, tx_m=tx_m, rx_m=rx_m, chainage_m=[0, 5], antenna_height_m=0)
    for choice, velocity in (("--scan 1 --transmitter 1", 0.1), ("--from 4 --transmitter 2", 0.14)):
        found = command(f"velocity a.npz --json --moisture muller {choice}")
        assert found["ground_wave_m_per_ns"] == pytest.approx(velocity, rel=0.02)
    assert "Ground wave  0.120 +/-" in command("velocity a.npz --transmitter 1")
    assert "choose from 1 to 2" in command("velocity a.npz --scan 3", code=2)
    assert "leave out --first-offset" in command("velocity a.npz --step 1", code=2)


def test_hyperbola_takes_the_files_separation(command, tmp_path):
    traces, _, dt_ns = profile(0.25, [(4.0, 1.0)], 0.08, 0.6, 0.1, 7.96)
    dt1(tmp_path / "a.dt1", traces[:, None], "<f4", step=0.04, dt_ns=dt_ns, separation=0.6)
    found = command("hyperbola a.dt1 --radius-mm 100 --json --plot a.png")
    assert (found["permittivity"], found["depth_mm"]) == pytest.approx((14.04, 1000), rel=0.03)
    assert (tmp_path / "a.png").stat().st_size > 10_000
    assert "4.000" in command("hyperbola a.dt1 --from 1 --to 7")
    assert "no hyperbola" in command("hyperbola a.dt1 --to 2", code=2)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("velocity a.dt1", "records no positions"),
        ("velocity a.dt1 --step nan", "--step is nan"),
        ("velocity a.dt1 --step 0", "1 offsets"),
        ("velocity a.dt1 --scan 2", "leave out --scan"),
        ("velocity a.dt1 --moisture wet", "wet"),
        ("velocity a.dt1 --plot a.doc", "use .png"),
        ("hyperbola a.dt1", "triggered by time"),
        ("hyperbola a.dt1 --radius-mm -1", "must be 0 to"),
    ],
)
def test_mistakes(command, tmp_path, line, said):
    save_warr(tmp_path / "a.dt1", step=0)
    assert said in command(line, code=2)

"""`lab measure`, `lab permittivity` and `lab fit`, and `check` and `simulate` for the analysers."""

import io
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from daq.configuration.chain import load_relation
from daq.office.lab.touchstone import read_sweep, write_sweep
from drivers import Sweep
from simulators import serve_analyser
from simulators.analyser.targets import FreeSpace
from tests.daq.driving import COMMAND, here, write_yaml

# Muller (2016), Paper VI, Table 1: S21 phase shift, gravimetric moisture and dry density.
TABLE_1 = """sample,permittivity,gravimetric_pct,dry_density_kg_per_m3
M1,6.1,2.9,2007
M2,7.8,4.0,2101
M3,9.4,5.7,2090
M4,11.1,7.1,2093
M5,12.4,8.0,2098
"""


def test_a_technician_is_led_through_a_measurement(tmp_path, lab, monkeypatch, capsys):
    bench, out = FreeSpace(12.4 - 0.5j, 170), tmp_path / "M5"

    class Technician:
        def readline(self):
            bench.inserted = "put it in" in capsys.readouterr().err
            return "\n"

    monkeypatch.setattr("sys.stdin", Technician())
    with serve_analyser("nanovna", bench) as server:
        arguments = "--analyser", "nanovna", "--address", server.address, "--thickness-mm", 170, "--out", out
        here("lab", "measure", *arguments)
        assert server.instrument.sweeps == 15 and "Warning" not in capsys.readouterr().err
        here("lab", "measure", *arguments, code=2)
    assert read_sweep(out / "reference-repeat.s2p").frequency_hz == pytest.approx(
        np.linspace(7.984e6, 4e9, 1001)
    )
    saved = json.loads((out / "permittivity.json").read_text())
    assert saved["permittivity"] == pytest.approx(12.4, rel=0.01) and saved["flags"] == []
    assert (out / "permittivity.png").stat().st_size > 20_000

    files = out / "sample.s2p", "--reference", out / "reference.s2p"
    found = lab("permittivity", *files, "--thickness-mm", 170)
    assert found["by_frequency"] == saved["by_frequency"]
    assert "under 100 mm" in lab("permittivity", *files, "--thickness-mm", 99)["warnings"]
    narrow = lab("permittivity", *files, "--thickness-mm", 170, "--band-ghz", 0.8, 1.7)["by_frequency"]
    assert 0.8 <= narrow["frequency_ghz"][0] < narrow["frequency_ghz"][-1] <= 1.7
    other = Path(__file__).parent / "samples/sweep-1.s2p"
    lab("permittivity", *files[:2], other, "--thickness-mm", 170, refused="different frequencies")


def test_drift_is_warned_of_and_a_lost_link_costs_no_step(tmp_path, monkeypatch, capsys):
    script = {"drift_ps_per_sweep": 1, "faults": [{"kind": "unplug", "at_sweep": 7}]}
    faults = write_yaml(tmp_path / "faults.yaml", analyser=script)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    monkeypatch.setattr("daq.office.lab.plots.draw_permittivity", lambda *_: None)
    here("lab", "measure", "--simulate", 6.1, "--faults", faults, "--thickness-mm", 170, "--out", tmp_path)
    said, saved = capsys.readouterr().err, json.loads((tmp_path / "permittivity.json").read_text())
    assert "Trying again" in said and "references differ" in said
    assert saved["flags"] == ["references_differ"]
    assert saved["reference_change_deg"] == pytest.approx(13e-3 * 1.53 * 360, rel=0.05)  # 13 sweeps apart


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["lab", "measure", "--thickness-mm", 100], "--address"),
        (["lab", "measure", "--thickness-mm", 100, "--simulate", 6, "--stop-mhz", 1500], "choose a band"),
        (["lab", "measure", "--thickness-mm", 100, "--simulate", 6, "--analyser", "acme"], "choose from"),
        (["check", "fieldfox"], "--address"),
        (["check", "--config", "analyser"], "check fieldfox"),
        (["check", "nanovna", "--config", "analyser"], "has no nanovna"),
    ],
)
def test_mistakes_are_refused_before_anything_is_measured(tmp_path, capsys, arguments, cause):
    here(*arguments, "--out", tmp_path / "out", code=2)
    assert cause in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_mullers_samples_are_reproduced_within_half_a_point(tmp_path, lab):
    (table := tmp_path / "samples.csv").write_text(TABLE_1)
    found = lab("fit", table, "--out", tmp_path / "site.yaml", "--particle-density", 2698)
    relation = load_relation(str(tmp_path / "site.yaml"))
    fitted_pct = relation.moisture_pct(np.array([6.1, 7.8, 9.4, 11.1, 12.4]))
    assert fitted_pct == pytest.approx([5.8, 8.4, 11.9, 14.9, 16.8], abs=0.5)
    assert [row["fitted_pct"] for row in found["samples"]] == pytest.approx(fitted_pct, abs=1e-3)
    assert relation == load_relation(str(Path(__file__).parent / "samples/relation-1.yaml"))
    assert (tmp_path / "site.png").stat().st_size > 20_000
    lab("fit", table, "--out", tmp_path / "site.yaml", refused="already exists")


def test_samples_may_be_files_and_of_asphalt(tmp_path, lab):
    f_hz, rows = np.linspace(1e8, 3e9, 201), ["Sample;File;Reference;Thickness (mm);Air voids pct"]
    for voids_pct in (3, 6, 9):
        bench = FreeSpace((2.4 - 0.014 * voids_pct) ** 2, 150)
        for bench.inserted, name in ((False, "empty"), (True, voids_pct)):
            write_sweep(tmp_path / f"cores/{name}.s2p", Sweep(f_hz, *bench(f_hz / 1e9)), {})
        rows.append(f"$core {voids_pct}^$;cores\\{voids_pct}.s2p;cores/empty.s2p;150;{voids_pct},0")
    (table := tmp_path / "cores.csv").write_text("\n".join(rows))
    lab("fit", table, "--out", tmp_path / "mix.yaml", "--gate-ns", 3)
    assert load_relation(str(tmp_path / "mix.yaml")).air_voids_pct(2.33**2) == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE_1.replace("2007", "2.007"), "line 2: dry_density_kg_per_m3"),
        (TABLE_1.replace(",2101", ","), "line 3: give moisture_pct"),
        ("sample,permittivity,moisture_pct\na,5,0.04\nb,7,0.08\nc,9,0.11", "not fractions"),
        ("sample,permittivity,moisture_pct,air_voids_pct\na,5,4,\nb,7,,8", "both moisture and air voids"),
        ("sample,file,reference,thickness_mm,moisture_pct\nM1,a.s2p,b.s2p,100,5", "sample M1: "),
    ],
)
def test_a_bad_table_is_refused_with_its_row(tmp_path, lab, text, cause):
    (table := tmp_path / "samples.csv").write_text(text)
    lab("fit", table, "--out", tmp_path / "site.yaml", refused=cause)
    assert not (tmp_path / "site.yaml").exists()


def test_check_passes_a_sound_analyser_that_simulate_serves(tmp_path):
    with subprocess.Popen([*COMMAND, "simulate", "litevna"], stdout=subprocess.PIPE, text=True) as served:
        try:
            model, address = served.stdout.readline().split()
            here("check", model, "--address", address, "--seconds", 1, "--out", tmp_path)
        finally:
            served.terminate()
    assert served.returncode == 0 and "model: LiteVNA" in (tmp_path / "report.md").read_text()


def test_check_finds_each_defect(tmp_path, capsys):
    here(
        "check",
        "fieldfox",
        "--simulate",
        "--faults",
        "worn-analyser",
        "--seconds",
        1,
        "--out",
        tmp_path,
        code=1,
    )
    assert "Failed: protocol, noise, drift." in capsys.readouterr().out
    with serve_analyser("fieldfox", FreeSpace(3, 100)) as server:  # antennas, where the cable should be
        here(
            "check", "fieldfox", "--address", server.address, "--seconds", 1, "--out", tmp_path / "b", code=1
        )
    assert "Failed: through cable" in capsys.readouterr().out

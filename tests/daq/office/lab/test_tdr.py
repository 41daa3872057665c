import pytest

from tests.daq.office.lab.probes import waveform_text


def test_the_real_waveforms(shared, lab):
    air, sand, soil, water = (
        lab("tdr", shared / f"real/tdr/tdrpy_{name}.dat") for name in ("air", "sand_s1-2", "soil", "water")
    )
    assert all(76 <= method["permittivity"] <= 86 for method in water["methods"].values())
    assert air["permittivity"] < sand["permittivity"] < soil["permittivity"] < water["permittivity"]
    assert air["methods"]["peaks"]["permittivity"] is None
    assert soil["flags"] == ["methods_differ"] and sand["flags"] == []


@pytest.mark.parametrize(("value", "points", "velocity"), [(6, 251, 1), (12, 2048, 0.67), (80, 251, 1)])
def test_a_computed_probe(tmp_path, lab, value, points, velocity):
    (path := tmp_path / "probe.dat").write_text(waveform_text(value, points, velocity))
    found = lab("tdr", path)
    methods = {name: method["permittivity"] for name, method in found["methods"].items()}
    assert found["permittivity"] == pytest.approx(value, rel=0.03)
    assert methods["tangents"] == pytest.approx(value, rel=0.05)
    assert methods["tangents"] < methods["peaks"]  # as Muller found
    assert found["head_ns"] == pytest.approx(0.9, abs=0.01)


def test_the_probe_and_relation_can_be_given(tmp_path, lab):
    (path := tmp_path / "probe.dat").write_text(waveform_text(10))
    found = lab("tdr", path, "--relation", "muller", "--plot", tmp_path / "probe.png")
    assert found["moisture_pct"] == pytest.approx(11.66, abs=0.4)
    assert (tmp_path / "probe.png").stat().st_size > 20_000
    lab("tdr", path, "--plot", tmp_path / "probe.png", refused="already exists")
    uncorrected = lab("tdr", path, "--head-ns", 0, "--rod-mm", 150)
    assert uncorrected["permittivity"] == pytest.approx((2 * 10**0.5 + 0.9) ** 2, rel=0.03)
    assert "methods_differ" in uncorrected["flags"]


def test_other_ways_of_saving_it_read_alike(tmp_path, lab):
    text, path, found = waveform_text(10), tmp_path / "probe.dat", []
    for saved in (text, text.replace(".", ","), "Probe 3\n" + text.replace("\n", ",")):
        path.write_text(saved, "utf-16")
        found.append(lab("tdr", path))
    assert found[0] == found[1] == found[2]


def test_what_is_no_whole_waveform_is_refused(tmp_path, lab):
    lines, path = waveform_text(10).split(), tmp_path / "probe.dat"
    for kept, cause in {
        "\n".join(lines[:200]): "251 points",
        "\n".join(lines[:9] + ["0"] * 251): "no level cable and then a probe",
        "\n".join([*lines[:30], "oops"]): "line 31",
        waveform_text(80, window_m=2): "rods' end",
        "": "not a TDR100",
    }.items():
        path.write_text(kept)
        lab("tdr", path, refused=cause)


@pytest.mark.parametrize(
    ("head", "lead", "tail", "separator"),
    [
        ('"TOA5","CR1000"\n"TIMESTAMP","RECORD"\n"TS","RN"\n', '"2020-06-01 12:00:00",7,', "", ","),
        ("", '"2020-06-01 12:00:00",7,12.6,"pit 3",', ",0,0,0", ","),
        ("", "101,2020,153,1200,", "", ","),
        ("", "01.06.2020 12:00,7,", "", ";"),
        ("", "", "", "\t"),
    ],
)
def test_a_loggers_rows(tmp_path, lab, head, lead, tail, separator):
    path, plain, rows = tmp_path / "probe.dat", [], []
    for value in (6, 20):
        path.write_text(waveform_text(value))
        plain.append(lab("tdr", path)["permittivity"])
        rows.append((lead + ",".join(waveform_text(value).split()) + tail).replace(",", separator))
    path.write_text(head + "\n".join(rows))
    last = lab("tdr", path)
    assert [lab("tdr", path, "--row", 1)["permittivity"], last["permittivity"]] == plain
    assert "holds 2 waveforms" in last["warnings"]
    lab("tdr", path, "--row", 3, refused="holds 2 waveform")
    cells = rows[0].split(separator)
    path.write_text(head + separator.join([*cells[:50], '"NAN"', *cells[51:]]))
    lab("tdr", path, refused="1 samples that are not numbers")

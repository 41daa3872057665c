"""The inputs in ../shared/cases, each of which once gave a wrong result.

The test `test_a_b` checks the case in the folder `a-b`. Its fixture `case` runs that case's own command.
"""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from daq import open_survey
from tests.daq.driving import here, rows, summary


@pytest.fixture
def case(request, shared, tmp_path, monkeypatch, capsys):
    """Works in a copy of the case. Calling it runs the command, with any more words, and gives its output."""
    name = request.function.__name__.removeprefix("test_").replace("_", "-")
    folder = shutil.copytree(shared / "cases" / name, tmp_path / name, copy_function=shutil.copyfile)
    for path in (folder, *folder.glob("*/")):
        path.chmod(0o755)  # the originals may be read-only
    monkeypatch.chdir(folder)
    command = shlex.split(json.loads((tmp_path / name / "case.json").read_bytes())["command"])

    def run(*more, code=0):
        here(*command[1:], *more, code=code)
        return capsys.readouterr()

    return run


def test_each_case_has_a_check(shared):
    names = [path.parent.name for path in sorted(shared.glob("cases/*/case.json"))]
    assert names
    assert not [name for name in names if f"test_{name.replace('-', '_')}" not in globals()]


# Measured gathers


def only_layer(case, *more):
    """The depth and permittivity of every scan's one row, each with its deviation, and all their flags."""
    case(*more)
    found = rows(Path("out"))
    assert [row["layer"] for row in found] == ["1"] * 16
    columns = ("depth_mm", "depth_sd_mm", "permittivity", "permittivity_sd")
    return *(np.array([float(row[name]) for row in found]) for name in columns), ";".join(
        row["flags"] for row in found
    )


def check_the_authors_picks(case):
    depth_mm, _, permittivity, _, flags = only_layer(case)
    assert depth_mm == pytest.approx(445, rel=0.1) and permittivity == pytest.approx(9, rel=0.1)
    assert "ray_fallback" not in flags


def test_measured_fit_gives_up(case):
    check_the_authors_picks(case)


def test_measured_starts_at_air_wave(case):
    check_the_authors_picks(case)


def test_measured_short_offsets(case):
    depth_mm, sd_mm, *_ = only_layer(case)
    assert (np.abs(depth_mm - 430) < 2 * sd_mm).all() and (sd_mm < 20).all()


@pytest.mark.parametrize("method", ["ray", "dix", "ground-wave", "interface-matching", "ray-modelling"])
def test_rays_without_air_shot(case, method):
    depth_mm, sd_mm, permittivity, permittivity_sd, _ = only_layer(case, "--method", method)
    assert (np.abs(depth_mm - 430) < 2 * sd_mm).all() and (
        np.abs(permittivity - 8.6) < 2 * permittivity_sd
    ).all()


def test_warr_far_traces_noise(case):
    found = json.loads(case("--json").out)
    assert found["frequency_ghz"] == pytest.approx(0.1, rel=0.3) and found["offsets_agree"]
    assert found["ground_wave_m_per_ns"] == pytest.approx(0.103, rel=0.03)
    assert [row["depth_mm"] for row in found["reflections"]] == pytest.approx(
        [4375], rel=0.05
    )  # as with no noise


def test_cmp_start_is_no_offset(case):
    found = json.loads(case("--json").out)
    assert found["offsets_agree"] is False and "before the record" in found["warnings"][-1]
    rows = [*found["reflections"], *found["other_arrivals"], found["surface"]]
    assert all("offsets_disagree" in row["flags"] for row in rows if row)
    mended = json.loads(case("--json", "--first-offset", 1, "--step", 0.5).out)
    assert mended["reflections"][0]["velocity_m_per_ns"] == pytest.approx(0.100, rel=0.03)


# Positions and distances


def facts_of(case):
    shown = case("--json")
    return json.loads(shown.out), shown.err


def test_dt1_free_run_distance(case):
    facts, warned = facts_of(case)
    assert not facts["distance_known"] and "600.0 m" in warned and facts["scans_placed"] == 601


def test_dt1_merged_gps(case):
    assert "merged" in case().err
    with np.load("out.npz") as gathers:
        degrees = np.column_stack([gathers["latitude"], gathers["longitude"]])
    assert degrees[[0, 100]].ravel() == pytest.approx([46.416426, 9.735714, 46.415656, 9.734747], abs=1e-6)
    assert np.isfinite(degrees).all()


def test_dzg_no_checksum(case):
    assert facts_of(case)[0]["scans_placed"] == 120


def test_dzg_rmc_only(case):
    assert facts_of(case)[0]["scans_placed"] == 120


def test_gp2_ignored(case):
    assert facts_of(case)[0]["scans_placed"] == 50


def test_segy_no_fix_zeros(case):
    facts, warned = facts_of(case)
    assert facts["chainage_range_m"] == [0, 5.95] and "5 of 120 scans: 1 to 5" in warned


def test_segy_wrong_scale_no_override(case):
    assert "250000" not in case().err
    assert summary(Path("out"))["distance_known"]
    found_m = {float(row["chainage_m"]) for row in rows(Path("out"))}
    assert found_m and found_m <= {0.25 * scan for scan in range(50)}


def test_segy_zond_float_coordinates(case):
    assert facts_of(case)[0]["chainage_range_m"] == pytest.approx([0, 36.2], abs=0.1)
    stamp = next(open_survey("line.sgy").scans()).stamp
    assert (stamp.latitude, stamp.longitude) == pytest.approx((56.95, 24.1))


# Tables


def test_cores_hash_label(case):
    assert "3 of 3 cored interfaces" in case().out


def test_cores_total_row(case):
    shown = case()
    assert "5 of 5 cored interfaces" in shown.out and "line 7: left out" in shown.err


def test_csv_no_bom(case):
    assert "intervals_10m.excel.csv" in case().out
    assert rows(Path("out"), "intervals_10m.csv")[0]["road"] == "Straße 道路"
    marked = b"\xef\xbb\xbf" + Path("out/intervals_10m.csv").read_bytes()
    assert Path("out/intervals_10m.excel.csv").read_bytes() == marked


def test_geojson_antimeridian(case):
    case()
    shapes = [
        one["geometry"] for one in json.loads(Path("out/intervals_10m.geojson").read_bytes())["features"]
    ]
    cut = [line for shape in shapes if shape["type"] == "MultiLineString" for line in shape["coordinates"]]
    whole = [shape["coordinates"] for shape in shapes if shape["type"] == "LineString"]
    assert cut and max(np.ptp(line, axis=0)[0] for line in cut + whole) < 1e-3


def exports_as_if_plain(case, plain):
    case()
    Path("drive/layers.csv").write_text(plain(Path("drive/layers.csv").read_text()))
    here("export", "drive", "--format", "csv", "--out", "plain")
    assert len(rows(Path("drive"))) == 200
    assert rows(Path("out"), "intervals_10m.csv") == rows(Path("plain"), "intervals_10m.csv") != []


def test_layers_cr_line_ends(case):
    exports_as_if_plain(case, str)  # Python's own reading mends the line ends


def test_layers_excel_semicolon(case):
    exports_as_if_plain(case, lambda text: text.replace(",", ".").replace(";", ","))


def test_layers_sorted_descending(case):
    case()
    assert json.loads(Path("out/comparison.json").read_bytes())["opposite_directions"] is False


def test_overlay_dot_thousands(case):
    assert "'1.250' could mean" in case(code=2).err


# Ordinary files


def test_gprmax_array_attributes(case):
    facts = facts_of(case)[0]
    assert (facts["scans"], facts["samples"], facts["dt_ns"]) == (1, 512, pytest.approx(0.01))


def test_gprmax_nan_samples(case, capsys):
    words = "70 of 70 scans hold samples that are not numbers (NaN or infinite), from sample 400 on"
    assert words in case().err
    for command in (["info", "model.out", "--verify"], ["convert", "model.out", "out.npz"]):
        here(*command)
        assert words in capsys.readouterr().err


def test_rad_nul_padding(case):
    facts = facts_of(case)[0]
    assert (facts["scans"], facts["samples"]) == (10, 512)


def test_yaml_deep_message(case):
    assert "nested" in case(code=2).err


def test_name_cjk_picture(case, recwarn):
    assert case().err.count("no installed font") <= 1 and Path("out/profile.png").exists()
    assert not [caught for caught in recwarn if "Glyph" in str(caught.message)]


def permittivity_of(case):
    return json.loads(case("--json").out)["permittivity"]


def test_s2p_complex_resistance(case):
    assert permittivity_of(case) == pytest.approx(9.374, abs=0.002)


def test_s2p_db_minus_inf(case):
    assert permittivity_of(case) == pytest.approx(9.374, abs=0.002)


def test_s2p_triangular_21_12(case):
    assert permittivity_of(case) == pytest.approx(9.374, abs=0.002)


def test_tdr_logger_row(case):
    assert permittivity_of(case) == pytest.approx(80.7, abs=0.05)

"""Maps of the lane, and stated materials, in the report, the exports and the comparison."""

import contextlib
import json
import sqlite3

import numpy as np
import pytest
from scipy.ndimage import label

from daq.configuration.chain import load_construction
from daq.office.deliverables.assessment import Assessment
from daq.office.deliverables.comparison import compare
from daq.office.deliverables.pages.quality import shares_pct
from daq.office.deliverables.reduction import read_results
from daq.storage.calibration_file import CoreRow
from processing.moisture.relations import NAMED
from processing.profiles.patches import patches
from processing.profiles.statistics import runs
from tests.daq import maps
from tests.daq.driving import here, rows
from tests.daq.maps import PIPE, ROCK, VOID, WET_ACROSS_M, WET_M

DRY_PCT, WET_PCT = NAMED["baran"].moisture_pct(np.array([8.0, 11.0]))


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    maps.write(folder / "named", construction=load_construction(maps.construction_file(folder)))
    maps.write(folder / "plain")
    maps.write(folder / "dry", wet=False)
    maps.write(folder / "joint", maps.at_a_joint)
    return folder


def test_a_map_gives_one_wet_patch_and_the_layers_of_both_sides(made):
    found = Assessment(read_results(made / "plain"), [], None, None, None)
    profile, (wet,) = found.profile, found.wet
    assert (profile.edge_m(wet.start), profile.edge_m(wet.stop)) == WET_M
    assert profile.places_m[[wet.places[0], wet.places[-1]]] == pytest.approx(WET_ACROSS_M)
    assert profile.places_m[profile.wheel_paths()].tolist() == [-0.75, 0.75]
    assert [layer.name for layer in profile.layers if layer.has_bottom] == list("ABCDE")


def test_places_that_only_a_joint_has_are_no_gap_elsewhere(made):
    cores = [CoreRow(chainage_m=at_m, lateral_m=-0.3, layer=1, depth_mm=130) for at_m in (10, 45)]
    found = Assessment(read_results(made / "joint"), cores, None, None, None)
    profile = found.profile
    assert shares_pct(profile) == (100, 0, 0) and profile.places_m[profile.wheel_paths()].tolist() == [
        -0.75,
        0.75,
    ]
    assert profile.places_m[profile.cells["place"][[row for _, row in found.cores]]].tolist() == [-0.75, -0.3]


def test_names_replace_letters_whether_stated_before_the_drive_or_after(made, tmp_path):
    here("export", made / "named", "--format", "csv", "--out", tmp_path / "before")
    stated = "--construction", made / "construction.csv"
    here("export", made / "plain", "--format", "csv", *stated, "--out", tmp_path / "after")
    before, after = (rows(tmp_path / name, "intervals_10m.csv") for name in ("before", "after"))
    assert [row | {"road": ""} for row in before] == [row | {"road": ""} for row in after]
    spot = {
        r["layer"]: r["moisture_mean_pct"] for r in after if (r["from_m"], r["lateral_m"]) == ("20.0", "-0.6")
    }
    assert list(spot) == ["asphalt", f"'{ROCK}", "clay"] and spot["asphalt"] == ""
    assert float(spot[f"'{ROCK}"]) == pytest.approx(WET_PCT, abs=0.05)
    assert {row["layer"] for row in after if row["lateral_m"] == "0.3"} == {
        "asphalt",
        "gravel",
        "subbase",
        "clay",
    }
    first = [(row["material"], row["moisture_pct"] > "") for row in rows(made / "named")[:2]]
    assert first == [("asphalt", False), (f"'{ROCK}", True)]


def test_cores_name_the_layers_of_a_report(made, tmp_path, capsys):
    holes = "5,-0.75,1,130,asphalt\n5,-0.75,2,330,old base\n5,1.0,1,65,asphalt\n5,1.0,2,430,new base\n"
    (tmp_path / "cores.csv").write_text("chainage_m,lateral_m,layer,depth_mm,material\n" + holes)
    here("report", made / "plain", "--cores", tmp_path / "cores.csv", "--out", tmp_path / "report.html")
    assert "from 20.0 to 30.0 m: Old base at" in capsys.readouterr().out
    page = (tmp_path / "report.html").read_text()
    assert "Thickness: New base (2 of 2)" in page and "Moisture: Old base" in page
    assert "Moisture: Asphalt" not in page and "0.90 m left to 0.30 m left" in page
    assert page.count("<svg") == 5


def test_a_change_on_a_map_is_one_patch_by_the_earlier_drives_materials(made, tmp_path):
    """The later drive goes the other way, so the construction does not hold on its chainage and sides."""
    later = maps.write(tmp_path / "later", way=-1)
    here("compare", made / "dry", later, "--construction", made / "construction.csv")
    found = json.loads((later / "comparison" / "comparison.json").read_text())
    (patch,) = found["stretches"]
    assert (patch["from_m"], patch["to_m"]) == pytest.approx(WET_M, abs=0.5) and patch["layer"] == ROCK
    assert (patch["left_m"], patch["right_m"]) == WET_ACROSS_M
    assert patch["change_pct"] == pytest.approx(WET_PCT - DRY_PCT, abs=0.1)
    assert found["opposite_directions"] and found["warnings"] == found["unsettled"] == []
    assert "<b>" not in (later / "comparison" / "comparison.html").read_text("utf-8")


def test_a_map_is_compared_with_wheel_paths_only_near_them(made):
    found = compare(made / "dry", made / "joint", "auto", 0.5, None)
    (patch,) = found.change.stretches
    assert found.before.profile.places_m[patch.places[-1]] < -0.4 and found.trusted and not found.unsettled
    assert "are not compared" in found.warnings[0]


def test_a_table_with_materials_may_be_sorted_and_saved(made, tmp_path):
    for name in ("summary.json", "subgrade.csv"):
        (tmp_path / name).write_bytes((made / "named" / name).read_bytes())
    header, *lines = (made / "named" / "layers.csv").read_text("utf-8").splitlines()
    (tmp_path / "layers.csv").write_text("\r\n".join([header, *sorted(lines)]), "utf-16")
    saved, kept = (read_results(folder).profile for folder in (tmp_path, made / "named"))
    assert saved.layers == kept.layers and saved.cells.tobytes() == kept.cells.tobytes()


@pytest.mark.parametrize("seed", range(5))
def test_patches_are_those_that_a_flood_fill_finds(seed):
    wet = np.random.default_rng(seed).random((12, 60)) < 0.55
    spans = [(0, 0.3 * place, *run) for place, cells in enumerate(wet) for run in runs(cells)]
    numbers, count = label(wet)
    found = [{numbers[round(spans[n][1] / 0.3), spans[n][2]] for n in patch} for patch in patches(spans)]
    assert len(found) == count and all(len(patch) == 1 for patch in found)


def test_objects_are_reported_exported_and_not_cored(tmp_path, capsys):
    folder = maps.write(tmp_path / "drive", lambda _: maps.PATHS_M, length_m=40)
    maps.write_image(folder / "image", 1)
    here("report", folder)
    assert "Imaging found 2 objects (void 1, pipe 1), 1 of low confidence." in capsys.readouterr().out
    assert "2.40 by 0.10" in (folder / "report.html").read_text("utf-8")
    found = Assessment(read_results(folder, (24.5, 40)), [], None, None, None)
    assert [one.kind for one in found.objects] == ["pipe"] and "wet stretch" in found.sites[0].reason
    assert all(abs(found.profile.chainage_m[site.cell] - PIPE.chainage_m) > 1.5 for site in found.sites)
    here("export", folder)
    void, _ = json.loads((folder / "export/intervals_10m_objects.geojson").read_text())["features"]
    assert void["geometry"]["coordinates"] == pytest.approx([VOID.longitude, VOID.latitude], abs=1e-8)
    assert [row["depth_mm"] for row in rows(folder / "export", "intervals_10m_objects.csv")] == [
        "130.0",
        "400.0",
    ]
    assert "<name>void</name>" in (folder / "export/intervals_10m.kml").read_text("utf-8")
    with contextlib.closing(sqlite3.connect(folder / "export/intervals_10m.gpkg")) as database:
        assert database.execute("SELECT kind FROM objects").fetchall() == [("void",), ("pipe",)]

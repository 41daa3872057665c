import json
import struct
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pyogrio
import pytest

from daq.errors import UserError
from daq.office.deliverables import rows as reading
from daq.office.deliverables.overlay import read_overlay
from daq.office.deliverables.reduction import read_results
from daq.office.deliverables.writers import sheets
from processing.earth import course
from tests.daq.driving import here, rows
from tests.daq.office.deliverables.folders import position, road, write

NAME, NOTE = "=1+1 <script>alert(1)</script> & Süd", "@SUM(A1) ]]> <b>x</b>\x07"


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export") / "drive"
    marks = [{"chainage_m": 1012.0, "note": NOTE}]
    write(folder, road(wet=(1010, 1030)), (1050, 950), places_m=(-0.75, 0.75), road=NAME, marks=marks)
    (folder / "fwd.csv").write_text("chainage_m,deflection_um,device\n960,410,=FWD\n1020,800,=FWD\n")
    here("export", folder, "--overlay", folder / "fwd.csv")
    return folder / "export"


def vertices(wkb):
    """(latitude, longitude) of a point or line, flat or not."""
    kind = struct.unpack_from("<I", wkb, 1)[0]
    numbers = np.frombuffer(wkb, "<f8", offset=5 if kind & 0xFF == 1 else 9)
    return numbers.reshape(-1, 3 if kind > 2 else 2)[:, 1::-1]


def test_interval_statistics_are_those_of_the_rows(exported):
    table, scans = rows(exported, "intervals_10m.csv"), rows(exported.parent)
    assert len(table) == 11 * 2 * 2 and sum(int(row["scans"]) for row in table) == len(scans)
    for row in table[:-4]:
        own = [
            scan
            for scan in scans
            if float(row["from_m"]) <= float(scan["chainage_m"]) < float(row["to_m"])
            and (float(scan["lateral_m"]), " AB"[int(scan["layer"])])
            == (float(row["lateral_m"]), row["layer"])
        ]
        for column, name, step in (
            ("depth_mm", "depth_{}_mm", 0.06),
            ("moisture_pct", "moisture_{}_pct", 0.006),
        ):
            values = np.array([float(scan[column]) for scan in own])
            found = [float(row[name.format(one)]) for one in ("mean", "sd", "p10", "p50", "p90")]
            assert found == pytest.approx(
                [values.mean(), values.std(ddof=1), *np.percentile(values, [10, 50, 90])], abs=step
            )
        assert float(row["depth_error_mm"]) == 1.5  # not divided by the root of the count


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "kml"])
def test_gdal_opens_each_map_with_the_right_coordinates(exported, suffix):
    path = exported / f"intervals_10m.{suffix}"
    meta, _, shapes, fields = pyogrio.raw.read(path, layer=0)
    assert meta["crs"] == "EPSG:4326" and len(shapes) == (22 if suffix == "kml" else 44)
    # Driven against the chainage, so the vehicle's left is the road's right.
    expected = [position(at_m, 0.75) for at_m in (950, 955, 960)]
    assert max(course(*pair)[0] for pair in zip(vertices(shapes[0]), expected, strict=True)) < 0.01
    layer = {"geojson": None, "gpkg": "deflections", "kml": "Deflections"}[suffix]
    points = pyogrio.raw.read(path if layer else exported / "intervals_10m_deflections.geojson", layer=layer)[
        2
    ]
    assert course(vertices(points[1])[0], position(1020))[0] < 0.01
    if suffix != "kml":
        assert fields[0][0] == NAME
        assert list(fields[list(meta["fields"]).index("lateral_m")][:4]) == [-0.75, -0.75, 0.75, 0.75]


def test_users_text_stays_text(exported):
    note = NOTE.replace("\x07", " ")
    assert rows(exported, "intervals_10m.csv")[0]["road"] == "'" + NAME
    assert rows(exported, "intervals_10m_marks.csv")[0]["note"] == "'" + note
    assert (
        json.loads((exported / "intervals_10m_marks.geojson").read_bytes())["features"][0]["properties"][
            "note"
        ]
        == note
    )
    book = openpyxl.load_workbook(exported / "intervals_10m.xlsx")
    assert (book["intervals_10m"]["A2"].value, book["marks"]["B2"].value, book["about"]["B1"].value) == (
        NAME,
        note,
        NAME,
    )
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    kml = ElementTree.parse(exported / "intervals_10m.kml")
    assert {NAME, note} <= {name.text for name in kml.findall(".//{*}name")} and not kml.findall(
        ".//{*}script"
    )
    balloons = " ".join(one.text for one in kml.findall(".//{*}description"))
    assert "&lt;script&gt;" in balloons and "<script" not in balloons and "<b>" not in balloons


def test_kml_is_darker_where_it_is_wetter(exported):
    kml = ElementTree.parse(exported / "intervals_10m.kml")
    light = {
        "#" + style.get("id"): sum(bytes.fromhex(style.findtext("{*}LineStyle/{*}color")))
        for style in kml.findall(".//{*}Style")
    }
    (shown,) = [one for one in kml.findall(".//{*}Folder")[:2] if one.findtext("{*}visibility") == "1"]
    shade = {
        one.findtext("{*}name"): light[one.findtext("{*}styleUrl")] for one in shown.findall("{*}Placemark")
    }
    assert shade["1010 to 1020 m"] < shade["960 to 970 m"] - 200


def test_a_route_across_the_date_line_and_through_a_tunnel(tmp_path):
    folder = write(
        tmp_path / "drive",
        span_m=(0, 200),
        origin=(-16.8, 179.9998),
        gnss=lambda x: np.where(abs(x - 150) < 25, np.nan, x),
    )
    here("export", folder, "--format", "gpkg,csv")
    for row in rows(folder / "export", "intervals_10m.csv"):
        middle_m = float(row["from_m"]) + 5
        if abs(middle_m - 150) < 20:
            assert row["latitude"] == ""
        elif abs(middle_m - 150) > 30:
            assert (
                course(
                    (float(row["latitude"]), float(row["longitude"])),
                    position(middle_m, 0, (-16.8, 179.9998)),
                )[0]
                < 0.01
            )
    assert sum(shape is None for shape in pyogrio.raw.read(folder / "export/intervals_10m.gpkg")[2]) == 8


def test_blocks_reversing_and_a_shifting_numbering_change_nothing(tmp_path, monkeypatch):
    def sealed(x, right_m):
        return [(np.where(x % 7 < 3, 15.0, np.nan), np.full(len(x), 4.5)), *road()(x, right_m)]

    folder = write(tmp_path / "drive", sealed, (0, 90), lambda x: np.where(x < 60, x, 120 - x), gnss=None)
    with (folder / "layers.csv").open("a") as file:
        file.write("30.1,0.000,1,12")  # a run that is going
    here("export", folder, "--format", "csv", "--out", tmp_path / "whole")
    monkeypatch.setattr(reading, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(sheets, "SHEET_ROWS", 10)
    here("export", folder)
    table = rows(folder / "export", "intervals_10m.csv")
    assert table == rows(tmp_path / "whole", "intervals_10m.csv")
    for row in table:
        assert float(row["permittivity_mean"]) == pytest.approx(
            {"A": 4.5, "B": 5.2, "C": 8}[row["layer"]], abs=0.5
        )
    assert sum(int(row["scans"]) for row in table) == len(rows(folder)) - 1
    book = openpyxl.load_workbook(folder / "export/intervals_10m.xlsx")
    assert sum(sheet.max_row - 1 for sheet in book.worksheets[:-1]) == len(table) > 10
    assert sorted(path.suffix for path in (folder / "export").iterdir()) == [".csv", ".xlsx"]


@pytest.mark.parametrize(
    "text",
    [
        "chainage_m,deflection_um\n960.5,410\n1020,800\n1030,\n4000,1\n",
        "FWD, June\n\nD0 (µm);Chainage (km)\n410,0;0,9605\n800,0;1,02\n;1,03\n1;4\n",
        "Lat,Lon,D0 "
        "um,chainage_m\n{0[0]},{0[1]},410,5\n{1[0]},{1[1]},800,6\n{1[0]},{1[1]},,7\n{2[0]},{2[1]},1,1000\n",
    ],
)
def test_an_overlay_is_placed_by_chainage_or_position(exported, tmp_path, text):
    (tmp_path / "tsd.csv").write_text(
        text.format(position(960.5, 3), position(1020, -2), position(1000, 80)), "utf-8"
    )
    overlay = read_overlay(tmp_path / "tsd.csv", read_results(exported.parent))
    assert overlay.chainage_m == pytest.approx([960.5, 1020], abs=0.01)
    assert (overlay.deflection.tolist(), overlay.unit, len(overlay.warnings)) == ([410, 800], "µm", 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chainage_m,roughness\n960,2\n", "no column deflection_um"),
        ("station,d0\n960,2\n", "places no reading"),
        ("chainage_m,d0\n0.96,2\n", "check the chainage's unit"),
        ("chainage_m,d0\n960,soft\n", "line 2"),
    ],
)
def test_a_bad_overlay_is_refused(exported, tmp_path, text, message):
    (tmp_path / "tsd.csv").write_text(text)
    with pytest.raises(UserError, match=message):
        read_overlay(tmp_path / "tsd.csv", read_results(exported.parent))

"""Results that a user has opened, sorted and saved, and tables that Excel and maps must show rightly."""

import codecs
import csv
import json
import random
import shutil

import numpy as np
import pyogrio
import pytest

from daq import UserError
from daq.console.desk.layers import Table
from daq.office.deliverables.reduction import read_results
from daq.storage.results import resaved
from tests.daq.driving import here, rows
from tests.daq.office.deliverables.folders import write

ORDERS = {
    "as it was": None,
    "rising": lambda row: float(row["chainage_m"]),
    "falling": lambda row: -float(row["chainage_m"]),
    "by layer": lambda row: row["layer"],
    "by place": lambda row: row["lateral_m"],
    "by depth": lambda row: float(row["depth_mm"]),
}


@pytest.fixture(scope="module", params=["increasing", "decreasing"])
def drive(request, tmp_path_factory):
    span_m = (1000, 1030)[:: 1 if request.param == "increasing" else -1]
    folder = tmp_path_factory.mktemp("resaved") / "drive"
    return write(
        folder, span_m=span_m, places_m=(-0.75, 0.75), flags="void_x;clipped", direction=request.param
    )


def save(drive, folder, order=None, delimiter=",", ending="\n", encoding="utf-8", chance=None):
    table = sorted(rows(drive), key=order) if order else rows(drive)
    names = list(table[0])
    if chance:
        names = chance.sample([*names, "my notes"], len(names) + 1)
        table.append({"chainage_m": "Average", "depth_mm": "230"})
    if delimiter == ";":
        table = [{name: cell.replace(".", ",") for name, cell in row.items()} for row in table]
    with (shutil.copytree(drive, folder) / "layers.csv").open("w", newline="", encoding=encoding) as file:
        writer = csv.DictWriter(file, names, delimiter=delimiter, lineterminator=ending)
        writer.writeheader()
        writer.writerows(table)
    return folder


def shown(folder):
    results, edges_m = read_results(folder), np.arange(999, 1032.0)
    scans = Table(folder / "layers.csv").index.last_in(edges_m[:-1], edges_m[1:])
    return results.profile.cells.tobytes(), results.profile.direction, results.flags, scans


@pytest.mark.parametrize("order", ORDERS)
def test_sorted_and_saved_results_read_as_they_were(drive, tmp_path, monkeypatch, order):
    chance, wanted = random.Random(order), shown(drive)
    for number, form in enumerate([(), (";", "\r\n", "utf-8-sig", chance), ("\t", "\r", "utf-16", chance)]):
        assert shown(save(drive, tmp_path / str(number), ORDERS[order], *form)) == wanted
    monkeypatch.setattr(resaved, "_WINDOW_BYTES", 1000)  # as if it were too long to look at whole
    assert shown(tmp_path / "0") == wanted


def test_a_table_as_it_was_written_is_read_in_place(drive, monkeypatch):
    monkeypatch.delattr(resaved, "read_sheet")
    assert read_results(drive).rows == 500


def test_tracks_give_the_direction_where_the_summary_does_not(tmp_path):
    drive = write(tmp_path / "drive", span_m=(0, 30))
    (drive / "tracks.csv").write_text(
        "chainage_m,lateral_m,layer,time_ns\n0.0000,0.000,1,2\n9.0000,0.000,1,2\n"
    )
    assert read_results(save(drive, tmp_path / "sorted", ORDERS["falling"])).profile.direction == 1


def test_decimal_points_that_became_thousands_are_refused(tmp_path):
    (tmp_path / "layers.csv").write_text("chainage_m;lateral_m;depth_mm;latitude\n0;0;112;-2.746.999.813\n")
    with pytest.raises(UserError, match="line 2 has a latitude of -2746999813"):
        read_results(tmp_path)


def test_cores_off_the_drive_are_not_counted(drive, tmp_path, capsys):
    (tmp_path / "a.csv").write_text("chainage_m,lateral_m,layer,depth_mm\n1010,0.75,1,130\n93,0.75,1,130\n")
    here("report", drive, "--cores", tmp_path / "a.csv", "--out", tmp_path / "a.html")
    said = capsys.readouterr().out
    assert "1 of 1 cored" in said and "Not counted: 1" in said


def test_a_table_beyond_ascii_gets_a_copy_for_excel(tmp_path):
    for road, copies in (("Straße 道路", 1), ("A1", 0)):
        drive = write(tmp_path / road, span_m=(0, 20), road=road)
        here("export", drive, "--format", "csv", "--out", tmp_path, "--overwrite")
        assert rows(tmp_path, "intervals_10m.csv")[0]["road"] == road
        marked = codecs.BOM_UTF8 + (tmp_path / "intervals_10m.csv").read_bytes()
        assert [path.read_bytes() for path in tmp_path.glob("*.excel.csv")] == [marked] * copies


def test_no_line_goes_round_the_world(tmp_path):
    here("export", write(tmp_path / "drive", span_m=(0, 40), origin=(-16.8, 179.9999)), "--out", tmp_path)
    shapes = [
        one["geometry"] for one in json.loads((tmp_path / "intervals_10m.geojson").read_bytes())["features"]
    ]
    west, east = next(shape["coordinates"] for shape in shapes if shape["type"] == "MultiLineString")
    assert (west[-1][0], east[0][0]) == (180, -180) and west[-2][1] < west[-1][1] == east[0][1] < east[1][1]
    bounds = pyogrio.read_bounds(tmp_path / "intervals_10m.gpkg")[1]
    assert (bounds[2] - bounds[0]).max() < 1e-3

"""`underlane image` on arrays of several offsets, and other programs' view of what it writes."""

import json

import numpy as np
import pytest
import rasterio
import xarray

from daq.storage.image.objects import read_objects
from daq.storage.image.volume import open_volume
from processing import earth
from simulators import Route, Vehicle
from tests.daq.driving import here, rows
from tests.daq.office.image.surveys import positions, simulated

BEND = Route(bend_deg=45, bend_length_m=40, latitude=60)  # down to 8 m in radius
VOID = {"centre_m": 1.5, "lateral_m": -0.3, "depth_mm": 200}
PIPE = {"centre_m": 3, "depth_mm": 250, "angle_deg": 70}
MAIN = {"centre_m": 7.5, "lateral_m": 0.2, "depth_mm": 260, "angle_deg": 0, "length_m": 5}


@pytest.fixture(scope="module")
def gathers():
    arrays = simulated(176, voids=[VOID], pipes=[PIPE, MAIN])
    return arrays | positions(BEND, arrays["chainage_m"])


def imaged(folder, arrays, *options, code=0):
    np.savez(folder / "drive.npz", **arrays)
    here("image", folder / "drive.npz", "--out", folder / "image", *options, code=code)
    return folder / "image"


def scans_of(gathers, kept):
    by_scan = ("traces", "chainage_m", "latitude", "longitude", "heading_deg")
    return gathers | {name: gathers[name][kept] for name in by_scan}


@pytest.fixture(scope="module")
def image(gathers, tmp_path_factory):
    return imaged(tmp_path_factory.mktemp("bend"), gathers)


def off_m(latitude, longitude, truth):
    true = Vehicle(BEND, paced=False).place(truth["centre_m"], truth.get("lateral_m", 0))
    return earth.course((latitude, longitude), true[:2])[0]


def test_objects_across_and_along_the_road_are_placed_and_named(image):
    void, pipe, main = found = read_objects(image / "objects.csv")
    assert [one.kind for one in found] == ["void", "pipe", "pipe"]
    for one, truth, within_m in zip(found, (VOID, PIPE, MAIN), (0.05, 0.08, 0.6), strict=True):
        assert one.depth_mm == pytest.approx(truth["depth_mm"], abs=15)
        assert one.lateral_m == pytest.approx(truth.get("lateral_m", 0), abs=0.06)
        assert off_m(one.latitude, one.longitude, truth) < within_m
    assert (void.length_m, void.width_m) == pytest.approx((0.3, 0.3), abs=0.08)
    assert pipe.angle_deg == pytest.approx(70, abs=4) and pipe.flags == ("at_edge",)
    assert main.length_m == pytest.approx(5, abs=1) and abs(np.sin(np.radians(main.angle_deg))) < 0.05


def test_gdal_places_a_slice_on_a_bend(image):
    (path,) = image.glob("geotiff/depth_0200-0250mm/*.tif")
    with rasterio.open(path) as raster:
        values = np.nan_to_num(raster.read(1))
        assert raster.crs.to_epsg() == 4326
        longitude, latitude = np.array(raster.xy(*np.nonzero(values > 0.6 * values.max())))
    away_m = np.array([off_m(*place, VOID) for place in zip(latitude, longitude, strict=True)])
    assert off_m(latitude[away_m < 0.6].mean(), longitude[away_m < 0.6].mean(), VOID) < 0.05


def test_the_map_of_thickness_covers_the_lane_and_no_more(image):
    (path,) = image.glob("geotiff/layer_1_thickness_mm/*.tif")
    places = [Vehicle(BEND, paced=False).place(0.3, right_m)[1::-1] for right_m in (-0.4, 0.4, 0.8)]
    with rasterio.open(path) as raster:
        left, right, beside = np.ravel(list(raster.sample(places)))
    assert (left, right) == pytest.approx((150, 150), abs=5) and np.isnan(beside)


def test_xarray_reads_the_interfaces_at_their_depths_and_strengths(image):
    with xarray.open_dataset(image / "volume.nc") as volume:
        bare = volume.sel(chainage=slice(0.2, 0.8), lateral=slice(-0.4, 0.4)).mean(["chainage", "lateral"])
        for top_m, depth_m, above, below in ((0.1, 0.15, 5, 8), (0.3, 0.37, 8, 15)):
            echo = bare.reflection.sel(depth=slice(top_m, top_m + 0.15))
            assert echo.idxmin() == pytest.approx(depth_m, abs=0.011)
            assert echo.min() == pytest.approx(
                (above**0.5 - below**0.5) / (above**0.5 + below**0.5), rel=0.25
            )
        assert bare.bottom_mm[:2].values == pytest.approx([150, 370], abs=5)


def test_falling_chainage_a_gap_a_reversal_and_a_dead_channel(gathers, tmp_path):
    kept = [*range(8), *range(13, 42), 40, 39, *range(42, 70)]
    arrays = scans_of(gathers, kept)
    arrays["chainage_m"] = 500 - arrays["chainage_m"]
    arrays["traces"][:, 11] = 0
    out = imaged(tmp_path, arrays, "--from", 500, "--to", 496.3)
    found = [(one.kind, one.chainage_m) for one in read_objects(out / "objects.csv")]
    assert found == [("pipe", pytest.approx(497, abs=0.06)), ("void", pytest.approx(498.5, abs=0.06))]
    gap, reversal = json.loads((out / "image.json").read_text())["warnings"]
    assert "0.30 m had no scan" in gap and "after 499.22" in gap
    assert "2 scans" in reversal and "497.60" in reversal
    with open_volume(out / "volume.nc") as volume:
        chainage_m, plan = volume.depth_slice(0.2, 0, 1000)
    assert chainage_m[np.isnan(plan).all(axis=0)] == pytest.approx(499.28 + 0.06 * np.arange(5))


def test_an_earlier_image_is_kept_unless_asked_and_when_the_new_one_fails(gathers, image, capsys):
    before, drive = (image / "volume.nc").read_bytes(), image.parent / "drive.npz"
    here("image", drive, "--out", image, code=2)
    assert "--overwrite" in capsys.readouterr().err
    np.savez(blank := drive.with_name("blank.npz"), **gathers | {"traces": 0 * gathers["traces"]})
    here("image", blank, "--out", image, "--overwrite", "--to", 1, code=2)
    assert "no scan with a signal" in capsys.readouterr().err
    assert (image / "volume.nc").read_bytes() == before and not list(image.glob(".*"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--to", 0.2], "an image needs 8 or more"),
        (["--spacing-m", 1], "1 m apart"),
        (["--depth-mm", 9000], "give 100 to 4000"),
        (["--from", "nan"], "must be numbers"),
        (["--permittivity", 6], "are for one offset"),
        (["--zigzag"], "are for several files"),
    ],
)
def test_a_mistake_is_named(gathers, tmp_path, capsys, options, words):
    assert not imaged(tmp_path, scans_of(gathers, slice(10)), *options, code=2).exists()
    assert words in capsys.readouterr().err


def test_a_void_and_a_pipe_from_finite_differences_are_found_and_named(shared, tmp_path):
    here("image", shared / "harder/stony-objects.npz", "--out", tmp_path)
    found, truth = (
        read_objects(tmp_path / "objects.csv"),
        rows(shared / "harder", "stony-objects.objects.csv"),
    )
    assert [one.kind for one in found] == [row["kind"] for row in truth]
    for name, within in (("chainage_m", 0.05), ("lateral_m", 0.12), ("depth_mm", 15)):
        wanted = [float(row[name]) for row in truth]
        assert [getattr(one, name) for one in found] == pytest.approx(wanted, abs=within)

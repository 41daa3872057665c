"""Reading an image's folder. The sample is of version 1, from a swath over one point."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from daq.errors import UserError
from daq.storage.image import volume as volumes
from daq.storage.image.objects import read_objects, write_objects
from daq.storage.image.volume import open_volume

SAMPLE = Path(__file__).parents[1] / "samples/image-1"


def test_version_1_opens_and_its_sections_cross_at_its_object(tmp_path):
    (found,) = read_objects(SAMPLE / "objects.csv")
    write_objects(tmp_path / "objects.csv", [found])
    assert (tmp_path / "objects.csv").read_bytes() == (SAMPLE / "objects.csv").read_bytes()
    with open_volume(SAMPLE / "volume.nc") as volume:
        chainage_m, plan = volume.depth_slice(found.depth_mm / 1e3, -np.inf, np.inf)
        column, cell = np.unravel_index(plan.argmax(), plan.shape)
        place_m = chainage_m[cell], volume.lateral_m[column]
        assert place_m == pytest.approx((found.chainage_m, found.lateral_m), abs=0.02)
        along = volume.along(place_m[1], -np.inf, np.inf).values
        assert np.array_equal(along[:, cell], volume.across(place_m[0])[:, column])
        assert np.isnan(volume.across(9)).all() and volume.depth_slice(0.1, 9, 10).values.shape[1] == 0


@pytest.mark.parametrize("seed", range(10))
def test_a_bin_keeps_its_strongest_cell_however_it_is_read(monkeypatch, seed):
    random = np.random.default_rng(seed)
    (from_m, to_m), bins = np.sort(random.uniform(-0.1, 0.7, 2)), int(random.integers(1, 12))
    with open_volume(SAMPLE / "volume.nc") as volume:
        cells = volume.along(0.1, from_m, to_m)
        monkeypatch.setattr(volumes, "PIECE", int(random.integers(1, 9)))
        chainage_m, values = volume.along(0.1, from_m, to_m, bins)
    assert len(chainage_m) <= bins
    for n, own in enumerate(values.T):
        within = np.abs(cells.chainage_m[:, None] - chainage_m).argmin(axis=1) == n
        assert np.array_equal(np.abs(own), np.abs(cells.values[:, within]).max(axis=1))


def test_a_damaged_or_later_volume_is_refused(tmp_path):
    path = Path(shutil.copy(SAMPLE / "volume.nc", tmp_path))
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = 2
    with pytest.raises(UserError, match="later Underlane"), open_volume(path):
        pass
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(UserError, match="damaged"), open_volume(path):
        pass


def test_objects_that_a_spreadsheet_saved_are_read_and_bad_ones_refused(tmp_path):
    path, header = tmp_path / "objects.csv", "Kind;Chainage_m;lateral_m;depth_mm;confidence\r\n"
    path.write_text(header + "Pipe;12,5;-0,25;300;high\r\nvoid;3,5;0;80;low\r\n", "utf-8-sig", newline="")
    assert [(one.kind, one.chainage_m) for one in read_objects(path)] == [("void", 3.5), ("pipe", 12.5)]
    for row, words in (
        ("cable;1;0;300;high", "line 2: kind is 'cable'"),
        ("pipe;1;0;;high", "depth_mm is empty"),
    ):
        path.write_text(header + row, newline="")
        with pytest.raises(UserError, match=words):
            read_objects(path)

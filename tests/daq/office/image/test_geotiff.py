"""A whole sheet of road, most of whose tiles are empty, as GDAL reads it."""

import numpy as np
import pytest
import rasterio

from daq.office.image.geotiff import Raster
from simulators import Route, Vehicle


@pytest.mark.parametrize("heading_deg", [40, 130, 270])
def test_each_pixel_holds_the_voxel_that_lies_there(tmp_path, heading_deg):
    vehicle = Vehicle(Route(heading_deg=heading_deg, bend_deg=40, bend_length_m=60), paced=False)
    chainage_m, lateral_m = 0.06 * np.arange(500), 0.05 * np.arange(-10, 11)
    raster = Raster(np.array([vehicle.place(at_m) for at_m in chainage_m]), lateral_m, 0.06)
    wanted_m = np.random.default_rng(0).uniform([0, -0.5], [29.9, 0.5], (30, 2))
    places = [vehicle.place(*point_m)[1::-1] for point_m in [*wanted_m, (15, 5)]]
    for values, true_m in zip(np.meshgrid(chainage_m, lateral_m), wanted_m.T, strict=True):
        raster.write(tmp_path / "map.tif", values)
        with rasterio.open(tmp_path / "map.tif") as file:
            *found_m, beside = np.ravel(list(file.sample(places)))
        assert found_m == pytest.approx(true_m, abs=0.07) and np.isnan(beside)

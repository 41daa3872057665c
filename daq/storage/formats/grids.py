"""Fixes on a map's grid, as latitudes and longitudes."""

from dataclasses import replace

import numpy as np

from daq.errors import UserError, needs
from daq.storage.formats.fixes import Fixes


def on_wgs84(fixes: Fixes, epsg: int | None) -> Fixes:
    """`fixes` are eastings and northings. Where the grid is unknown they stay so, and give only distances."""

    def unplaced(why: object) -> Fixes:
        return replace(fixes, warnings=[*fixes.warnings, f"{fixes.source} gives no latitudes: {why}"])

    if epsg is None:
        return unplaced("it does not name its grid")
    try:
        needs("formats", "pyproj")
    except UserError as error:
        return unplaced(error)
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(epsg, 4326, always_xy=True)
    except pyproj.exceptions.ProjError:
        return unplaced(f"EPSG {epsg} is no known grid")
    longitude, latitude = transformer.transform(*fixes.point.T.tolist())
    degrees = np.column_stack([latitude, longitude])
    degrees[~(fixes.point.any(axis=1) & np.isfinite(degrees).all(axis=1))] = np.nan  # 0, 0 is "no fix"
    return replace(fixes, point=degrees, on_grid=False)

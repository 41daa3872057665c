"""Results of a lane with a joint along it, made from the known road with no radar in between."""

import netCDF4
import numpy as np

from daq.storage.image.objects import write_objects
from daq.storage.results import folder as names
from daq.storage.results.tables import Tables
from processing import ChainSettings
from processing.survey.buried import Buried
from processing.survey.moisture import add_moisture, apply_relation
from processing.survey.naming import Namer
from processing.survey.results import LAYER, SUBGRADE, ScanResult, blank
from processing.survey.scan import Stamp
from tests.daq.office.deliverables.folders import HEADING_DEG, position, smooth

MAP_M = np.round(np.arange(-7, 8) * 0.15, 2)
PATHS_M = np.array([-0.75, 0.75])
JOINT_M = 0.2  # the widening is to the right of this
WET_M, WET_ACROSS_M = (20, 30), (-0.9, -0.3)
ROCK = "=Rock <b>道</b> $x_$"
CONSTRUCTION = f"""left_m,right_m,material,depth_mm,relation
,{JOINT_M},asphalt,120,
,{JOINT_M},{ROCK},350,baran
{JOINT_M},,asphalt,60,
{JOINT_M},,gravel,240,
{JOINT_M},,subbase,420,
,,clay,,
"""


def road(at_m, lateral_m, relief_mm, wet):
    """Each layer's depth and permittivity."""
    if lateral_m > JOINT_M:
        return np.array([65, 230, 430]) + relief_mm, [5.0, 7.0, 11.0]
    inside = WET_M[0] <= at_m < WET_M[1] and WET_ACROSS_M[0] <= lateral_m <= WET_ACROSS_M[1]
    return np.array([130, 330]) + relief_mm, [5.2, 8.0 + 3 * (wet and inside)]


def results(places_at, wet=True, length_m=60, way=1):
    """`places_at(along_m)` gives a scan's places. Driven the other way, chainage is counted from the end."""
    along_m, chance = np.arange(0.125, length_m, 0.25)[::way], np.random.default_rng(int(wet))
    for number, (at_m, relief_mm) in enumerate(zip(along_m, 7 * smooth(1, along_m, 2), strict=True)):
        layers, subgrade = [], blank(SUBGRADE, (len(places_m := places_at(at_m)),))
        for lateral_m in places_m:
            depth_mm, permittivity = road(at_m, way * lateral_m, relief_mm, wet)
            rows = blank(LAYER, (len(depth_mm),))
            rows["lateral_m"], rows["layer"] = lateral_m, np.arange(len(rows)) + 1
            rows["depth_mm"] = depth_mm + chance.normal(0, 1, len(rows))
            rows["thickness_mm"] = np.diff(rows["depth_mm"], prepend=0)
            rows["permittivity"] = permittivity + chance.normal(0, 0.05, len(rows))
            rows["depth_sd_mm"], rows["permittivity_sd"], rows["time_ns"] = 1.5, 0.1, 2 + depth_mm / 55
            layers.append(rows)
        subgrade["lateral_m"], subgrade["depth_mm"] = places_m, [rows["depth_mm"][-1] for rows in layers]
        subgrade["permittivity"], subgrade["permittivity_sd"] = 16, 0.5
        joined, moisture = np.concatenate(layers)[None], ChainSettings().moisture
        add_moisture(joined, moisture)
        apply_relation(subgrade, moisture.subgrade)
        heading_deg = HEADING_DEG + 180 * (way < 0)
        stamp = Stamp(number, 0.125 + 0.25 * number, 0.0, *map(float, position(at_m)), heading_deg)
        yield ScanResult(stamp, joined[0], subgrade)


def write(folder, places_at=lambda _: MAP_M, construction=None, **options):
    settings = ChainSettings(construction=construction) if construction else ChainSettings()
    folder.mkdir()
    tables = Tables(folder, settings.moisture, settings.construction)
    tables.write(Namer(settings.construction, settings.moisture).named(list(results(places_at, **options))))
    tables.close()
    names.write_summary(folder, {"ended": "finished", "settings": settings.model_dump(mode="json")})
    return folder


def at_a_joint(at_m):
    """The wheel paths, but for 10 m of map."""
    return MAP_M if 40 <= at_m < 50 else PATHS_M


def construction_file(folder):
    (folder / "construction.csv").write_text(CONSTRUCTION, "utf-8")
    return folder / "construction.csv"


# A void, and a pipe that crosses the lane askew.
VOID = Buried("void", 12.0, -0.5, 130, 0.6, 0.4, 0, 0.2, 20, "high", (), *map(float, position(12.0, -0.5)))
PIPE = Buried("pipe", 25.0, 0.0, 400, 2.4, 0.1, 60, 0.1, 15, "low", ("at_edge",), *map(float, position(25.0)))


def write_image(folder, length_m=60):
    """A volume in which the void alone scatters, over a flat reflector at 300 mm; and both objects."""
    folder.mkdir()
    write_objects(folder / "objects.csv", [VOID, PIPE])
    axes = {"depth": np.arange(61) * 0.01, "lateral": np.arange(-22, 23) * 0.05}
    axes["chainage"] = np.arange(0, length_m, 0.1)
    depth_m, lateral_m, chainage_m = np.meshgrid(*axes.values(), indexing="ij", sparse=True)
    void = (abs(depth_m - 0.13) < 0.025) & (abs(lateral_m + 0.5) < 0.21) & (abs(chainage_m - 12) < 0.31)
    images = {"scatter": 10 + 1000 * void, "reflection": 1000 * void - 500 * (abs(depth_m - 0.3) < 0.025)}
    with netCDF4.Dataset(folder / "volume.nc", "w") as file:
        file.setncatts({"format_version": 1, "step_m": 0.1})
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
        for name, values in zip(("latitude", "longitude"), position(axes["chainage"]), strict=True):
            file.createVariable(name, "f8", ("chainage",))[:] = values
        for name, counts in images.items():
            file.createVariable(name, "i2", tuple(axes))[:] = counts
    return folder

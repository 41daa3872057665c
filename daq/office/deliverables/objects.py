"""The objects that `underlane image` found along a drive."""

import numpy as np

from daq.office.deliverables.reduction import Results
from daq.office.deliverables.writers.table import Table, point_table
from daq.storage.image.folder import OBJECTS, image_of
from daq.storage.image.objects import DECIMALS, read_objects
from processing.survey.buried import Buried

_SIZES = ("lateral_m", "depth_mm", "length_m", "width_m", "angle_deg", "echo", "clutter_ratio")


def objects_along(results: Results) -> list[Buried] | None:
    """Those that reach the results' stretch of road. None if the drive has not been imaged."""
    if (path := image_of(results.folder, OBJECTS)) is None:
        return None
    profile = results.profile
    return [
        one
        for one in read_objects(path)
        if (along_m := outline_m(one, profile.direction)[:, 0]).max() >= profile.start_m
        and along_m.min() <= profile.end_m
    ]


def outline_m(one: Buried, direction: int) -> np.ndarray:
    """[corner, (chainage, lateral)]. `direction` is 1 if chainage rose as the vehicle drove, or else -1."""
    length_m, width_m, angle = np.nan_to_num([one.length_m, one.width_m, np.radians(one.angle_deg)])
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) * [direction, 1]
    corners_m = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]]) * [length_m / 2, width_m / 2]
    return corners_m @ axes + [one.chainage_m, one.lateral_m]


def object_table(objects: list[Buried]) -> Table:
    def column(name: str, kind: type = float) -> np.ndarray:
        return np.array([getattr(one, name) for one in objects], kind)

    columns = {"chainage_m": column("chainage_m"), "kind": column("kind", object)}
    columns |= {name: column(name) for name in _SIZES} | {"confidence": column("confidence", object)}
    columns["flags"] = np.array([";".join(one.flags) for one in objects], object)
    table = point_table("objects", columns, np.column_stack([column("latitude"), column("longitude")]))
    table.decimals.update(DECIMALS)
    return table

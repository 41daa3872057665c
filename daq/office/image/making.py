"""Makes an image: the volume and its objects in one pass along the road, then the slices from the volume."""

import gc
import os
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from daq.errors import UserError
from daq.office.image.slices import sheets, write_sheet
from daq.office.image.sources import Source
from daq.storage.image import folder as names
from daq.storage.image.objects import write_objects
from daq.storage.image.volume import open_volume
from daq.storage.image.writer import VolumeWriter
from daq.storage.results.folder import write_json
from processing.imaging.array import ArrayImager
from processing.imaging.objects import Detector
from processing.survey.buried import Buried

Progress = Callable[[str, int, int], None]  # the stage, how much of it is done, and of how much


def make_image(
    source: Source, out: Path, progress: Progress = lambda *_: None
) -> tuple[dict[str, Any], list[Buried]]:
    """The summary and the objects. An earlier image stays as it is until the new volume is whole."""
    out.mkdir(parents=True, exist_ok=True)
    partial = out / f".{names.VOLUME}.{os.getpid()}.part"
    try:
        with threadpool_limits(1):  # as in the chain, so that the result does not depend on the load
            objects, cells, assumed = _write_volume(source, partial, progress)
        if not cells:
            raise UserError(
                f"{source.title} holds no scan with a signal there; `underlane info` shows what it holds"
            )
        (out / names.SUMMARY).unlink(missing_ok=True)
        names.remove_slices(out)
        partial.replace(out / names.VOLUME)
    finally:
        partial.unlink(missing_ok=True)
    write_objects(out / names.OBJECTS, objects)
    with open_volume(out / names.VOLUME) as volume:
        spans_m, placed = sheets(volume), 0
        for done, span_m in enumerate(spans_m):
            progress("Slices", done, len(spans_m))
            placed += write_sheet(volume, span_m, objects, source.title, out)
            gc.collect()  # a figure is a web of cycles that holds its pixels, and they would pile up
        ends_m, chainage_m = list(volume.range_m), np.sort(volume.chainage_m)

    grid, binner, warnings = source.imager.grid, source.imager.binner, list(source.warnings())
    step_m = abs(grid.step_m)
    if len(gaps := np.flatnonzero(np.diff(chainage_m) > 1.5 * step_m)):
        empty_m = (np.diff(chainage_m)[gaps] - step_m).sum()
        after = ", ".join(f"{at_m:.2f}" for at_m in chainage_m[gaps[:5]]) + " and others" * (len(gaps) > 5)
        warnings.append(
            f"{empty_m:.2f} m had no scan with a signal, after {after} m; the slices are grey there"
        )
    if binner.repeated:
        where = f"the first at {binner.repeated_from_m:.2f} m"
        warnings.append(f"{binner.repeated} scans of road that was already passed are left out, {where}")
    if assumed and isinstance(source.imager, ArrayImager):
        warnings.append(
            f"no layers were measured under {assumed * step_m:.1f} m, so depths there rest on assumed "
            f"velocities; `measured` in {names.VOLUME} says where"
        )
    summary = {
        "format_version": names.VERSION,
        "version": metadata.version("underlane"),
        "chainage_range_m": ends_m,
        "lateral_range_m": grid.lateral_m[[0, -1]].tolist(),
        "depth_mm": round(1e3 * float(grid.depth_m[-1])),
        "voxel_m": dict(zip(("down", "across", "along"), (round(m, 6) for m in grid.voxel_m), strict=True)),
        "objects": len(objects),
        "sheets": len(spans_m),
        "sheets_with_positions": placed,
        "warnings": warnings,
        **source.facts,
    }
    write_json(out / names.SUMMARY, summary)
    return summary, objects


def _write_volume(source: Source, path: Path, progress: Progress) -> tuple[list[Buried], int, int]:
    """The objects, the number of cells, and how many of those rest on assumed velocities."""
    imager, assumed = source.imager, 0
    detector = Detector(imager.grid, calibrated=isinstance(imager, ArrayImager))
    writer = VolumeWriter(path, imager.grid, imager.layers)
    try:
        cells = 1 + round(source.length_m / abs(imager.grid.step_m))
        progress("Migrating", 0, cells)
        for slab in detector.search(source.slabs):
            writer.add(slab)
            assumed += 0 if slab.measured else int(slab.scanned.sum())
            progress("Migrating", min((slab.number + 1) * imager.grid.block, cells), cells)
    finally:
        writer.close()
    return detector.finish(), writer.cells, assumed

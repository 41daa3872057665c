"""The files of an image's folder."""

import shutil
from pathlib import Path

from daq.errors import UserError

VOLUME, OBJECTS, SUMMARY, PICTURES, MAPS = "volume.nc", "objects.csv", "image.json", "slices", "geotiff"
VERSION = 1  # of each
BESIDE_RESULTS = "image"


def check(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file; give --out a folder")
    if not overwrite and any((folder / name).exists() for name in (VOLUME, OBJECTS, SUMMARY, PICTURES, MAPS)):
        raise UserError(f"{folder} holds an earlier image; choose another --out, or add --overwrite")


def remove_slices(folder: Path) -> None:
    """Those of an earlier image, and nothing that a user put beside them."""
    for pattern in (f"{PICTURES}/depths_*m.png", f"{PICTURES}/layers_*m.png", f"{MAPS}/*/*_*m.tif"):
        for path in folder.glob(pattern):
            path.unlink()
    for path in (*folder.glob(f"{MAPS}/*"), folder / MAPS):
        if path.is_dir() and not any(path.iterdir()):
            shutil.rmtree(path)


def image_of(results: Path, name: str) -> Path | None:
    """That file of the image that goes with a results folder: in its `image` folder, or in itself."""
    return next((path for path in (results / BESIDE_RESULTS / name, results / name) if path.is_file()), None)

"""Antenna calibrations on disk, and the cores they are made from."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from daq.configuration.loader import Settings
from daq.errors import UserError
from daq.storage.archive import Archive, replacing
from daq.storage.survey import Arrays


class CoreRow(Settings):
    chainage_m: float
    lateral_m: float = Field(ge=-10, le=10)
    layer: int = Field(ge=1, le=8)
    depth_mm: float = Field(ge=5, le=3000)


def read_calibration(path: Path) -> Arrays:
    from processing import Calibration

    if not path.is_file():
        raise UserError(f"{path} is no file; name one that `underlane calibrate` wrote")
    archive = Archive(path)
    if "traces" in archive.names:
        raise UserError(f"{path} is a gather file; make a calibration from it with `underlane calibrate`")
    arrays = {name: archive.read(name) for name in archive.names}
    try:
        Calibration.from_arrays(arrays)
    except (KeyError, TypeError, ValueError) as error:
        raise UserError(f"{path} is not a calibration that `underlane calibrate` wrote: {error}") from None
    return arrays


def described(calibration: Arrays | None) -> dict[str, Any]:
    """What a summary says of the calibration: enough to tell whether two drives had the same one."""
    if calibration is None:
        return {"calibrated": False, "calibration_id": None}
    content = b"".join(np.asarray(calibration[name]).tobytes() for name in sorted(calibration))
    return {"calibrated": True, "calibration_id": hashlib.sha256(content).hexdigest()[:16]}


def write_calibration(path: Path, arrays: Arrays) -> None:
    with replacing(path) as file:
        np.savez(file, allow_pickle=False, **arrays)

"""Writes volume.nc, a slab at a time."""

from importlib import metadata
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from daq.storage.image.folder import VERSION
from daq.storage.image.volume import EMPTY, IMAGES, MAPS, STEP, TRACK
from processing.imaging.blocks import DEPTH, MOISTURE, PERMITTIVITY
from processing.imaging.grid import Grid
from processing.imaging.slabs import Slab
from processing.profiles.profile import DOUBTFUL, UNSOUND

CHUNK = 64  # cells


class VolumeWriter:
    def __init__(self, path: Path, grid: Grid, layers: int) -> None:
        self._grid, self._layers, self.cells = grid, layers, 0
        self._held: list[dict[str, np.ndarray]] = []
        self._file = file = netCDF4.Dataset(path, "w")
        source = f"Underlane {metadata.version('underlane')}"
        file.setncatts(
            {"Conventions": "CF-1.8", "source": source, "format_version": VERSION, "step_m": grid.step_m}
        )
        for name, values, words in (
            ("depth", grid.depth_m, "depth below the surface"),
            ("lateral", grid.lateral_m, "distance to the right"),
            ("chainage", None, "distance along the road"),
        ):
            file.createDimension(name, None if values is None else len(values))
            axis = file.createVariable(name, "f8", (name,))
            axis.setncatts({"units": "m", "long_name": words})
            if values is not None:
                axis[:] = values
        file["depth"].positive = "down"
        for name, words in IMAGES.items():
            self._add(name, "i2", ("depth", "lateral"), "1", words, fill_value=EMPTY).scale_factor = STEP
        if layers:
            file.createDimension("layer", layers)
            file.createVariable("layer", "i4", ("layer",))[:] = np.arange(1, layers + 1)
            for name, (units, words) in MAPS.items():
                self._add(
                    name, "f4", ("layer", "lateral"), units, words, fill_value=np.nan, zlib=True, complevel=1
                )
        for name, units in TRACK.items():
            self._add(name, "f8", (), units, f"{name} at lateral 0", fill_value=np.nan)
        self._add("measured", "i1", (), "1", "1 where the velocities were measured, and 0 where assumed")
        file.set_auto_maskandscale(False)

    def _add(
        self, name: str, kind: str, axes: tuple[str, ...], units: str, words: str, **options: Any
    ) -> netCDF4.Variable:
        chunks = (*(len(self._file.dimensions[axis]) for axis in axes), CHUNK if axes else 16 * CHUNK)
        variable = self._file.createVariable(name, kind, (*axes, "chainage"), chunksizes=chunks, **options)
        variable.setncatts({"units": units, "long_name": words})
        variable.set_var_chunk_cache(4 << 20)
        return variable

    def add(self, slab: Slab) -> None:
        """Cells with no scan are left out."""
        whole = slab.changes + slab.steady
        columns = {"reflection": _counts(whole.real), "scatter": _counts(np.abs(slab.changes + slab.uneven))}
        columns |= {
            "chainage": slab.chainage_m.round(6),
            "measured": np.full(len(slab.chainage_m), slab.measured),
        }
        columns |= dict(zip(TRACK, slab.position.T, strict=True))
        if self._layers:
            columns |= self._maps(slab, np.abs(whole))
        scanned = slab.scanned
        self._held.append({name: values[..., scanned] for name, values in columns.items()})
        if len(self._held) * self._grid.block >= 2 * CHUNK:
            self._write()

    def _maps(self, slab: Slab, envelope: np.ndarray) -> dict[str, np.ndarray]:
        """[layer, column, cell]. A map cannot carry flags, so a doubtful row is left empty."""
        media = slab.media[:, :, : self._layers].T.astype(np.float32)
        bottom_mm = media[DEPTH]
        at = np.nan_to_num(bottom_mm / (1e3 * self._grid.depth_m[1])).round().astype(int)
        near = [
            np.take_along_axis(envelope, (at + off).clip(0, len(envelope) - 1), 0) for off in range(-2, 3)
        ]
        echo = np.where(np.isfinite(bottom_mm) & (at < len(envelope)), np.max(near, axis=0), np.nan)
        sound = np.isfinite(bottom_mm) & (slab.flags.T[: self._layers] & (DOUBTFUL | UNSOUND) == 0)
        maps = bottom_mm, np.diff(bottom_mm, axis=0, prepend=0), media[PERMITTIVITY], media[MOISTURE]
        return dict(zip(MAPS, (*np.where(sound, maps, np.nan), echo), strict=True))

    def _write(self) -> None:
        held, self._held = self._held, []
        count = sum(len(columns["chainage"]) for columns in held)
        for name in held[0] if count else ():
            self._file[name][..., self.cells : self.cells + count] = np.concatenate(
                [one[name] for one in held], -1
            )
        self.cells += count

    def close(self) -> None:
        self._write()
        self._file.close()


def _counts(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), EMPTY, np.rint(values / STEP).clip(-32767, 32767)).astype(np.int16)

"""Slices of a volume, a sheet of road at a time: at fixed depths, and along each layer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from daq.office.image.geotiff import Raster
from daq.storage.figures import save_figure
from daq.storage.image import folder as names
from daq.storage.image.volume import TRACK, Volume
from processing.imaging.grid import round_size
from processing.imaging.track import filled
from processing.survey.buried import Buried

SHEET_CELLS, SLICES = 1700, 14
LEAST_SHARE = 0.02  # of a sheet, that a layer must cover to be drawn
_ALONG_LAYERS = (
    ("bottom_echo", "echo of its bottom", "magma"),
    ("thickness_mm", "thickness, mm", "viridis"),
    ("moisture_pct", "moisture, %", "YlGnBu"),
)


@dataclass(frozen=True, eq=False)
class Slice:
    name: str
    title: str
    values: np.ndarray  # [column, cell]
    colours: str = "magma"
    range: tuple[float, float] | None = None
    objects: Sequence[Buried] = ()


def sheets(volume: Volume) -> list[tuple[float, float]]:
    sheet_m = round_size(SHEET_CELLS * abs(volume.step_m))
    return [(n * sheet_m, (n + 1) * sheet_m) for n in np.unique(volume.chainage_m // sheet_m).tolist()]


def write_sheet(
    volume: Volume, span_m: tuple[float, float], objects: list[Buried], title: str, out: Path
) -> bool:
    """Whether it had positions, and so got GeoTIFFs."""
    cells, label = volume.cells(*span_m), f"{span_m[0] + 0:06g}-{span_m[1] + 0:06g}m"
    if cells.start == cells.stop:
        return False
    here = [one for one in objects if span_m[0] <= one.chainage_m < span_m[1]]
    groups = {"depths": _by_depth(volume, cells, here), "layers": _by_layer(volume, cells)}
    for name, slices in groups.items():
        if slices:
            figure = _figure(volume, cells, slices, title, shared=name == "depths")
            save_figure(
                figure, out / names.PICTURES / f"{name}_{label}.png", pil_kwargs={"compress_level": 2}
            )
    position = filled(np.column_stack([volume.read(name, cells) for name in TRACK]), volume.step_m)
    if np.isnan(position).all():
        return False
    raster = Raster(position, volume.lateral_m, volume.step_m)
    for one in (*groups["depths"], *groups["layers"]):
        raster.write(out / names.MAPS / one.name / f"{one.name}_{label}.tif", one.values)
    return True


def _by_depth(volume: Volume, cells: slice, objects: list[Buried]) -> list[Slice]:
    """Each holds the strongest scatter between two depths. All have one scale."""
    count, found = len(volume.depth_m) - 1, []
    thick = 5 * math.ceil(count / SLICES / 5)
    scatter = volume.read("scatter", cells)
    parts = [(top, scatter[top : top + thick + 1].max(axis=0)) for top in range(0, count, thick)]
    brightest = max(float(np.nanquantile(values, 0.995)) for _, values in parts) or 1.0
    for top, values in parts:
        top_mm, bottom_mm = (round(1e3 * volume.depth_m[min(n, count)]) for n in (top, top + thick))
        own = [one for one in objects if top_mm <= one.depth_mm < bottom_mm]
        name = f"depth_{top_mm:04d}-{bottom_mm:04d}mm"
        found.append(Slice(name, f"{top_mm} to {bottom_mm} mm", values, range=(0, brightest), objects=own))
    return found


def _by_layer(volume: Volume, cells: slice) -> list[Slice]:
    maps = {name: volume.read(name, cells) for name, _, _ in _ALONG_LAYERS if volume.layers}
    return [
        Slice(f"layer_{n + 1}_{name}", f"Layer {n + 1}: {words}", maps[name][n], colours)
        for n in range(volume.layers)
        for name, words, colours in _ALONG_LAYERS
        if np.isfinite(maps[name][n]).mean() >= LEAST_SHARE
    ]


def _figure(volume: Volume, cells: slice, slices: list[Slice], title: str, shared: bool) -> Figure:
    """As from above, with chainage rising to the right. A long stretch is drawn wider than it is."""
    lateral_m, step_m = volume.lateral_m, volume.step_m
    first_m, last_m = volume.chainage_m[[cells.start, cells.stop - 1]]
    half_m = (lateral_m[1] - lateral_m[0]) / 2
    extent = (first_m - step_m / 2, last_m + step_m / 2, lateral_m[-1] + half_m, lateral_m[0] - half_m)
    shape = (extent[2] - extent[3]) / abs(extent[1] - extent[0])
    columns = 1 if shape < 0.12 else 3 if shape < 0.5 or not shared else 4
    rows, pitch = math.ceil(len(slices) / columns), (16 if columns == 1 else 13) / columns
    # In inches. A layout engine would take longer than all the rest.
    wide = pitch - (0.35 if shared else 1.3)
    tall = min(max(wide * shape, 0.8), 1.5 * wide)
    width, height = pitch * columns + 0.8 + 0.9 * shared, rows * (tall + 0.4) + 1.0
    figure = Figure((width, height), dpi=110)

    def box(left: float, top: float, across: float, down: float) -> tuple[float, float, float, float]:
        return left / width, 1 - (top + down) / height, across / width, down / height

    for n, one in enumerate(slices):
        left, top = 0.8 + pitch * (n % columns), 0.8 + (tall + 0.4) * (n // columns)
        axes = figure.add_axes(box(left, top, wide, tall), facecolor="0.8")
        low, high = one.range or np.nanquantile(one.values, [0.005, 0.995])
        image = axes.imshow(
            one.values,
            one.colours,
            aspect="auto",
            extent=extent,
            vmin=low,
            vmax=high,
            interpolation="bilinear",
            interpolation_stage="data",
        )
        axes.set(xlim=sorted(extent[:2]), ylim=extent[2:] if step_m > 0 else extent[:1:-1])
        axes.set_title(one.title, loc="left", fontsize=10, pad=3, y=1)
        axes.tick_params(labelsize=8, labelbottom=n + columns >= len(slices), labelleft=n % columns == 0)
        if n + columns >= len(slices):
            axes.set_xlabel("Chainage, m", fontsize=9)
        if n % columns == 0:
            axes.set_ylabel("Right, m", fontsize=9)
        for found in one.objects:
            axes.plot(found.chainage_m, found.lateral_m, "o", ms=13, mfc="none", mec="cyan", mew=1.2)
        if not shared:
            figure.colorbar(image, figure.add_axes(box(left + wide + 0.1, top, 0.12, tall))).ax.tick_params(
                labelsize=8
            )
    if shared:
        bar = figure.add_axes(box(width - 1.1, 0.8, 0.15, min(3, height - 1.4)))
        figure.colorbar(image, bar, label="Strength of the scatter").ax.tick_params(labelsize=8)
    words = "depth slices; a ring marks an object" if shared else "layers, numbered from the top"
    figure.text(0.8 / width, 1 - 0.35 / height, f"{title}: {words}", fontsize=12, parse_math=False)
    return figure

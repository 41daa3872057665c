"""Results folders made from a known road, with no radar in between."""

import json

import numpy as np
from scipy.ndimage import gaussian_filter1d

from processing.earth import offset
from processing.moisture.relations import MULLER

HEADER = (
    "chainage_m,lateral_m,layer,depth_mm,thickness_mm,dip_deg,permittivity,moisture_pct,depth_sd_mm,"
    "permittivity_sd,moisture_sd_pct,semblance,latitude,longitude,flags\n"
)
ORIGIN, HEADING_DEG = (-27.47, 152.9), 40.0


def smooth(seed, along_m, scale_m):
    """A random curve of deviation 1, the same for a seed wherever it is sampled from -100 m on."""
    step_m = scale_m / 4
    noise = np.random.default_rng(seed).normal(size=int((along_m.max() + 200) / step_m) + 40)
    curve = gaussian_filter1d(noise, 4) * np.sqrt(8 * np.sqrt(np.pi))
    return np.interp(along_m, step_m * np.arange(len(curve)) - 100, curve)


def road(seed=0, relief_mm=8.0, wet=None, wet_side=None, rise=2.0):
    """Asphalt on a base. A road gives (depth_mm, permittivity) of each layer; NaN where it is absent."""

    def layers(along_m, right_m):
        base = 8 + 0.2 * smooth([seed, 3], along_m, 4)
        if wet and wet_side in (None, np.sign(right_m)):
            base = base + rise * ((along_m >= wet[0]) & (along_m < wet[1]))
        return [
            (130 + relief_mm * smooth([seed, 1], along_m, 2), np.full(len(along_m), 5.2)),
            (330 + 1.5 * relief_mm * smooth([seed, 2], along_m, 2), base),
        ]

    return layers


def position(along_m, right_m=0.0, origin=ORIGIN):
    """The road is straight."""
    return offset(*origin, HEADING_DEG, along_m, right_m)


def write(
    folder,
    over=None,
    span_m=(0, 300),
    chainage=lambda along_m: along_m,
    places_m=(0.0,),
    spacing_m=0.24,
    gnss=lambda along_m: along_m,
    origin=ORIGIN,
    seed=1,
    flags="",
    relation=MULLER,
    **summary,
):
    """A drive from one end of `span_m` to the other. `gnss` gives where the receiver thinks it is, or NaN.

    Errors are as stated in the rows, and persist for a metre or two.
    """
    way = np.sign(span_m[1] - span_m[0])
    along_m = np.arange(*span_m, way * spacing_m)
    fix_m = gnss(along_m) if gnss else np.full(len(along_m), np.nan)
    blocks = []
    for place, lateral_m in enumerate(places_m):
        top_mm, number = np.zeros(len(along_m)), np.zeros(len(along_m))
        where = position(fix_m, way * lateral_m, origin)
        for layer, (depth_mm, permittivity) in enumerate((over or road())(along_m, way * lateral_m)):
            depth_mm = depth_mm + 1.5 * smooth([seed, place, layer, 7], along_m, 0.5)
            permittivity = permittivity + 0.1 * smooth([seed, place, layer, 8], along_m, 0.5)
            number = number + np.isfinite(depth_mm)
            values = [chainage(along_m), lateral_m, number, depth_mm, depth_mm - top_mm, permittivity]
            blocks.append(
                np.column_stack(np.broadcast_arrays(*values, relation.moisture_pct(permittivity), *where))
            )
            top_mm = np.where(np.isfinite(depth_mm), depth_mm, top_mm)
    rows = np.stack(blocks, axis=1).reshape(-1, 9)
    rows = rows[np.isfinite(rows[:, 0] + rows[:, 3])]
    line = f"%.4f,%.3f,%d,%.1f,%.1f,0.00,%.3f,%.2f,1.50,0.100,1.51,0.900,%.8f,%.8f,{flags}\n"
    folder.mkdir(parents=True)
    with (folder / "layers.csv").open("w") as file:
        file.write(HEADER)
        for part in np.array_split(rows, len(rows) // 50_000 + 1):
            file.write((line * len(part) % tuple(part.ravel().tolist())).replace("nan", ""))
    settings = {"method": "wave", "moisture": {"default": relation.model_dump()}}
    summary = {"format_version": 1, "ended": "finished", "calibrated": True, "settings": settings} | summary
    (folder / "summary.json").write_text(json.dumps(summary))
    return folder

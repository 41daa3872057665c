"""A results folder of 100 km with its one-channel source, made from formulas."""

import json

import numpy as np

LENGTH_M, DT_NS, WET_M = 100_000, 0.5, (60_000, 62_000)
HEADER = (
    "chainage_m,lateral_m,layer,depth_mm,thickness_mm,dip_deg,permittivity,moisture_pct,"
    "depth_sd_mm,permittivity_sd,moisture_sd_pct,semblance,latitude,longitude,flags\n"
)


def depth_mm(chainage_m):
    return 200 + chainage_m / 500


def time_ns(chainage_m):
    return 1 + depth_mm(chainage_m) / 61


def write_results(folder, chainage_m, **summary):
    folder.mkdir()
    with (folder / "layers.csv").open("w") as layers, (folder / "tracks.csv").open("w") as tracks:
        layers.write(HEADER)
        tracks.write("chainage_m,lateral_m,layer,time_ns,version\n")
        for at_m in chainage_m.tolist():
            row, wet = f"{at_m:.4f},0.000,1", WET_M[0] < at_m < WET_M[1]
            rest = f"{16 if wet else 4},1.20,0.100,1.50,0.900,-27.50000000,{153 + at_m / 1e5:.8f},\n"
            layers.write(f"{row},{depth_mm(at_m):.1f},{depth_mm(at_m):.1f},0.00,6.000,{rest}")
            tracks.write(f"{row},{time_ns(at_m):.2f},1\n")
    (folder / "summary.json").write_text(json.dumps({"format_version": 1, **summary}))
    return folder


def write_drive(folder, spacing_m, road):
    chainage_m = np.arange(0, LENGTH_M, spacing_m)
    late = np.arange(24, dtype="f4") - (time_ns(chainage_m) / DT_NS).astype("f4")[:, None, None]
    geometry = {"tx_m": [[0, 0.1]], "rx_m": [[0, -0.1]], "antenna_height_m": 0.0}
    traces = (120 / (1 + (late / 1.5) ** 4)).astype("i1")
    np.savez(folder / "radar.npz", traces=traces, dt_ns=DT_NS, chainage_m=chainage_m, **geometry)
    marks = [{"chainage_m": 100.0, "note": road}]
    return write_results(folder / "results", chainage_m, source="radar.npz", road=road, marks=marks)

"""Surveys to image, whose echoes come from the simulator or from a formula."""

import numpy as np

from simulators import Road, Vehicle
from tests.processing.drives import DT_NS, drive

LAYERS = [{"thickness_mm": 150, "permittivity": 5}, {"thickness_mm": 220, "permittivity": 8, "stone_mm": 14}]


def simulated(scans, **objects):
    """The arrays of a gather file: `t02` over a road with stones in its base."""
    ground = {"layers": LAYERS, "subgrade": {"permittivity": 15}, "antennas": {"shielding": 0.4}}
    road = Road(length_m=12, station_m=4, **ground, **objects)
    driven = drive(road, scans)
    return {
        "traces": np.array([scan.traces for scan in driven.scans], np.float32),
        "chainage_m": np.array([scan.stamp.chainage_m for scan in driven.scans]),
        "air": driven.air,
        "dt_ns": DT_NS,
        **{name: getattr(driven.geometry, name) for name in ("tx_m", "rx_m", "antenna_height_m")},
    }


def positions(route, chainage_m):
    vehicle = Vehicle(route, paced=False)
    places = np.transpose([vehicle.place(at_m) for at_m in chainage_m])
    return dict(zip(("latitude", "longitude", "heading_deg"), places, strict=True))


def swath(points_m, lateral_m, chainage_m, separation_m=0.05, permittivity=6.0, ghz=1.2):
    """One offset over points (chainage, lateral, depth), by straight rays. Each channel has its own delay
    and gain."""
    random, time_ns = np.random.default_rng(0), np.arange(200) * 0.06
    late_ns, gain = (
        random.uniform(1.5, 2.0, (len(lateral_m), 1)),
        random.uniform(0.7, 1.4, (len(lateral_m), 1)),
    )

    def pulse(at_ns):
        square = (np.pi * ghz * (time_ns - late_ns - at_ns)) ** 2
        return (1 - 2 * square) * np.exp(-square)

    traces = pulse(separation_m / 0.2998) + random.normal(0, 0.003, (len(chainage_m), len(lateral_m), 200))
    for along_m, across_m, depth_m in points_m:
        path_m = sum(
            np.sqrt((chainage_m[:, None] + side_m - along_m) ** 2 + (lateral_m - across_m) ** 2 + depth_m**2)
            for side_m in (-separation_m / 2, separation_m / 2)
        )[..., None]
        traces -= 0.2 * (2 * depth_m / path_m) ** 3 * pulse(path_m * np.sqrt(permittivity) / 0.2998)
    tx_m, rx_m = (np.column_stack([lateral_m, 0 * lateral_m + side * separation_m / 2]) for side in (1, -1))
    known = {"chainage_m": chainage_m, "dt_ns": 0.06, "tx_m": tx_m, "rx_m": rx_m, "antenna_height_m": 0}
    return {"traces": (traces * gain).astype(np.float32), **known}

"""A results folder's remarks, looked up by chainage."""

from pathlib import Path
from typing import Any

import numpy as np

from daq.bus.messages import known
from daq.storage.results.remarks import explanation, read_remarks

_NUMBERS = ("from_m", "to_m", "lateral_m", "depth_mm", "time_ns")
ROW = np.dtype([*((name, "f8") for name in _NUMBERS), ("no_layer", "?"), ("reason", "S32")])
_APART_MM = 50.0  # remarks of one kind are shown apart if their depths differ by about this


def read(folder: Path) -> np.ndarray:
    """Rows whose chainage rises, whichever way they were driven."""
    return np.fromiter(
        (
            (*one.span_m, one.lateral_m, one.depth_mm, one.time_ns, one.no_layer, ascii(one.reason)[1:-1])
            for one in read_remarks(folder)
        ),
        ROW,
    )


def within(rows: np.ndarray, from_m: float, to_m: float) -> np.ndarray:
    """The parts of the rows that lie between two chainages."""
    rows = rows[(rows["to_m"] >= from_m) & (rows["from_m"] <= to_m)]
    rows["from_m"], rows["to_m"] = rows["from_m"].clip(min=from_m), rows["to_m"].clip(max=to_m)
    return rows


def shown(rows: np.ndarray, step_m: float) -> list[dict[str, Any]]:
    """As the page takes them. Those of a kind that start within one step are given as one."""
    reason = np.unique(rows["reason"], return_inverse=True)[1]
    depth = np.nan_to_num(rows["depth_mm"], nan=-1) // _APART_MM
    keys = np.column_stack([rows["from_m"] // step_m, rows["lateral_m"], reason, rows["no_layer"], depth])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    joined = rows[first]
    np.minimum.at(joined["from_m"], group.ravel(), rows["from_m"])
    np.maximum.at(joined["to_m"], group.ravel(), rows["to_m"])
    return [
        dict(zip(_NUMBERS, map(known, numbers), strict=True))
        | {"no_layer": no_layer, "reason": name.decode(), "explanation": explanation(name.decode())}
        for *numbers, no_layer, name in joined.tolist()
    ]

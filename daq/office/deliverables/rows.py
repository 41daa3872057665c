"""layers.csv and subgrade.csv, read a block at a time, so that a drive of any length fits in memory."""

import functools
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from daq.errors import UserError
from daq.storage.results.resaved import as_written
from processing.survey.results import Flag

BLOCK_BYTES = 4_000_000
_PRECISE = ("chainage_m", "latitude", "longitude")
_PLAIN = (
    *("lateral_m", "layer", "depth_mm", "thickness_mm", "permittivity", "moisture_pct"),
    *("depth_sd_mm", "permittivity_sd", "moisture_sd_pct", "top_mm", "measured_sd_pct"),
    *("permittivity_top", "permittivity_bottom", "moisture_bottom_pct"),
)
ROW = np.dtype(
    [
        *((name, "f8") for name in _PRECISE),
        *((name, "f4") for name in _PLAIN),
        ("flags", "u4"),
        ("scan", "i4"),
        ("place", "i2"),
        ("label", "i2"),
        ("material", "i2"),
    ]
)
_MEND = "use the file as Underlane wrote it, or process the drive again"


@functools.lru_cache(4096)
def _flag_bits(cell: str) -> int:
    """A flag from a later version is a doubt of some kind."""
    names = set(cell.upper().replace(";", " ").split()) - {"NAN"}
    return sum({int(Flag.__members__.get(name, Flag.UNCERTAIN)) for name in names})


def read_rows(path: Path) -> Iterator[np.ndarray]:
    """Blocks of ROW. No scan is split between two, and the half row of a run that is going is left out."""
    with as_written(path)() as file:
        header = file.readline(4096).decode().strip().split(",")
        held = np.zeros(0, ROW)
        while text := file.read(BLOCK_BYTES) + file.readline(4096):
            whole = text[: text.rfind(b"\n") + 1]
            if text[len(whole) :].count(b",") == len(header) - 1:
                whole = text + b"\n"
            if not whole.strip():
                continue
            rows = np.concatenate([held, _parse(path, header, whole)])
            earlier = np.flatnonzero(rows["chainage_m"] != rows["chainage_m"][-1])
            cut = earlier[-1] + 1 if len(earlier) else 0 if len(rows) < 1000 else len(rows)
            held = rows[cut:].copy()
            if cut:
                yield rows[:cut]
        if len(held):
            yield held


def _parse(path: Path, header: list[str], text: bytes) -> np.ndarray:
    columns = {name: number for number, name in enumerate(header) if name in (*_PRECISE, *_PLAIN, "flags")}
    text = text.replace(b",,", b",nan,").replace(b",,", b",nan,").replace(b",\n", b",nan\n")
    try:
        table = np.loadtxt(
            io.StringIO(text.decode("latin-1")),
            delimiter=",",
            comments=None,
            usecols=list(columns.values()),
            converters={columns["flags"]: _flag_bits} if "flags" in columns else None,
            ndmin=2,
        )
    except ValueError as error:
        raise UserError(f"{path} has a damaged row ({str(error).split(' at row')[0]:.80}); {_MEND}") from None
    table[~(abs(table) < 1e12)] = np.nan
    rows = np.zeros(len(table), ROW)
    for name in (*_PRECISE, *_PLAIN):
        rows[name] = np.nan
    for name, values in zip(columns, table.T, strict=True):
        rows[name] = values
    if np.isnan(rows["chainage_m"] + rows["lateral_m"]).any():
        raise UserError(f"{path} has a row with no chainage_m or lateral_m; {_MEND}")
    return rows

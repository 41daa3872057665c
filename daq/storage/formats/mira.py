"""Where the antennas of a MALA MIRA are, by its RAD headers and its YML."""

import re

import numpy as np

from daq.configuration.text import decode
from daq.storage.formats.channels import Pair, about, placed
from daq.storage.formats.headers import MAX_HEADER_BYTES, Header, numbers_in
from daq.storage.formats.records import Stored
from processing.survey.geometry import Geometry

CHANNEL_NAME = r"(?P<before>.+_\d{3,4})_(?P<channel>.+)"  # of a file that holds one


def pair_of(header: Header) -> Pair | None:
    found = re.fullmatch(
        r"T0*([1-9]\d{0,2})\W*R0*([1-9]\d{0,2})", header.text("CHANNEL CONFIGURATION").upper()
    )
    return (int(found[1]), int(found[2])) if found else None


def of_header(header: Header, channels: int) -> Geometry | None:
    """A file of all channels gives their midpoints, and one separation."""
    across_m = numbers_in(header.text("CH_X_OFFSETS"))
    along_m = numbers_in(header.text("CH_Y_OFFSETS")) or [0.0] * channels
    if min(len(across_m), len(along_m)) < channels:
        return None
    midpoint_m = np.column_stack([across_m[:channels], along_m[:channels]])
    return about(midpoint_m, [header.number("ANTENNA SEPARATION")] * channels)


def of_yml(file: Stored, pairs: list[Pair]) -> Geometry | None:
    """It is read by its lines, since it is not known to be valid YAML."""
    places_m: dict[str, list[float]] = {}
    row = ""
    for line in decode(file.head(MAX_HEADER_BYTES)).upper().splitlines():
        if heading := re.match(r"\s*(TRANSMITTERS|RECE?IVERS|WHEEL|SELECTED CHANNELS)\s*:", line):
            row = heading[1][0]
        elif place := re.match(r"[\s-]*([XY])-POS\s*:(.*)", line):
            places_m.setdefault(row + place[1], []).append((numbers_in(place[2]) or [np.nan])[0])
    try:
        tx_m, rx_m = (
            np.array([[places_m[row + axis][pair[end] - 1] for axis in "XY"] for pair in pairs])
            for end, row in enumerate("TR")
        )
    except LookupError:
        return None
    return placed(tx_m, rx_m)

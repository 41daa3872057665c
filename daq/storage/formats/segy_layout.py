"""The fields of SEG-Y (revision 1) that are read and written. Offsets count from 0."""

import numpy as np

TEXT_BYTES, HEADER_BYTES, TRACE_HEADER_BYTES = 3200, 3600, 240
SIGNATURE, VERSION = "UNDERLANE SEG-Y VERSION", 1
IBM_FLOAT, INT32, IEEE_FLOAT = 1, 2, 5
SAMPLE_TYPES = {IBM_FLOAT: "u4", INT32: "i4", 3: "i2", IEEE_FLOAT: "f4", 6: "f8", 8: "i1", 11: "u2", 16: "u1"}
DEGREE = 10_000_000  # latitude and longitude are whole ten-millionths; both 0 is no position

_BINARY = {
    "traces_per_scan": (3212, "u2"),
    "interval": (3216, "u2"),
    "samples": (3220, "u2"),
    "sample_code": (3224, "u2"),
    "sorting": (3228, "u2"),
    "length_unit": (3254, "u2"),  # 1 metres, 2 feet
    "exact_interval": (3272, "f8"),  # free in revision 1; revision 2 defines it so
    "revision": (3500, "u1"),
    "fixed_length": (3502, "u2"),
    "extra_texts": (3504, "i2"),
}
_TRACE = {
    "in_line": (0, "i4"),
    "in_file": (4, "i4"),
    "record": (8, "i4"),
    "channel": (12, "i4"),
    "kind": (28, "i2"),
    "offset": (36, "i4"),
    "rx_elevation": (40, "i4"),
    "tx_elevation": (44, "i4"),
    "elevation_scalar": (68, "i2"),
    "scalar": (70, "i2"),
    "tx": (72, "2i4"),
    "rx": (80, "2i4"),
    "coordinate_unit": (88, "i2"),  # 1 length, 2 seconds of arc, 3 degrees, 4 DDDMMSS
    "samples": (114, "u2"),
    "interval": (116, "u2"),
    "date": (156, "5i2"),  # year, day of the year, hour, minute, second
    "time_basis": (166, "i2"),
    "midpoint": (180, "2i4"),
    "inline": (188, "i4"),
    "crossline": (192, "i4"),
    "shotpoint": (196, "i4"),
    "shotpoint_scalar": (200, "i2"),
    "degrees": (232, "2i4"),  # free in the standard; ours hold latitude and longitude
}


def _layout(fields: dict[str, tuple[int, str]], size: int, order: str) -> np.dtype:
    offsets, formats = zip(*fields.values(), strict=True)
    layout = {"names": list(fields), "formats": list(formats), "offsets": list(offsets), "itemsize": size}
    return np.dtype(layout).newbyteorder(order)  # type: ignore[call-overload]


def file_header(order: str) -> np.dtype:
    return _layout(_BINARY, HEADER_BYTES, order)


def trace_header(order: str) -> np.dtype:
    return _layout(_TRACE, TRACE_HEADER_BYTES, order)


def prism_header(order: str) -> np.dtype:
    """Radar Systems' Prism repeats the source's X and Y as doubles, over the standard's fields."""
    return _layout({"place": (182, "2f8")}, TRACE_HEADER_BYTES, order)


def trace(order: str, sample_code: int, samples: int) -> np.dtype:
    return np.dtype([("head", trace_header(order)), ("samples", order + SAMPLE_TYPES[sample_code], samples)])

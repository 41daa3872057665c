"""An array's scans in each maker's layout, written with none of the readers' code.

Each maker takes a folder, data [scan, channel, sample] and an `Array`, and gives what a user would name.
"""

import json
import struct
from typing import NamedTuple

import numpy as np

from tests.daq.storage.formats.makers import dt1


class Array(NamedTuple):
    tx_m: np.ndarray  # [channel, (across, along)]
    rx_m: np.ndarray
    dt_ns: float = 0.5
    step_m: float = 0.06

    @property
    def midpoint_m(self):
        return (self.tx_m + self.rx_m) / 2

    @property
    def offset_m(self):
        return np.hypot(*(self.tx_m - self.rx_m).T)

    def numbered(self):
        """The transmitters, the receivers, and each channel's two numbers."""
        (tx_m, tx), (rx_m, rx) = (np.unique(ends, axis=0, return_inverse=True) for ends in self[:2])
        return tx_m.tolist(), rx_m.tolist(), (np.column_stack([tx.ravel(), rx.ravel()]) + 1).tolist()


def array_file(path, array, height_m=0.01):
    *rows, pairs = array.numbered()
    tx, rx = ({"across_m": [x for x, _ in row], "along_m": [y for _, y in row]} for row in rows)
    path.write_text(f"transmitters: {tx}\nreceivers: {rx}\npairs: {pairs}\nantenna_height_m: {height_m}\n")


def _header(path, data, array, keys):
    keys = {"SAMPLES": data.shape[2], "FREQUENCY": 1000 / array.dt_ns, "LAST TRACE": len(data)} | keys
    keys["DISTANCE INTERVAL"] = array.step_m
    path.write_text("".join(f"{key}:{value}\n" for key, value in keys.items()))


def mira_files(folder, data, array):
    tx_m, rx_m, pairs = array.numbered()
    for channel, (tx, rx) in enumerate(pairs):
        path = folder / f"Main_road_001_A{channel + 1}.rd7"
        path.write_bytes(data[:, channel].astype("<i4").tobytes())
        keys = {"CHANNELS": len(pairs), "CHANNEL CONFIGURATION": f"T{tx}:R{rx}"}
        _header(path.with_suffix(".rad"), data, array, keys)
    lines = ["SELECTED CHANNELS:", *(f"  - T{tx}:R{rx}" for tx, rx in pairs)]
    for heading, row in (("TRANSMITTERS", tx_m), ("RECIVERS", rx_m)):
        lines.append(f"{heading}:")
        for number, (x, y) in enumerate(row, 1):
            lines += [f"  - {heading[0]}{number}:", f"    X-POS: {x}", f"    Y-POS: {y}"]
    (folder / "Main_road_001.yml").write_text("\n".join([*lines, "WHEEL:", "  X-POS: 9"]))
    return f"{path}#all"


def mira_interleaved(folder, data, array):
    path = folder / "Main_road_001.rd3"
    path.write_bytes(data.astype("<i2").tobytes())
    keys = {"LAST TRACE": data.shape[0] * data.shape[1], "NUMBER_OF_CH": data.shape[1]}
    for axis, places_m in zip("XY", array.midpoint_m.T, strict=True):
        keys[f"CH_{axis}_OFFSETS"] = "".join(f"{place_m:.4f} " for place_m in places_m)
    _header(path.with_suffix(".rad"), data, array, keys | {"ANTENNA SEPARATION": array.offset_m[0]})
    return path


def raptor(folder, data, array):
    for channel, (x, y) in enumerate(array.midpoint_m):
        path = folder / f"Main_road_001_A{channel + 1:02}.iprb"
        path.write_bytes(data[:, channel].astype("<i2").tobytes())
        keys = {
            "DATA VERSION": 16,
            "CHANNELS": data.shape[1],
            "CHANNEL CONFIGURATION": f"T1 - R{channel + 1}",
        }
        keys |= {"CH_X_OFFSET": x, "CH_Y_OFFSET": y, "ANTENNA SEPARATION": array.offset_m[channel]}
        _header(path.with_suffix(".iprh"), data, array, keys)
    return f"{path}#all"


def spidar(folder, data, array):
    for channel, offset_m in enumerate(array.offset_m):
        path = folder / f"NIC{channel + 1:02}_Line001.DT1"
        dt1(path, data[:, [channel]], step=array.step_m, dt_ns=array.dt_ns, separation=offset_m)
        header = path.with_suffix(".HD")
        header.write_bytes(header.read_bytes().replace(b"250.00", b"0"))
    return f"{path}#all"


def _text(*numbers):
    return "".join(f"{number:16.7E}" for number in numbers).encode()


def ids_line(path, traces, dt_ns=0.5, step_m=0.06, ends_m=((0, 0.1), (0, -0.1)), form="ATR", mhz=600):
    """`form` is ATR, ATX for the older tables of antennas, or V for a file with only its first record."""
    scans, samples = traces.shape
    size = 4 + 2 * samples
    line = _text(200, 1e8, *[samples * dt_ns * 1e-9] * 2, 0, 0, step_m, step_m, step_m, 0)
    tx, rx = (_text(along, across, 0) + b"%5d" % mhz for across, along in ends_m)
    records = [b"V0\0\4" + struct.pack("<I", size) + line]
    if form != "V":
        records += [b"FX\0\0" + _text(0), b"AH\0\0" + _text(0), b"AC1\0" + struct.pack("<5i", 2, 2, 1, 1, 1)]
        records += [b"ATR\0" + tx + rx] if form == "ATR" else [b"ATX\0" + rx + tx, b"ARX\0" + rx]
        records.append(b"H\0\0\0" + struct.pack("<11i", size, 0, 0, scans, samples, *[0] * 6) + line)
    records += [b"R\0\0\0" + trace.astype("<i2").tobytes() for trace in traces]
    path.write_bytes(b"".join(record.ljust(size, b" ") for record in records))
    return path


def ids(folder, data, array):
    for channel, ends_m in enumerate(zip(array.tx_m, array.rx_m, strict=True)):
        path = ids_line(folder / f"LA{channel + 1:02}0001.DT", data[:, channel], *array[2:], ends_m, mhz=0)
    return f"{path}#all"


def opengpr(folder, data, array, version=2, epsg=32632, heading_deg=30.0, bend=0.0):
    """It starts at 0 m on the equator's central meridian plus 1 km north. `bend` is radians a metre."""
    scans, channels, samples = data.shape
    heading = np.radians(heading_deg) + bend * array.step_m * np.arange(scans)
    ahead, right = (np.column_stack([np.sin(to), np.cos(to)]) for to in (heading, heading + np.pi / 2))
    centre_m = [500_000, 1000] + array.step_m * (np.cumsum(ahead, axis=0) - ahead[0])
    places = b""
    for scan in range(scans):
        places += struct.pack("<q", scan) * (version == 2)
        for across, along in array.midpoint_m:
            x, y = centre_m[scan] + across * right[scan] + along * ahead[scan]
            places += struct.pack("<8d", x, y, 0, 50, x, y, 6, 44)
    volume = data.astype("<f4" if version == 2 else "<i2").tobytes()
    radar = {"samplingStep_m": array.step_m, "samplingTime_ns": array.dt_ns, "polarization": "vertical"}
    radar |= {"propagationVelocity_mPerSec": 1e8, "fequency_MHz": 900}
    blocks = [
        {"type": "Radar Volume", "byteOffset": 1024, "byteSize": len(volume), "radar": radar},
        {"type": "Sample Geolocations", "byteOffset": 1024 + len(volume), "byteSize": len(places)},
    ]
    blocks[0] |= {"valueType": "float"} if version == 2 else {}
    blocks[1]["srs"] = {"type": "EPSG", "value": epsg}
    shape = {"samplesCount": samples, "channelsCount": channels, "slicesCount": scans}
    header = {"version": {"major": version, "minor": 0}, "mainDescriptor": shape}
    text = json.dumps(header | {"dataBlockDescriptors": blocks})
    preamble = ("\n" if version == 2 else "\r\n").join(["ogpr", "0" * 32, f"{len(text):08}", text])
    path = folder / "Swath003_Array02.ogpr"
    path.write_bytes(preamble.encode().ljust(1024) + volume + places)
    return path


LAYOUTS = [mira_files, mira_interleaved, raptor, spidar, ids, opengpr]

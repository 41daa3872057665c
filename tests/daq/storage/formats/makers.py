"""Small files of each maker, written byte by byte with none of the readers' code."""

import struct
import zipfile

import numpy as np

from drivers.gnss import checksum

SCANS, SAMPLES = 12, 40


def values(channels=1, most=100):
    return np.random.default_rng(1).integers(-most, most, (SCANS, channels, SAMPLES))


def traces_of(survey):
    return np.array([scan.traces for scan in survey.scans()])


def gga(minutes, quality=1):
    body = f"GNGGA,120000,47{minutes:07.4f},N,12218.0000,W,{quality},08,1.0,10.0,M,,M,,"
    return f"${body}*{checksum(body.encode()):02X}\r\n"


def nmea(body):
    return f"${body}*{checksum(body.encode()):02X}"


def dzt(path, data, bits=16, scans_per_m=50.0, name=b"400MHz", windows_ns=(20.0, 20.0, 20.0), code=1024):
    channels, content = data.shape[1], b""
    for window_ns in windows_ns[:channels]:
        header = bytearray(1024)
        struct.pack_into(
            "<4Hh5f", header, 0, 0x0700, code, SAMPLES, bits, 0, 100, scans_per_m, 0, 0, window_ns
        )
        struct.pack_into("<Hf", header, 52, channels, 6.5)
        header[98 : 98 + len(name)] = name
        content += header
    stored = data.astype("<i4") if bits == 32 else (data + 2 ** (bits - 1)).astype(f"<u{bits // 8}")
    stored[..., :2] = 0, 232  # a counter and a mark
    path.write_bytes(content.ljust(1024 * code if code < 1024 else 0, b"\0") + stored.tobytes())
    return path


def dt1(path, data, kind="<i2", unit="m", start=0.0, step=0.5, dt_ns=0.5, separation=1, counted=None):
    """`counted` is each trace's number from 0, where they do not simply run on."""
    scans, _, samples = data.shape
    with path.open("wb") as file:
        for number, trace in zip(range(scans) if counted is None else counted, data[:, 0], strict=True):
            words = [number + 1, start + step * number, samples, 0, 0, np.dtype(kind).itemsize, 400]
            file.write(struct.pack("<7f100x", *words) + trace.astype(kind).tobytes())
    lines = [
        "1234",
        "Surveyed at 10:15",
        f"POSITION UNITS     = {unit} ",
        f"TOTAL TIME WINDOW  = {samples * dt_ns:.3f} ",
        f"NUMBER OF PTS/TRC  = {samples} ",
        f"NUMBER OF TRACES   = {scans} ",
        f"STEP SIZE USED     = {step} ",
        "NOMINAL FREQUENCY  = 250.00 ",
        f"ANTENNA SEPARATION = {separation} ",
    ]
    path.with_suffix(".HD").write_bytes("\r\r\n".join(lines).encode())
    return path


def gpz(path, *lines):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, data in enumerate(lines, 1):
            line = dt1(path.with_name(f"Line{number}.DT1"), data)
            for part, suffix in ((line, ".dt1"), (line.with_suffix(".HD"), ".hd")):
                archive.writestr(zipfile.ZipInfo(f"Lineset/{part.stem}{suffix}"), part.read_bytes(), 8)
                part.unlink()
    return path


def _header(path, keys, encoding):
    path.write_bytes("".join(f"{key}:{value}\r\n" for key, value in keys.items()).encode(encoding))


def mala(path, data, encoding="ascii", **changes):
    path.write_bytes(data.astype("<i4" if path.suffix.lower() == ".rd7" else "<i2").tobytes())
    keys = {
        "ANTENNA SEPARATION": " 0.180000",
        "FREQUENCY STEPS": 17,
        "FREQUENCY": "2000.0",
        "SAMPLES": SAMPLES,
    }
    keys |= {
        "ANTENNAS": "800 MHz shielded=1",
        "DISTANCE INTERVAL": 0.05,
        "TIMEWINDOW": 20,
        "LAST TRACE": SCANS,
    }
    _header(path.with_suffix(".rad"), keys | {k.replace("_", " "): v for k, v in changes.items()}, encoding)
    return path


def iprb(path, data, bits=32):
    path.write_bytes(data.astype(f"<i{bits // 8}").tobytes())
    keys = {"ANTENNA SEPARATION": 0.23, "ANTENNA": " 300 MHz", "START TIME": "09:57:56", "DATA VERSION": bits}
    keys |= {
        "USER DISTANCE INTERVAL": 0.02,
        "DISTANCE INTERVAL": 0.018,
        "SAMPLES": SAMPLES,
        "FREQUENCY": 2000,
    }
    _header(path.with_suffix(".iprh"), keys | {"SOIL VELOCITY": 100, "CH_X_OFFSET": 0.4}, "ascii")
    return path


def segy(path, data, endian="big", code=5, interval_ps=500, place=None):
    """By segyio. `place` gives the header fields of a scan and channel; by default 20 mm steps."""
    import segyio

    field = segyio.TraceField
    spec = segyio.spec()
    spec.samples, spec.tracecount = range(SAMPLES), data.shape[0] * data.shape[1]
    spec.format, spec.endian = code, endian
    with segyio.create(path, spec) as file:
        file.text[0] = "Георадар".encode("cp1251").ljust(3200)
        file.bin.update(hdt=interval_ps)
        for index, (scan, channel) in enumerate(np.ndindex(data.shape[:2])):
            fields = place(scan, channel) if place else {"SourceX": 20 * scan, "offset": 20 * scan}
            fields = {"SourceGroupScalar": -1000, "TRACE_SAMPLE_COUNT": SAMPLES, **fields}
            fields["TRACE_SAMPLE_INTERVAL"] = interval_ps
            file.header[index] = {getattr(field, name): value for name, value in fields.items()}
            file.trace[index] = data[scan, channel].astype(file.dtype)
    return path


def gprmax(path, data, version=4, tx_step_m=0.02, rx_step_m=0.02):
    """A merged B-scan of a 2D model, with y up; or one model's output, if there is one scan."""
    import h5py

    steps = np.arange(len(data))[:, None] * [1.0, 0, 0]
    with h5py.File(path, "w") as file:
        file.attrs.update(
            dt=5e-10, Iterations=SAMPLES, nrx=data.shape[1], Title="pipe", gprMax=f"{version}.0"
        )
        places = {"srcs/src1": [0.1, 0.3, 0] + steps * tx_step_m}
        for channel in range(data.shape[1]):
            name, field = f"rxs/rx{channel + 1}", data[:, channel].T.astype("f4").squeeze()
            file[f"{name}/Ez"], file[f"{name}/Ex"], file[f"{name}/Hy"] = field, 0 * field, 2 * field
            places[name] = [0.14 + 0.1 * channel, 0.3, 0] + steps * rx_step_m
        for name, position_m in places.items():
            if len(data) == 1:
                file.require_group(name).attrs["Position"] = position_m[0]
            elif version == 4:
                file[f"trace_metadata/{name}/Position"] = position_m
    return path


MAKERS = {"a.DZT": dzt, "a.DT1": dt1, "a.gpz": gpz, "a.rd3": mala, "a.rd7": mala, "a.iprb": iprb}
MAKERS |= {"a.sgy": segy, "a.h5": gprmax}

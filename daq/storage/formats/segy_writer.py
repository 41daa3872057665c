"""Writing SEG-Y: revision 1, big-endian, with each antenna's position in every trace's header."""

import contextlib
import datetime
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from daq.errors import UserError
from daq.storage.archive import replacing
from daq.storage.formats import segy_layout as layout
from daq.storage.survey import Survey, Written
from processing.survey.scan import Scan, Stamp

_INT16, _INT32 = 2**15 - 1, 2**31 - 1


def _text(survey: Survey) -> bytes:
    geometry = survey.geometry
    values = {
        layout.SIGNATURE: layout.VERSION,
        "SAMPLE INTERVAL NS": survey.dt_ns,
        "ANTENNA HEIGHT M": geometry.antenna_height_m if survey.height_known else None,
        "SKID MM": geometry.skid_mm,
        "SKID PERMITTIVITY": geometry.skid_permittivity,
        "POLARISATION": geometry.polarisation.upper(),
        "ANTENNA GHZ": survey.antenna_ghz,
        "TYPED PERMITTIVITY": survey.typed_permittivity,
        "DISTANCE KNOWN": "YES" if survey.distance_known else "NO",
        "SEPARATION KNOWN": "YES" if survey.separation_known else "NO",
    }
    lines = [f"{key} = {'UNKNOWN' if value is None else value}" for key, value in values.items()]
    lines += [
        "GROUND PENETRATING RADAR. SAMPLE INTERVALS ARE IN PICOSECONDS.",
        "BYTES 3217 AND 117 HOLD IT ROUNDED, 3273-3280 EXACTLY (IEEE DOUBLE).",
        "FIELD RECORD AND INLINE ARE THE SCAN, TRACE AND CROSSLINE THE CHANNEL.",
        "X IS ALONG THE ROAD AND Y TO THE LEFT, IN METRES AFTER THE SCALAR.",
        "SHOTPOINT (197) IS THE CHAINAGE, OR A TRACE COUNT IF DISTANCE IS UNKNOWN.",
        "OFFSET (37) IS IN MILLIMETRES. ELEVATIONS ARE ABOVE THE ROAD.",
        "BYTES 233 AND 237 ARE WGS 84 LATITUDE AND LONGITUDE IN 1E-7 DEGREES.",
    ]
    lines += [""] * (38 - len(lines)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    return "".join(f"C{number:2} {line:76}" for number, line in enumerate(lines, 1)).encode("cp037")


def _units_per_m(survey: Survey) -> int:
    """The finest unit in which the farthest antenna fits a 32-bit field."""
    ends_m = np.abs([survey.geometry.tx_m, survey.geometry.rx_m]).max()
    reach_m = max(map(abs, survey.chainage_range_m)) + ends_m + 1
    for units in (10_000, 1000, 100):
        if reach_m * units < _INT32:
            return units
    raise UserError(f"{survey.path} reaches {reach_m:.0f} m, more than SEG-Y holds; convert it to .npz")


def _stamp(head: np.ndarray, stamp: Stamp) -> None:
    placed = abs(stamp.latitude) <= 90 and abs(stamp.longitude) <= 180
    head["degrees"] = np.rint(np.multiply([stamp.latitude, stamp.longitude], layout.DEGREE)) if placed else 0
    head["date"] = head["time_basis"] = 0
    with contextlib.suppress(ValueError, OverflowError, OSError):  # unknown, or no date
        at = datetime.datetime.fromtimestamp(stamp.time_s, datetime.UTC)
        head["date"] = at.year, at.timetuple().tm_yday, at.hour, at.minute, at.second
        head["time_basis"] = 4  # UTC


def write_segy(path: Path, survey: Survey, scans: Iterable[Scan]) -> Written:
    """Write `scans` of `survey`, one at a time."""
    geometry, units = survey.geometry, _units_per_m(survey)
    code = layout.INT32 if survey.sample_type is np.int32 else layout.IEEE_FLOAT
    whole_ps = round(survey.dt_ns * 1000) if survey.dt_ns * 1000 < _INT16 else 0
    binary = np.zeros(1, layout.file_header(">"))
    binary["traces_per_scan"], binary["samples"], binary["sample_code"] = (
        geometry.channels,
        survey.samples,
        code,
    )
    binary["interval"], binary["exact_interval"] = whole_ps, survey.dt_ns * 1000
    binary["sorting"] = binary["length_unit"] = binary["revision"] = binary["fixed_length"] = 1

    traces = np.zeros(geometry.channels, layout.trace(">", code, survey.samples))
    head, channels = traces["head"], np.arange(1, geometry.channels + 1)
    head["channel"] = head["crossline"] = channels
    head["kind"] = head["coordinate_unit"] = 1
    head["scalar"] = head["elevation_scalar"] = head["shotpoint_scalar"] = -units
    head["tx_elevation"] = head["rx_elevation"] = round(geometry.antenna_height_m * units)
    head["offset"] = np.rint(np.minimum(geometry.offset_m * 1000, _INT32))
    head["samples"], head["interval"] = survey.samples, whole_ps
    tx, rx = (np.rint(ends_m[:, ::-1] * [units, -units]) for ends_m in (geometry.tx_m, geometry.rx_m))

    count, lost = 0, set()
    with replacing(path) as file:
        file.write(_text(survey) + binary.tobytes()[layout.TEXT_BYTES :])
        for count, scan in enumerate(scans, 1):
            along = round(scan.stamp.chainage_m * units)
            head["in_line"] = head["in_file"] = (count - 1) * geometry.channels + channels
            head["record"] = head["inline"] = count
            head["shotpoint"], here = along, np.array([along, 0])
            head["tx"], head["rx"], head["midpoint"] = tx + here, rx + here, np.rint((tx + rx) / 2) + here
            _stamp(head, scan.stamp)
            traces["samples"] = scan.traces
            file.write(traces.tobytes())
            if scan.clipped is not None and scan.clipped.any():
                lost.add("the marks on clipped traces")
            if scan.stamp.time_s % 1 > 0:
                lost.add("times finer than a second")
            if math.isfinite(scan.stamp.heading_deg):
                lost.add("headings (they are taken again from the positions)")
        if not count:
            raise UserError(f"{survey.path} has no scan to write; `underlane info` shows what it holds")

    shots = [f"the {name} shot" for name in ("air", "plate") if getattr(survey, name) is not None]
    notes = [f"SEG-Y does not carry {', '.join(shots + sorted(lost))}; .npz does"] if shots or lost else []
    if abs(whole_ps / 1000 - survey.dt_ns) > 1e-4 * survey.dt_ns:
        notes.append(
            f"most programs will read the interval as {whole_ps} ps; tell them {survey.dt_ns * 1000:.6g} ps"
        )
    if units < 10_000:
        notes.append(f"at these chainages SEG-Y holds positions to {1000 / units:g} mm")
    return Written(count, notes)

"""The gather file: demodulated scans and their geometry in one .npz."""

import math
import shutil
import tempfile
import zipfile
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import cast

import numpy as np
from numpy.lib import format as npy

from daq.errors import UserError
from daq.storage.archive import Archive, replacing
from daq.storage.formats.fixes import on_earth
from daq.storage.survey import StoredScans, Survey, Written, listed
from processing.errors import ProcessingError
from processing.survey.geometry import Geometry, Polarisation
from processing.survey.scan import Scan, Stamp

VERSION = 1
MAX_CHANNELS, MAX_SAMPLES = 1024, 16384
_REQUIRED = ("traces", "dt_ns", "tx_m", "rx_m", "chainage_m", "antenna_height_m")
_STAMP = ("chainage_m", "time_s", "latitude", "longitude", "heading_deg")
_KNOWN = ("distance_known", "separation_known", "height_known")
_NOMINAL = {"antenna_ghz": (0.001, 20), "typed_permittivity": (1, 100)}


class GatherFile(StoredScans):
    format = "gather file"

    @staticmethod
    def recognises(path: Path) -> bool:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(2) == b"PK"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._archive = Archive(path)
        if self._number("version", VERSION) > VERSION:
            raise UserError(f"{path} is a gather file of a later version; upgrade Underlane")
        if missing := [name for name in _REQUIRED if name not in self._archive.names]:
            raise UserError(f"{path} has no {', '.join(missing)}; a gather file needs {', '.join(_REQUIRED)}")
        with self._archive.member("traces") as traces:
            shape, dtype = traces.shape, traces.dtype
        if len(shape) != 3 or 0 in shape or dtype.kind not in "iuf":
            raise UserError(
                f"{path}: traces is {dtype} of shape {shape}; it must be real numbers [scan, channel, sample]"
            )
        self.scan_count, channels, self.samples = shape
        if channels > MAX_CHANNELS or self.samples > MAX_SAMPLES:
            raise UserError(
                f"{path}: traces has shape {shape}; the most is (any, {MAX_CHANNELS}, {MAX_SAMPLES})"
            )
        self.dt_ns = self._number("dt_ns")
        if not 1e-4 <= self.dt_ns <= 100:
            raise UserError(f"{path}: dt_ns is {self.dt_ns:g}; it must be 0.0001 to 100 nanoseconds")
        try:
            self.geometry = Geometry(
                self._array("tx_m", (channels, 2)),
                self._array("rx_m", (channels, 2)),
                self._number("antenna_height_m"),
                self._number("skid_mm", 0.0),
                self._number("skid_permittivity", 1.0),
                self._polarisation(),
            )
        except ProcessingError as error:
            raise UserError(f"{path}: {error}") from None
        self.stamps = {n: self._array(n, (self.scan_count,)) for n in _STAMP if n in self._archive.names}
        self.chainage_m = chainage_m = self.stamps.pop("chainage_m")
        self._check_positions()
        if not np.isfinite(chainage_m).all():
            raise UserError(f"{path}: chainage_m has a missing value; give one for every scan")
        self.chainage_range_m = float(chainage_m.min()), float(chainage_m.max())
        self.air, self.plate = (self._optional(name, (channels, self.samples)) for name in ("air", "plate"))
        self._clipped = self._optional("clipped", (self.scan_count, channels), bool)
        for name in _KNOWN:
            setattr(self, name, bool(self._number(name, 1)))
        for name, (least, most) in _NOMINAL.items():
            if least <= (value := self._number(name)) <= most:
                setattr(self, name, value)
        if dtype.kind == "i" and dtype.itemsize == 4:
            self.sample_type = np.int32

    def _polarisation(self) -> Polarisation:
        """Text or bytes, as NumPy saves either. The geometry checks the word."""
        if "polarisation" not in self._archive.names:
            return "along"
        words = self._archive.read("polarisation").ravel()[:2].tolist()
        text = " ".join(word.decode("latin-1") if isinstance(word, bytes) else str(word) for word in words)
        return cast(Polarisation, text.strip().lower())

    def _check_positions(self) -> None:
        """Other programs write 0, 0 for "no fix"."""
        if {"latitude", "longitude"} <= self.stamps.keys():
            latitude, longitude = self.stamps["latitude"], self.stamps["longitude"]
            east = np.where((longitude > 180) & (longitude <= 360), longitude - 360, longitude)
            bad = ~on_earth(np.column_stack([latitude, east])) & ~np.isnan(latitude) & ~np.isnan(longitude)
            latitude[bad] = longitude[bad] = np.nan
            if bad.any():
                self._warnings.append(
                    f"{self.path} puts {bad.sum()} scans at 0, 0 or off the earth, so they have no position: "
                    f"{listed(np.flatnonzero(bad))}"
                )

    def _array(self, name: str, shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
        values = self._archive.read(name)
        if values.dtype.kind not in "biuf" or (values.shape != shape if shape else values.size != 1):
            wanted = f"numbers of shape {shape}, to match traces" if shape else "one number"
            raise UserError(
                f"{self.path}: {name} is {values.dtype} of shape {values.shape}; it must be {wanted}"
            )
        return values.astype(dtype).reshape(shape)

    def _optional(self, name: str, shape: tuple[int, ...], dtype: type = float) -> np.ndarray | None:
        return self._array(name, shape, dtype) if name in self._archive.names else None

    def _number(self, name: str, default: float = math.nan) -> float:
        return float(self._array(name, ())) if name in self._archive.names else default

    def _traces(self) -> Iterator[np.ndarray]:
        with self._archive.member("traces") as traces:
            if traces.fortran_order:  # each scan is spread over the whole file
                yield from self._archive.read("traces")
            else:
                yield from (traces.read(traces.shape[1:]) for _ in range(self.scan_count))

    def scans(self) -> Iterator[Scan]:
        known = self.stamps | {"chainage_m": self.chainage_m}
        exact = np.float64 if self.sample_type is np.int32 else np.float32
        for number, traces in enumerate(self._traces()):
            stamp = Stamp(number, **{name: float(values[number]) for name, values in known.items()})
            clipped = None if self._clipped is None else self._clipped[number]
            if self.window_m[0] <= stamp.chainage_m <= self.window_m[1]:
                yield Scan(stamp, self._examined(number, traces.astype(exact, order="C")), clipped)


def write_gathers(path: Path, survey: Survey, scans: Iterable[Scan]) -> Written:
    """Write `scans` of `survey` as a gather file, one at a time."""
    geometry, stored = survey.geometry, np.dtype(survey.sample_type).newbyteorder("<").str
    if survey.samples > MAX_SAMPLES:
        raise UserError(
            f"{survey.path} has {survey.samples} samples, and .npz holds {MAX_SAMPLES}; convert to .sgy"
        )
    stamps, clipped = array("d"), bytearray()
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w") as archive,
        tempfile.TemporaryFile(dir=path.parent) as spool,
    ):
        # The header states the number of scans, which a damaged drive tells only once it has been read.
        for scan in scans:
            spool.write(np.ascontiguousarray(scan.traces, stored).data)
            stamps.extend(getattr(scan.stamp, name) for name in _STAMP)
            clipped += bytes(geometry.channels) if scan.clipped is None else scan.clipped.tobytes()
        count = len(stamps) // len(_STAMP)
        if not count:
            raise UserError(f"{survey.path} has no scan to write; `underlane info` shows what it holds")
        spool.seek(0)
        with archive.open("traces.npy", "w", force_zip64=True) as member:
            shape = (count, geometry.channels, survey.samples)
            npy.write_array_header_1_0(member, {"descr": stored, "fortran_order": False, "shape": shape})
            shutil.copyfileobj(spool, member, 1 << 20)
        columns = zip(_STAMP, np.array(stamps).reshape(count, -1).T, strict=True)
        rest = {
            "version": VERSION,
            "dt_ns": survey.dt_ns,
            **vars(geometry),
            **{name: values for name, values in columns if np.isfinite(values).any()},
            **{name: False for name in _KNOWN if not getattr(survey, name)},
            **{name: getattr(survey, name) for name in _NOMINAL},
            "air": survey.air,
            "plate": survey.plate,
            "clipped": np.frombuffer(clipped, bool).reshape(count, -1) if any(clipped) else None,
        }
        for name, values in rest.items():
            if values is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, np.asarray(values), allow_pickle=False)
    return Written(count, [])

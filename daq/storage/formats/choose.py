"""Which reader takes a file."""

from pathlib import Path

from daq.errors import UserError
from daq.storage.formats.gprmax import GprMax
from daq.storage.formats.gssi import Dzt
from daq.storage.formats.ids import IdsDt
from daq.storage.formats.line import Line
from daq.storage.formats.mala import Iprb, Mala
from daq.storage.formats.opengpr import OpenGpr
from daq.storage.formats.records import Stored
from daq.storage.formats.segy import Segy
from daq.storage.formats.sensoft import Dt1, Gpz

# Bare traces can look like anything, so the formats known only by name and sidecar come first.
READERS: tuple[type[Line], ...] = (Mala, Iprb, IdsDt, OpenGpr, Gpz, GprMax, Dzt, Dt1, Segy)

_UNSUPPORTED = {
    ".3dra": "a Kontur (3D-Radar) file",
    ".vol": "a Kontur (3D-Radar) volume",
    ".gpr": "a US Radar or GPRPy file",
    ".gpr2": "a GeoScan32 file",
    ".ra1": "a US Radar file",
    ".ra2": "a US Radar file",
    ".sg2": "a SEG-2 file",
    ".seg2": "a SEG-2 file",
    ".su": "a Seismic Unix file",
    ".gsf": "a Geoscanners file",
    ".rd6": "a MALA RD6 file",
    ".mat": "a MATLAB file",
}


def reader_by_content(path: Path) -> type[Line] | None:
    return next((reader for reader in READERS if reader.recognises(path)), None)


def reader_by_name(path: Path) -> type[Line] | None:
    return next((reader for reader in READERS if path.suffix.lower() in reader.suffixes), None)


def data_of(path: Path) -> Path:
    """The file of traces, where `path` is one of its sidecars."""
    readers = [reader for reader in READERS if path.suffix.lower() in reader.sidecars]
    suffixes = [suffix for reader in readers for suffix in reader.suffixes]
    for suffix in suffixes:
        if data := Stored(path).beside(suffix):
            return data.path
    if suffixes:
        raise UserError(f"{path} is a sidecar with no traces; put its {' or '.join(suffixes)} file beside it")
    return path


def refusal(path: Path) -> UserError:
    kind = _UNSUPPORTED.get(path.suffix.lower())
    if path.is_file() and Stored(path).head(2) in (b"\x55\x3a", b"\x3a\x55"):
        kind = kind or _UNSUPPORTED[".sg2"]
    if kind:
        return UserError(f"{path} is {kind}, an unsupported format; export it as SEG-Y from its own program")
    return UserError(
        f"{path} is neither a gather file (.npz), a folder that `underlane run` wrote, nor in a supported "
        "radar format; name one of those (DZT, DT1, GPZ, RD3, RD7, IPRB, DT, OGPR, SEG-Y or gprMax)"
    )

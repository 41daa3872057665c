"""The one way to open a survey of any format."""

from pathlib import Path

from daq.errors import UserError
from daq.storage.recording.drive import Drive
from daq.storage.survey import Survey


def open_survey(path: Path | str) -> Survey:
    """Open a gather file, a drive or another maker's file. `FILE#PART` is one channel or line of it.

    Where an array wrote a file a channel, `FILE#all` joins them, and so does the name of their folder.
    """
    path, part = split_part(Path(path))
    if part is None and path.is_dir() and Drive.recognises(path):
        return Drive(path)

    from daq.storage.formats import choose, swath
    from daq.storage.formats.channels import ALL, no_parts
    from daq.storage.gather_file import GatherFile  # slow to load, with all the makers' formats

    if not path.exists():
        raise UserError(f"{path} does not exist; check the name")
    if not (path.is_file() or path.is_dir()):
        raise UserError(f"{path} is a device or a pipe; name a file")
    reader = None
    if path.is_file():
        path = choose.data_of(path)
        ours = GatherFile.recognises(path) or Drive.recognises(path)
        reader = choose.reader_by_content(path) or (None if ours else choose.reader_by_name(path))
    fellows = swath.files_with(path) if reader else []
    if fellows and part is not None:
        return swath.Swath(path, part)
    if part is not None and not (reader and reader.has_parts):
        raise no_parts(path, part)
    if reader:
        line = reader(path, part)
        if fellows:
            line.warn(
                f"{path} is named as one of an array's {len(fellows)} channels, and is read alone; "
                f"to join them, name {path.name}#{ALL}"
            )
        return line
    for kind in (GatherFile, Drive):
        if kind.recognises(path):
            return kind(path)
    if path.is_dir() and (swaths := list(swath.swaths_in(path).values())):
        if len(swaths) > 1:
            raise UserError(f"{path} holds {len(swaths)} swaths; name one, as in {swaths[0][0]}#{ALL}")
        return swath.Swath(swaths[0][0])
    raise choose.refusal(path)


def split_part(path: Path) -> tuple[Path, str | None]:
    """`line.DZT#2` as the file and its part, unless a file has that very name."""
    whole, mark, part = str(path).rpartition("#")
    return (Path(whole), part) if mark and not path.exists() and Path(whole).is_file() else (path, None)

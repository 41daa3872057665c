"""The drives and gather files that a batch is given, and the name of each one's results folder."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from daq.errors import UserError
from daq.storage.archive import Archive
from daq.storage.formats import swath
from daq.storage.formats.channels import ALL
from daq.storage.opening import split_part
from daq.storage.results.folder import RECORDING


def find_sources(given: list[Path], out: Path) -> dict[str, Path]:
    """By name: a source's own, or its path below the folder that it was found in."""
    named: dict[Path, str] = {}
    for path in given:
        if not split_part(path)[0].exists():
            raise UserError(f"{path} does not exist; check the name")
        top = Path(os.path.abspath(path))
        found = list(_search(top, out.resolve())) if top.is_dir() else [top]
        if not (found := found or list(_swaths(top))):
            raise UserError(f"{path} holds no drive and no gather file, nor a swath; name a folder that does")
        for source in found:
            below = Path(source.name) if source == top else source.relative_to(top)
            named.setdefault(
                source.resolve(), (below if source.is_dir() else _stem(source, below)).as_posix()
            )
    sharing = defaultdict(list)
    for source, name in named.items():
        if out.resolve().is_relative_to(source):
            raise UserError(f"--out lies in the drive {source}; choose a folder outside it")
        sharing[name.casefold()].append(source)
    for sources in sharing.values():
        if len(sources) > 1:  # such as 2024/A1 and 2025/A1
            common = os.path.commonpath([source.parent for source in sources])
            named |= {source: source.relative_to(common).as_posix() for source in sources}
    by_name = {name: source for source, name in named.items()}
    if len({name.casefold() for name in by_name}) < len(named):
        raise UserError("two drives would share one results folder; name a folder that holds them all")
    return by_name


def _search(folder: Path, out: Path) -> Iterator[Path]:
    if (folder / RECORDING).is_dir() or any(folder.glob("*.mcap")):
        yield folder
        return
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.resolve() == out:
            continue
        if not path.is_dir():
            if path.suffix.lower() == ".npz" and _may_hold_traces(path):
                yield path
        elif not (path.is_symlink() and folder.resolve().is_relative_to(path.resolve())):
            try:
                yield from _search(path, out)
            except PermissionError:  # it is reported in its turn, as a drive that cannot be read
                yield path


def _swaths(top: Path) -> Iterator[Path]:
    """Other makers' files of several channels. They are often the originals of gather files beside them."""
    for folder in sorted(Path(name) for name, _, _ in os.walk(top)):
        if not any(name.startswith(".") for name in folder.relative_to(top).parts):
            yield from swath.sources_in(folder)


def _stem(source: Path, below: Path) -> Path:
    part = split_part(source)[1]
    if part is None or part.lower() == ALL:
        return below.with_name(swath.name_of(split_part(source)[0])) if part else below.with_suffix("")
    return below.with_name(f"{split_part(source)[0].stem}-{re.sub(r'[^0-9A-Za-z]', '_', part)}")


def _may_hold_traces(path: Path) -> bool:
    """A calibration is passed over. A damaged file is not, so that it gets reported."""
    try:
        return "traces" in Archive(path).names
    except (UserError, OSError):
        return True

"""Progress bars and messages. Results go to standard output, everything else to standard error."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from daq import errors

if TYPE_CHECKING:
    from rich.progress import Progress

Item = TypeVar("Item")


def progress_bar() -> "Progress":
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not console.is_terminal,
    )


def tracked(items: Iterable[Item], total: int, description: str) -> Iterator[Item]:
    with progress_bar() as bar:
        yield from bar.track(items, total, description=description)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        errors.warn(message)


def show_results(folder: Path, summary: dict[str, Any]) -> None:
    from daq.storage.results import folder as names
    from daq.storage.results.remarks import WARN_SHARE, explanation, no_layer_words

    lost = f", {summary['scans_lost']} lost" if summary["scans_lost"] else ""
    print(
        f"{summary['scans_solved']} of {summary['scans_recorded']} scans solved{lost}; "
        f"layers found in {summary['scans_with_layers']}."
    )
    share, words = no_layer_words(summary)
    if share >= WARN_SHARE:
        warn([f"{words}. {names.REMARKS} says where."])
    elif share:
        print(f"{words[0].upper()}{words[1:]}.")
    for reason, count in summary.get("layer_may_be_missing", {}).items():
        if (percent := 100 * count / (summary["scans_solved"] * summary["places"])) >= 1:
            print(f"A layer may be missing in {percent:.0f} % of the drive: {explanation(reason).lower()}.")
    tables = names.LAYERS, names.SUBGRADE, names.MATERIALS, names.REMARKS, names.MARKS
    for name in (*tables, names.PICTURE, names.SUMMARY):
        if (folder / name).exists():
            print(f"  {folder / name}")

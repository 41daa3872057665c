"""The `underlane` command. Each module imports what is slow inside its functions, to keep --help quick."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from daq.cli import (
    batch,
    bench,
    calibrate,
    check,
    compare,
    control,
    demo,
    export,
    files,
    image,
    lab,
    process,
    replay,
    report,
    run,
    simulate,
    velocity,
    view,
)
from daq.errors import user_message

app = typer.Typer(
    help="Road layer depth, permittivity and moisture from multi-offset radar, while driving.",
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_COMMANDS = {
    "On the road": (demo.demo, run.run, control.control, control.keys),
    "At the desk": (replay.replay, process.process, batch.batch, view.view, calibrate.calibrate),
    "Deliverables": (image.image, report.report, export.export, compare.compare),
    "Radar files": (files.info, files.convert, velocity.velocity, velocity.hyperbola),
    "On the bench": (simulate.simulate, check.check, bench.bench),
}
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)
app.add_typer(lab.app, name="lab", rich_help_panel="On the bench")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"underlane {metadata.version('underlane')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run a command. This is the one place where a user's mistake becomes one line and exit code 2."""
    # Set before NumPy loads, and inherited by a run's processes: idle BLAS threads spin and take a core.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    gc.set_threshold(20_000)  # at the usual 700, a tenth of the start goes on searching libraries for garbage
    atexit.register(gc.freeze)  # the same search would delay the exit
    if isinstance(sys.stdout, io.TextIOWrapper):  # a road's name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = app(sys.argv[1:] or ["--help"], prog_name="underlane", standalone_mode=False)
    except typer.Abort:
        code = 130
    except Exception as error:
        if hasattr(error, "format_message"):  # Typer's usage errors, whose class it does not export
            command = getattr(getattr(error, "ctx", None), "command_path", "underlane")
            message: str | None = f"{' '.join(error.format_message().split())} See `{command} --help`."
        else:
            message = user_message(error)
        if message is None:
            raise
        print(f"underlane: {message}", file=sys.stderr)
        code = 2
    sys.exit(code if isinstance(code, int) else 0)

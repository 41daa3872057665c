"""`underlane view`."""

import contextlib
import signal
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from daq.cli import options, terminal
from daq.configuration.console import Address


def view(
    path: Annotated[
        Path, Argument(metavar="DIR", help="A drive, a results folder, an image's folder or a radar file.")
    ],
    source: Annotated[
        Path | None, Option(metavar="FILE", help="What the results were made from, if it has moved.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For seeds and reprocessed stretches; DIR/edits by default.")
    ] = None,
    calibration: options.CalibrationFile = None,
    console_host: options.ConsoleHost = None,
    console_port: options.ConsolePort = None,
    console_token: options.ConsoleToken = None,
) -> None:
    """Look through a finished drive in a browser, seed its interfaces and reprocess a stretch."""
    from daq.console.desk.viewer import Viewer
    from daq.console.server import serving
    from daq.storage.calibration_file import read_calibration

    address = Address.of(console_host, console_port, console_token)
    if calibration:
        read_calibration(calibration)  # refuse a bad one now, not at the first reprocessing
    viewer = Viewer(path, source, out, calibration)
    terminal.warn(viewer.warnings())
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with serving(address, "desk", viewer.routes()) as port, contextlib.suppress(KeyboardInterrupt):
        print(f"The console is at {address.url(port)} until Ctrl-C.", flush=True)
        while True:
            time.sleep(1)
    viewer.edits.cancel()

"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Source = Annotated[
    Path, Argument(metavar="FILE", help="A gather file (.npz), a drive's folder, or another maker's file.")
]
Out = Annotated[Path, Option("--out", metavar="DIR", help="Folder for the results.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results. A recording never is.")]
Method = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="wave (the default), ray, ground-wave, dix, interface-matching or ray-modelling; "
        "on one channel wave, plane-wave, evolution, network, amplitude or travel-time.",
    ),
]
Across = Annotated[
    str | None, Option(metavar="NAME", help="Places across the lane: auto, whole, wheel-paths, pairs or map.")
]
SettingsFile = Annotated[Path | None, Option("--settings", metavar="YAML", help="The chain's settings.")]
Seeds = Annotated[
    Path | None, Option(metavar="CSV", help="Reflections to follow or reject: chainage_m, time_ns.")
]
Construction = Annotated[
    Path | None,
    Option(metavar="CSV", help="The road's materials by stretch and depth, or cores with a material column."),
]
CalibrationFile = Annotated[
    Path | None, Option("--calibration", metavar="FILE", help="What `underlane calibrate` wrote.")
]
FromChainage = Annotated[
    float | None, Option("--from", metavar="M", help="Chainage at one end of a stretch.")
]
ToChainage = Annotated[float | None, Option("--to", metavar="M", help="Chainage at its other end.")]
Spacing = Annotated[
    float | None, Option("--spacing-m", metavar="M", help="Between scans, in place of the file's distances.")
]
Workers = Annotated[
    int | None, Option(metavar="N", min=1, max=1024, help="Processes that solve; one a core by default.")
]
Paused = Annotated[bool, Option("--paused", help="Get ready, then wait for the order to start.")]
Console = Annotated[
    bool, Option("--console", help="Serve the operator's web page.", rich_help_panel="Console")
]
ConsoleHost = Annotated[
    str | None,
    Option(
        metavar="IP", help="Address to serve on; off loopback it needs a token.", rich_help_panel="Console"
    ),
]
ConsolePort = Annotated[
    int | None, Option(metavar="PORT", help="Any free one by default.", rich_help_panel="Console")
]
ConsoleToken = Annotated[
    str | None,
    Option(
        metavar="TEXT",
        envvar="UNDERLANE_CONSOLE_TOKEN",
        help="What a browser must give; 16 letters or more.",
        rich_help_panel="Console",
    ),
]
BusHost = Annotated[
    str | None,
    Option(metavar="IP", help="Address to publish on; off loopback it needs keys.", rich_help_panel="Bus"),
]
BusPort = Annotated[
    int | None,
    Option(metavar="PORT", help="Any free one by default; see DIR/bus.json.", rich_help_panel="Bus"),
]
BusKeys = Annotated[
    Path | None, Option(metavar="DIR", help="What `underlane keys` made.", rich_help_panel="Bus")
]

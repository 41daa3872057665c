"""`underlane control` and `underlane keys`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from daq.configuration.text import readable
from daq.errors import UserError


def control(
    run: Annotated[
        str, Argument(metavar="DIR", help="A running run's --out folder, or its control address.")
    ],
    order: Annotated[str, Argument(metavar="ORDER", help="start, pause, stop, air-shot, mark or status.")],
    note: Annotated[str, Option(metavar="TEXT", help="The mark's note.")] = "",
    keys: Annotated[
        Path | None, Option(metavar="DIR", help="This client's keys, for another computer.")
    ] = None,
) -> None:
    """Give an order to a run or replay that is going."""
    from daq.bus import clients

    reply = clients.control(run, order.lower(), readable(note), keys)
    if not reply.ok:
        raise UserError(reply.text)
    print(reply.health.model_dump_json(indent=2) if reply.health else reply.text)


def keys(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where the vehicle keeps its keys.")],
    client: Annotated[str, Option(metavar="NAME", help="Who the client's pair is for.")] = "client",
) -> None:
    """Make CURVE keys, so that another computer may use the bus."""
    from daq.bus.keys import make_keys

    print("Copy these two files to a folder on the client:", *make_keys(folder, client), sep="\n  ")

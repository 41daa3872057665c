"""Every process of a run or replay, declared once. A test holds the table in docs/vehicle.md to this one."""

from typing import NamedTuple


class Process(NamedTuple):
    name: str  # as messages call it
    role: str  # its key under `processes` in bus.json
    module: str  # a child's has the function `work(parent, job)`
    runs: str
    does: str


SUPERVISOR = Process(
    name="supervisor",
    role="supervisor",
    module="daq.vehicle.live.supervisor",
    runs="always",
    does="Starts the others, serves the bus and writes the summary",
)
ACQUISITION = Process(
    name="acquisition",
    role="source",
    module="daq.vehicle.live.acquisition",
    runs="in a run",
    does="Reads the devices, demodulates, records and publishes",
)
PLAYER = Process(
    name="player",
    role="source",
    module="daq.vehicle.live.player",
    runs="in a replay",
    does="Publishes a recording",
)
SOLVING = Process(
    name="processing",
    role="processing",
    module="daq.vehicle.live.solving",
    runs="always",
    does="Runs the chain, and writes and publishes the results",
)
CONSOLE = Process(
    name="console",
    role="console",
    module="daq.console.live.serving",
    runs="with `--console`",
    does="Serves the operator's page",
)
PROCESSES = (SUPERVISOR, ACQUISITION, PLAYER, SOLVING, CONSOLE)

"""The instruments in software, at byte level, with a road under them and scripted faults.

vehicle = Vehicle(Route(speed_kmh=100), paced=True)
device = SimulatedArray(RoadScene(road, geometry), vehicle, script, settings, counts_per_m=2000)
backend = UsbBackend(device)  # keep it: reopening means a new UsbTransport on the same backend
array = drivers.Array(drivers.UsbTransport(backend=backend))
with SimulatedGnss(vehicle, script) as receiver:
    gnss = drivers.Gnss.open(receiver.address)

Road, Route and FaultScript are pydantic models, for reading from YAML.
"""

from simulators.analyser.serving import serve_analyser
from simulators.array.device import SimulatedArray
from simulators.array.tcp import TcpServer
from simulators.array.usb import UsbBackend
from simulators.faults import FaultScript
from simulators.gnss import SimulatedGnss
from simulators.ground.road import Road
from simulators.ground.scenes import GatherScene, RoadScene
from simulators.vehicle import Route, Vehicle

__all__ = [
    "FaultScript",
    "GatherScene",
    "Road",
    "RoadScene",
    "Route",
    "SimulatedArray",
    "SimulatedGnss",
    "TcpServer",
    "UsbBackend",
    "Vehicle",
    "serve_analyser",
]

"""One small driver per instrument, and its wire protocol. Each is given its transport.

array = Array(UsbTransport())  # or Array(TcpTransport(host, port)), or open_plugin(name, options)
array.configure(ArraySettings())
lifted = air_shot(array)
array.start(Trigger(counts_per_scan=120))
frame = array.read(timeout_s=0.1)  # after a DeviceError: close, open again, and resume()
stopped = array.stop()

analyser = open_analyser("fieldfox", address)
analyser.configure(SweepSettings())
sweep = analyser.sweep()
"""

from drivers.analyser.connect import open_analyser
from drivers.analyser.interface import Analyser, Sweep, SweepSettings
from drivers.array.driver import Array
from drivers.array.interface import (
    ArrayDriver,
    ArraySettings,
    Frame,
    Identity,
    LinkCounts,
    Sampling,
    Stopped,
    Trigger,
    air_shot,
    encoder_step,
)
from drivers.array.plugins import open_plugin
from drivers.clock import ScanClock
from drivers.errors import DeviceError, DeviceGone, DeviceNotFound, DeviceRefused, DeviceTimeout
from drivers.gnss import Fix, Gnss
from drivers.transports import TcpTransport, UsbTransport

__all__ = [
    "Analyser",
    "Array",
    "ArrayDriver",
    "ArraySettings",
    "DeviceError",
    "DeviceGone",
    "DeviceNotFound",
    "DeviceRefused",
    "DeviceTimeout",
    "Fix",
    "Frame",
    "Gnss",
    "Identity",
    "LinkCounts",
    "Sampling",
    "ScanClock",
    "Stopped",
    "Sweep",
    "SweepSettings",
    "TcpTransport",
    "Trigger",
    "UsbTransport",
    "air_shot",
    "encoder_step",
    "open_analyser",
    "open_plugin",
]

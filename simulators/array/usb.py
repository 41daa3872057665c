"""The simulated array, alone on a simulated USB bus."""

from drivers.transports import USB_PRODUCT, USB_VENDOR
from simulators.array.device import SimulatedArray
from simulators.usb import Plug, UsbBus

_PACKET_BYTES = 1024  # of a SuperSpeed bulk endpoint


class UsbBackend(UsbBus):
    """Give it to `UsbTransport(backend=...)`, as often as the device is reopened. Errors are libusb's."""

    def __init__(self, device: SimulatedArray) -> None:
        super().__init__(Plug(device, USB_VENDOR, USB_PRODUCT, _PACKET_BYTES))
        self.device = device

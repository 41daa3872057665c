"""The simulated array as a pyusb backend, so that the driver's own USB code runs against it."""

import array
import errno
from types import SimpleNamespace
from typing import Any

import usb.backend
import usb.core

from drivers.transports import USB_IN, USB_OUT, USB_PRODUCT, USB_VENDOR
from simulators.array.device import SimulatedArray, Unplugged

_PACKET_BYTES = 1024  # of a SuperSpeed bulk endpoint


def _descriptor(**fields: Any) -> SimpleNamespace:
    return SimpleNamespace(extra_descriptors=[], **fields)


def _no_device() -> usb.core.USBError:
    return usb.core.USBError("No such device (it may have been disconnected)", -4, errno.ENODEV)


class UsbBackend(usb.backend.IBackend):
    """Give it to `UsbTransport(backend=...)`, as often as the device is reopened. Errors are libusb's."""

    def __init__(self, device: SimulatedArray) -> None:
        self.device = device
        self._configuration = 0
        self._connection = 1  # a handle from before an unplug stays dead

    def enumerate_devices(self) -> list[int]:
        return [self._connection] if self.device.plugged else []

    def get_device_descriptor(self, dev: int) -> SimpleNamespace:
        return _descriptor(
            bLength=18, bDescriptorType=1, bcdUSB=0x0300, bDeviceClass=0, bDeviceSubClass=0,
            bDeviceProtocol=0, bMaxPacketSize0=9, idVendor=USB_VENDOR, idProduct=USB_PRODUCT,
            bcdDevice=0x0100, iManufacturer=0, iProduct=0, iSerialNumber=0, bNumConfigurations=1,
            address=dev, bus=1, port_number=1, port_numbers=(1,), speed=4,
        )  # fmt: skip

    def get_configuration_descriptor(self, dev: int, config: int) -> SimpleNamespace:
        return _descriptor(
            bLength=9, bDescriptorType=2, wTotalLength=32, bNumInterfaces=1, bConfigurationValue=1,
            iConfiguration=0, bmAttributes=0xC0, bMaxPower=0,
        )  # fmt: skip

    def get_interface_descriptor(self, dev: int, intf: int, alt: int, config: int) -> SimpleNamespace:
        if intf or alt:
            raise IndexError("the device has one interface, with one setting")
        return _descriptor(
            bLength=9, bDescriptorType=4, bInterfaceNumber=0, bAlternateSetting=0, bNumEndpoints=2,
            bInterfaceClass=0xFF, bInterfaceSubClass=0, bInterfaceProtocol=0, iInterface=0,
        )  # fmt: skip

    def get_endpoint_descriptor(self, dev: int, ep: int, intf: int, alt: int, config: int) -> SimpleNamespace:
        return _descriptor(
            bLength=7, bDescriptorType=5, bEndpointAddress=(USB_OUT, USB_IN)[ep], bmAttributes=2,
            wMaxPacketSize=_PACKET_BYTES, bInterval=0, bRefresh=0, bSynchAddress=0,
        )  # fmt: skip

    def open_device(self, dev: int) -> int:
        self._check(dev)
        return dev

    def close_device(self, handle: int) -> None:
        """The device cannot tell."""

    def set_configuration(self, handle: int, value: int) -> None:
        self._configuration = value

    def get_configuration(self, handle: int) -> int:
        return self._configuration

    def claim_interface(self, handle: int, intf: int) -> None:
        self._check(handle)

    def release_interface(self, handle: int, intf: int) -> None:
        self._check(handle)

    def bulk_write(self, handle: int, ep: int, intf: int, data: array.array, timeout: int) -> int:
        self._check(handle)
        self.device.write(data.tobytes())
        return len(data)

    def bulk_read(self, handle: int, ep: int, intf: int, buff: array.array, timeout: int) -> int:
        self._check(handle)
        if len(buff) % _PACKET_BYTES:
            raise usb.core.USBError("Overflow", -8, errno.EOVERFLOW)
        try:
            count = self.device.read_into(memoryview(buff), timeout / 1e3)
        except Unplugged:
            self._connection, self._configuration = self._connection + 1, 0
            raise _no_device() from None
        if not count:
            raise usb.core.USBTimeoutError("Operation timed out", -7, errno.ETIMEDOUT)
        return count

    def _check(self, handle: int) -> None:
        if handle != self._connection or not self.device.plugged:
            raise _no_device()

"""Simulated devices as a pyusb backend, so that the drivers' own USB code runs against them."""

import array
import errno
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, Protocol

import usb.backend
import usb.core

from drivers.transports import USB_IN, USB_OUT
from simulators.faults import Unplugged


class Device(Protocol):
    @property
    def plugged(self) -> bool: ...

    def write(self, data: bytes) -> None: ...

    def read_into(self, buffer: memoryview, timeout_s: float) -> int: ...

    def opened(self) -> None: ...


@dataclass(eq=False)
class Plug:
    """A device as the host's USB stack knows it."""

    device: Device
    vendor: int
    product: int
    packet_bytes: int
    hid: bool = False  # it has interrupt endpoints, and the kernel's driver holds it until detached
    bound: bool = True  # false is Windows with no WinUSB driver for it
    stalled: set[int] = field(default_factory=set)  # endpoints
    configuration: int = 0
    detached: bool = False
    connection: int = 1  # a handle from before an unplug stays dead


_Handle = tuple[Plug, int]


def _descriptor(**fields: Any) -> SimpleNamespace:
    return SimpleNamespace(extra_descriptors=[], **fields)


def _no_device() -> usb.core.USBError:
    return usb.core.USBError("No such device (it may have been disconnected)", -4, errno.ENODEV)


def _live(handle: _Handle, endpoint: int | None = None) -> Plug:
    plug, connection = handle
    if connection != plug.connection or not plug.device.plugged:
        raise _no_device()
    if endpoint in plug.stalled:
        raise usb.core.USBError("Pipe error", -9, errno.EPIPE)
    return plug


def _unplugged(plug: Plug) -> usb.core.USBError:
    plug.connection, plug.configuration, plug.detached = plug.connection + 1, 0, False
    return _no_device()


class UsbBus(usb.backend.IBackend):
    """Give it to `UsbTransport(backend=...)`, as often as a device is reopened. Errors are libusb's."""

    def __init__(self, *plugs: Plug) -> None:
        self.plugs = list(plugs)

    def enumerate_devices(self) -> list[_Handle]:
        return [(plug, plug.connection) for plug in self.plugs if plug.device.plugged]

    def get_device_descriptor(self, dev: _Handle) -> SimpleNamespace:
        plug, port = dev[0], self.plugs.index(dev[0]) + 1
        version, control_size, speed = (0x0300, 9, 4) if plug.packet_bytes > 512 else (0x0200, 64, 2)
        return _descriptor(
            bLength=18, bDescriptorType=1, bcdUSB=version, bDeviceClass=0, bDeviceSubClass=0,
            bDeviceProtocol=0, bMaxPacketSize0=control_size, idVendor=plug.vendor, idProduct=plug.product,
            bcdDevice=0x0100, iManufacturer=0, iProduct=0, iSerialNumber=0, bNumConfigurations=1,
            address=dev[1], bus=1, port_number=port, port_numbers=(port,), speed=speed,
        )  # fmt: skip

    def get_configuration_descriptor(self, dev: _Handle, config: int) -> SimpleNamespace:
        return _descriptor(
            bLength=9, bDescriptorType=2, wTotalLength=32, bNumInterfaces=1, bConfigurationValue=1,
            iConfiguration=0, bmAttributes=0xC0, bMaxPower=0,
        )  # fmt: skip

    def get_interface_descriptor(self, dev: _Handle, intf: int, alt: int, config: int) -> SimpleNamespace:
        if intf or alt:
            raise IndexError("the device has one interface, with one setting")
        return _descriptor(
            bLength=9, bDescriptorType=4, bInterfaceNumber=0, bAlternateSetting=0, bNumEndpoints=2,
            bInterfaceClass=3 if dev[0].hid else 0xFF, bInterfaceSubClass=0, bInterfaceProtocol=0,
            iInterface=0,
        )  # fmt: skip

    def get_endpoint_descriptor(
        self, dev: _Handle, ep: int, intf: int, alt: int, config: int
    ) -> SimpleNamespace:
        return _descriptor(
            bLength=7, bDescriptorType=5, bEndpointAddress=(USB_OUT, USB_IN)[ep],
            bmAttributes=3 if dev[0].hid else 2, wMaxPacketSize=dev[0].packet_bytes, bInterval=0, bRefresh=0,
            bSynchAddress=0,
        )  # fmt: skip

    def open_device(self, dev: _Handle) -> _Handle:
        if not _live(dev).bound:
            raise NotImplementedError("Operation not supported or unimplemented on this platform")
        dev[0].device.opened()
        return dev

    def close_device(self, handle: _Handle) -> None:
        """The device cannot tell."""

    def set_configuration(self, handle: _Handle, value: int) -> None:
        handle[0].configuration = value

    def get_configuration(self, handle: _Handle) -> int:
        return handle[0].configuration

    def is_kernel_driver_active(self, handle: _Handle, intf: int) -> bool:
        return handle[0].hid and not handle[0].detached

    def detach_kernel_driver(self, handle: _Handle, intf: int) -> None:
        _live(handle).detached = True

    def claim_interface(self, handle: _Handle, intf: int) -> None:
        _live(handle)
        if self.is_kernel_driver_active(handle, intf):
            raise usb.core.USBError("Resource busy", -6, errno.EBUSY)

    def release_interface(self, handle: _Handle, intf: int) -> None:
        _live(handle)

    def clear_halt(self, handle: _Handle, ep: int) -> None:
        _live(handle).stalled.discard(ep)

    def bulk_write(self, handle: _Handle, ep: int, intf: int, data: array.array, timeout: int) -> int:
        plug = _live(handle, ep)
        try:
            plug.device.write(data.tobytes())
        except Unplugged:
            raise _unplugged(plug) from None
        return len(data)

    def bulk_read(self, handle: _Handle, ep: int, intf: int, buff: array.array, timeout: int) -> int:
        plug = _live(handle, ep)
        if len(buff) % plug.packet_bytes:
            raise usb.core.USBError("Overflow", -8, errno.EOVERFLOW)
        try:
            count = plug.device.read_into(memoryview(buff), timeout / 1e3)
        except Unplugged:
            raise _unplugged(plug) from None
        if not count:
            raise usb.core.USBTimeoutError("Operation timed out", -7, errno.ETIMEDOUT)
        return count

    intr_write, intr_read = bulk_write, bulk_read

"""Byte streams to a device. A read is any part of the stream, never a message."""

import array
import contextlib
import errno
import math
import socket
from typing import Any, Protocol

import serial
import usb.core
import usb.util

from drivers.errors import DeviceGone, DeviceNotFound, DeviceTimeout

# The pid.codes test identifier, until an instrument has its own.
USB_VENDOR, USB_PRODUCT = 0x1209, 0x0001
USB_OUT, USB_IN = 0x01, 0x81
_READ_BYTES = 512 * 1024  # a multiple of every bulk packet size
_NOTHING = memoryview(b"")


class Transport(Protocol):
    def read(self, timeout_s: float) -> memoryview:
        """What has arrived, valid until the next read. Empty if nothing came in time."""

    def write(self, data: bytes, timeout_s: float) -> None: ...

    def close(self) -> None: ...


def _milliseconds(timeout_s: float) -> int:
    return max(1, math.ceil(timeout_s * 1e3))  # to libusb, 0 is for ever


def usb_devices(vendor: int, product: int, backend: Any = None) -> list[Any]:
    try:
        return list(usb.core.find(find_all=True, idVendor=vendor, idProduct=product, backend=backend))
    except usb.core.NoBackendError:
        raise DeviceNotFound("libusb is not installed; install libusb-1.0 to use a USB device") from None
    except usb.core.USBError as error:
        raise DeviceNotFound(f"USB cannot be searched ({error.strerror}); check the system") from None


class UsbTransport:
    """One pair of endpoints. `backend` is a pyusb backend; the default is the system's libusb."""

    def __init__(
        self,
        vendor: int = USB_VENDOR,
        product: int = USB_PRODUCT,
        backend: Any = None,
        index: int = 0,
        read_bytes: int = _READ_BYTES,
    ) -> None:
        """`index` chooses among devices alike. A device that sends full packets needs `read_bytes` of one."""
        self._name = f"USB device {vendor:04x}:{product:04x}"
        self._buffer = array.array("B", bytes(read_bytes))  # the only type pyusb fills in place
        devices = usb_devices(vendor, product, backend)
        if index >= len(devices):
            raise DeviceNotFound(f"{self._name} is not plugged in; check its cable and power")
        self._device = devices[index]
        try:
            self._claim()
        except usb.core.USBError as error:
            self.close()
            mends = {errno.EACCES: "install the udev rule", errno.EBUSY: "close the program that is using it"}
            mend = mends.get(error.errno, "plug it in again")
            raise DeviceNotFound(f"{self._name} cannot be opened ({error.strerror}); {mend}") from None
        except NotImplementedError:  # how pyusb reports that Windows has no driver for the device
            self.close()
            raise DeviceNotFound(
                f"{self._name} has no driver that libusb can use; on Windows, bind WinUSB to it with Zadig"
            ) from None

    def _claim(self) -> None:
        with contextlib.suppress(NotImplementedError):  # only Linux has kernel drivers to detach
            if self._device.is_kernel_driver_active(0):
                self._device.detach_kernel_driver(0)
        try:
            self._device.get_active_configuration()  # setting it a second time would reset the device
        except usb.core.USBError:
            self._device.set_configuration()
        usb.util.claim_interface(self._device, 0)

    def read(self, timeout_s: float) -> memoryview:
        try:
            count = self._device.read(USB_IN, self._buffer, _milliseconds(timeout_s))
        except usb.core.USBTimeoutError:
            return _NOTHING
        except usb.core.USBError as error:
            self._clear_stall(USB_IN, error)
            return _NOTHING
        return memoryview(self._buffer)[:count]

    def write(self, data: bytes, timeout_s: float) -> None:
        count = 0
        for _ in range(2):  # a stalled endpoint takes nothing, so the command is sent again
            try:
                count = self._device.write(USB_OUT, data, _milliseconds(timeout_s))
                break
            except usb.core.USBTimeoutError:
                break
            except usb.core.USBError as error:
                self._clear_stall(USB_OUT, error)
        if count < len(data):
            raise DeviceTimeout(f"{self._name} takes no commands; switch it off and on")

    def close(self) -> None:
        with contextlib.suppress(usb.core.USBError, NotImplementedError):
            usb.util.dispose_resources(self._device)

    def _clear_stall(self, endpoint: int, error: OSError) -> None:
        """Any error but a stall means that the device is gone."""
        if error.errno != errno.EPIPE:
            raise self._gone(error) from None
        try:
            self._device.clear_halt(endpoint)
        except usb.core.USBError as again:
            raise self._gone(again) from None

    def _gone(self, error: OSError) -> DeviceGone:
        return DeviceGone(f"{self._name} was lost ({error.strerror}); check its cable and power")


class TcpTransport:
    def __init__(self, host: str, port: int, timeout_s: float = 3.0) -> None:
        self._name = f"{host}:{port}"
        self._buffer = memoryview(bytearray(_READ_BYTES))
        try:
            self._socket = socket.create_connection((host, port), timeout_s)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, OverflowError, UnicodeError) as error:
            raise DeviceNotFound(
                f"nothing answers at {self._name} ({error}); check the address and that the device is on"
            ) from None

    def read(self, timeout_s: float) -> memoryview:
        try:
            self._socket.settimeout(max(timeout_s, 1e-3))
            count = self._socket.recv_into(self._buffer)
        except TimeoutError:
            return _NOTHING
        except OSError as error:
            raise self._gone(error) from None
        if not count:
            raise self._gone("it closed the connection")
        return self._buffer[:count]

    def write(self, data: bytes, timeout_s: float) -> None:
        try:
            self._socket.settimeout(timeout_s)
            self._socket.sendall(data)
        except TimeoutError:
            raise DeviceTimeout(f"{self._name} takes no commands; switch it off and on") from None
        except OSError as error:
            raise self._gone(error) from None

    def close(self) -> None:
        self._socket.close()

    def _gone(self, cause: object) -> DeviceGone:
        return DeviceGone(f"{self._name} was lost ({cause}); check its cable and power")


class SerialTransport:
    def __init__(self, port: str, baud: int = 115_200) -> None:
        self._name = f"the serial port {port}"
        try:
            self._port = serial.Serial(port, baud, exclusive=True)
        except (OSError, ValueError) as error:
            raise DeviceNotFound(
                f"{self._name} cannot be opened ({error}); check its name, cable and permissions"
            ) from None

    def read(self, timeout_s: float) -> memoryview:
        try:
            if self._port.timeout != timeout_s:
                self._port.timeout = timeout_s
            return memoryview(self._port.read(self._port.in_waiting or 1))
        except OSError as error:
            raise self._gone(error) from None

    def write(self, data: bytes, timeout_s: float) -> None:
        try:
            if self._port.write_timeout != timeout_s:
                self._port.write_timeout = timeout_s
            self._port.write(data)
        except serial.SerialTimeoutException:
            raise DeviceTimeout(f"{self._name} takes no commands; switch its device off and on") from None
        except OSError as error:
            raise self._gone(error) from None

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()

    def _gone(self, error: OSError) -> DeviceGone:
        return DeviceGone(f"{self._name} was lost ({error}); check its cable and power")

"""What a device can do wrong. Each message is one line that names the cause and the mend."""


class DeviceError(Exception):
    """Any failure of a device or its link. Close the driver, and open it again to go on."""


class DeviceNotFound(DeviceError):
    """It could not be opened: absent, in use, or not permitted."""


class DeviceGone(DeviceError):
    """The link broke while in use."""


class DeviceTimeout(DeviceError):
    """The link is up, but the device says nothing that makes sense."""


class DeviceRefused(DeviceError):
    """The device cannot do what was asked. Opening it again will not help."""


def require(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise DeviceRefused(f"{name} is {value}; it must be {low} to {high}")

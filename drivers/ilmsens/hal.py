"""The calls and structures of the maker's library, the HAL, as its programming guide (1.2) gives them."""

import ctypes
import os
from ctypes import POINTER, c_char_p, c_double, c_int, c_int32, c_size_t, c_uint
from typing import Any

from drivers.errors import DeviceError, DeviceGone, DeviceNotFound, DeviceRefused

TRANSMIT, MUTE = 0, 1  # for setPD, which powers down
BUFFERED = 2  # for measRun: a thread of the library's empties the modules
TRY_AGAIN, TIMEOUT = -7, -8


class ModConfig(ctypes.Structure):
    _fields_ = (
        ("order", c_uint),
        ("divider", c_uint),
        ("clock_ghz", c_double),
        ("oversampling", c_uint),
        ("transmitters", c_uint),
        ("receivers", c_uint),
    )


class ModInfo(ctypes.Structure):
    _fields_ = (
        ("config", ModConfig),
        ("time_base_corner", c_double),
        ("temperature_c", c_double),
        ("volts_per_count", c_double),
        ("volt_limits", c_double * 2),
        ("hardware_averages", c_uint),
        ("averages", c_uint),
        ("average_limits", c_uint * 2),
        ("waits", c_uint),
        ("wait_limits", c_uint * 2),
        ("samples", c_uint),
    )


_LIST = (POINTER(c_uint), c_uint)  # sensor numbers, counted from 1, and how many
_ARGUMENTS: dict[str, tuple[Any, ...]] = {
    "initHAL": (),
    "deinitHAL": (),
    "getVersion": (POINTER(c_uint),),
    "setDEBLevel": (c_uint,),
    "openSensors": _LIST,
    "closeSensors": _LIST,
    "getModId": (c_uint, c_char_p, c_size_t),
    "getModInfo": (c_uint, POINTER(ModInfo)),
    "setupSensors": (*_LIST, POINTER(ModConfig)),
    "setMaster": (*_LIST, c_int),
    "synchMS": (*_LIST, c_int),
    "setMLBS": _LIST,
    "setAvg": (*_LIST, c_uint, c_uint),
    "setPD": (*_LIST, c_int),
    "measRun": (*_LIST, c_int),
    "measRdy": _LIST,
    "measGet": (*_LIST, POINTER(c_int32), c_size_t, c_uint),
    "measStop": _LIST,
}
_NO_RESULT = ("deinitHAL", "closeSensors")
_ERRORS: dict[int, tuple[type[DeviceError], str]] = {
    -1: (DeviceRefused, "a bad parameter; check order and clock_ghz against the modules' manual"),
    -2: (DeviceError, "the wrong state; check the clock and synchronising cables"),
    -3: (DeviceNotFound, "a module is busy; close the program that is using it"),
    -4: (DeviceNotFound, "no access to a module; install the udev rule"),
    -5: (DeviceGone, "a module was lost; check its cable and power"),
    -6: (DeviceError, "no memory; close other programs"),
    TIMEOUT: (DeviceError, "a module does not answer; switch it off and on"),
    -9: (DeviceRefused, "it is not supported; update the library"),
}


def load_library(path: str | None = None) -> Any:
    name = path or ("ilmsens_hal.dll" if os.name == "nt" else "libilmsens_hal.so")
    try:
        return ctypes.CDLL(name)
    except OSError as error:
        raise DeviceNotFound(
            f"Ilmsens's library cannot be loaded ({error}); install it from its maker, or give its path"
        ) from None


class Hal:
    """Calls by their short names. A Python list of sensors stands for the library's pointer and count."""

    def __init__(self, library: Any) -> None:
        self._functions = {}
        for name, arguments in _ARGUMENTS.items():
            if (function := getattr(library, f"ilmsens_hal_{name}", None)) is None:
                raise DeviceRefused(f"the library has no ilmsens_hal_{name}; install Ilmsens's HAL")
            function.argtypes, function.restype = arguments, None if name in _NO_RESULT else c_int
            self._functions[name] = function

    def __call__(self, name: str, *arguments: Any, allowed: tuple[int, ...] = ()) -> int:
        """A negative result is a DeviceError, unless it is `allowed`."""
        if arguments and isinstance(sensors := arguments[0], list):
            arguments = ((c_uint * len(sensors))(*sensors), len(sensors), *arguments[1:])
        result = self._functions[name](*arguments) or 0
        if result < 0 and result not in allowed:
            kind, cause = _ERRORS.get(
                result, (DeviceError, "an unknown error; switch the modules off and on")
            )
            raise kind(f"Ilmsens's {name} failed ({result}): {cause}")
        return result

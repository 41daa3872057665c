"""Other makers' arrays, whose drivers are installed as packages of their own."""

from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any

from drivers.array.interface import ArrayDriver
from drivers.errors import DeviceError, DeviceNotFound, DeviceRefused

ENTRY_POINT_GROUP = "underlane.arrays"


def open_plugin(name: str, options: Mapping[str, Any] | None = None) -> ArrayDriver:
    """Call the entry point of this name with `options` as keywords. It returns an open driver."""
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        others = f"or choose from {', '.join(sorted(installed.names))}" if installed else "there are none yet"
        raise DeviceRefused(f"no array driver is called {name!r}; install its package ({others})")
    try:
        driver = installed[name].load()(**(options or {}))
    except DeviceError:
        raise
    except OSError as error:
        raise DeviceNotFound(f"array driver {name!r} cannot open its device ({error}); check it") from error
    except Exception as error:  # another maker's code may raise anything
        raise DeviceRefused(
            f"array driver {name!r} failed ({type(error).__name__}: {error}); check its options and version"
        ) from error
    if not isinstance(driver, ArrayDriver):
        raise DeviceRefused(f"array driver {name!r} lacks part of drivers.ArrayDriver; update its package")
    return driver

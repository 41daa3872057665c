"""The application: command line, configuration, bus, supervision, recording and files."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from daq.bus.clients import Subscriber, control
    from daq.errors import UserError
    from daq.storage.opening import open_survey

__all__ = ["Subscriber", "UserError", "control", "open_survey"]

# Loaded on first use, so that `underlane --help` does not wait for NumPy.
_HOMES = {
    "Subscriber": "bus.clients",
    "UserError": "errors",
    "control": "bus.clients",
    "open_survey": "storage.opening",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"daq.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'daq' has no attribute {name!r}")

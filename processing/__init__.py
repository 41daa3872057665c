"""The science: arrays in, arrays out. No device, socket, file or clock."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from processing.chain import Chain
    from processing.errors import ProcessingError
    from processing.multi_offset.calibration import calibrate
    from processing.settings import ChainSettings
    from processing.survey.cores import Core
    from processing.survey.geometry import Geometry
    from processing.survey.results import Flag, Reason, ScanResult
    from processing.survey.scan import Scan, Stamp
    from processing.waves.calibration import Calibration

__all__ = [
    "Calibration",
    "Chain",
    "ChainSettings",
    "Core",
    "Flag",
    "Geometry",
    "ProcessingError",
    "Reason",
    "Scan",
    "ScanResult",
    "Stamp",
    "calibrate",
]

# Loaded on first use: a process that only passes scans on should not wait for the compiler.
_HOMES = {
    "Calibration": "waves.calibration",
    "Chain": "chain",
    "ChainSettings": "settings",
    "Core": "survey.cores",
    "Flag": "survey.results",
    "Geometry": "survey.geometry",
    "ProcessingError": "errors",
    "Reason": "survey.results",
    "Scan": "survey.scan",
    "ScanResult": "survey.results",
    "Stamp": "survey.scan",
    "calibrate": "multi_offset.calibration",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'processing' has no attribute {name!r}")
    return getattr(importlib.import_module(f"processing.{_HOMES[name]}"), name)

"""The kernels that an array's chain can need. One that is compiled in mid-drive holds it up for seconds."""

import importlib

from processing.compiled import DECLARED
from processing.linking import LinkedKernel
from processing.settings import Method

_OF_RAYS = (
    "processing.survey",
    "processing.traces",
    "processing.rays",
    "processing.multi_offset",
    "processing.waves.field",
)


def kernels_of(method: Method) -> list[LinkedKernel]:
    """Each comes after those that it calls."""
    importlib.import_module("processing.multi_offset.chain")  # which declares them all
    found: dict[LinkedKernel, None] = {}
    level = [
        each for each in DECLARED if each.symbol.startswith("processing." if method == "wave" else _OF_RAYS)
    ]
    while level:
        found.update(dict.fromkeys(level))
        level = [callee for each in level for callee in each.callees]
    return sorted(found, key=_depth)


def load_kernels(method: Method) -> None:
    for each in kernels_of(method):
        each.load()


def _depth(kernel: LinkedKernel) -> int:
    return 1 + max(map(_depth, kernel.callees), default=0)

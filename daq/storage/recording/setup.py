"""The arrays that a recorded setup carries: the air shot and the calibration."""

import io

import numpy as np

from daq.bus.messages import Setup
from daq.storage.survey import Arrays

_CALIBRATION = "calibration."


def pack_arrays(air: np.ndarray | None, calibration: Arrays | None) -> bytes:
    arrays = {_CALIBRATION + name: values for name, values in (calibration or {}).items()}
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **arrays, **({} if air is None else {"air": air}))
    return packed.getvalue()


def unpack_arrays(setup: Setup) -> tuple[np.ndarray | None, Arrays | None]:
    with np.load(io.BytesIO(setup.payload), allow_pickle=False) as packed:
        arrays = dict(packed)
    air = arrays.pop("air", None)
    return air, {name.removeprefix(_CALIBRATION): values for name, values in arrays.items()} or None

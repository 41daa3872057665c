"""Result rows [scan, row] as kernels take them. They are apart from results.py, which needs no compiler."""

from typing import Annotated, TypeAlias

import numba
import numpy as np

from processing.survey.results import LAYER, SUBGRADE

LayerRows: TypeAlias = Annotated[np.ndarray, numba.from_dtype(LAYER)[:, ::1]]
SubgradeRows: TypeAlias = Annotated[np.ndarray, numba.from_dtype(SUBGRADE)[:, ::1]]

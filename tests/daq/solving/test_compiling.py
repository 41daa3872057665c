"""A first run, with no kernel in the cache."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

LOAD = """
from daq.solving import compiling

compiling.default_workers = lambda: 2
compiling.load_on_all_cores("ray")
kernels = compiling.kernels_of("ray")
assert all(each.signatures for each in kernels)
print(sum(bool(each.stats.cache_misses) for each in kernels) / len(kernels))
"""


def test_two_processes_share_the_compiling_and_a_later_one_has_none_to_do(tmp_path):
    def share_compiled():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return float(subprocess.check_output([sys.executable, "-c", LOAD], env=environment))

    assert 0 < share_compiled() < 1
    assert share_compiled() == 0

"""On a first run, the kernels are compiled on every core. Each process takes the next that none has taken."""

import contextlib
import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import cast

import psutil

from daq.solving.workers import default_workers
from processing.linking import LinkedKernel
from processing.multi_offset.kernels import kernels_of, load_kernels
from processing.settings import Method

MOST_HELPERS = 5  # each first compiles NumPy's functions for itself, so more gain little


def load_on_all_cores(method: Method) -> None:
    kernels = iter(kernels_of(method))
    for each in kernels:
        each.load()
        if each.stats.cache_misses:
            _compile_together(method, kernels)
            load_kernels(method)  # those that the helpers compiled


def _compile_together(method: Method, kernels: Iterator[LinkedKernel]) -> None:
    with tempfile.TemporaryDirectory() as taken, contextlib.ExitStack() as stack:
        # -P: a folder called `processing` is not ours.
        command, helpers = [sys.executable, "-P", "-m", __name__, method, taken, str(os.getpid())], []
        for _ in range(min(default_workers() - 1, MOST_HELPERS)):
            helper = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            helpers.append(stack.enter_context(helper))
            stack.callback(helper.kill)
        _take_turns(kernels, Path(taken), os.getpid())
        for helper in helpers:
            helper.wait()


def _take_turns(kernels: Iterator[LinkedKernel], taken: Path, owner: int) -> None:
    """Until the process that wants them is gone."""
    for each in itertools.takewhile(lambda _: psutil.pid_exists(owner), kernels):
        with contextlib.suppress(FileExistsError):
            (taken / each.symbol).touch(exist_ok=False)
            each.load()


if __name__ == "__main__":
    _take_turns(iter(kernels_of(cast(Method, sys.argv[1]))), Path(sys.argv[2]), int(sys.argv[3]))

"""Kernels that call each other by address, each time in a new process that may find them in the cache."""

import subprocess
import sys

CALLEE = """
from processing.arrays import Doubles1
from processing.compiled import kernel

GAIN = {gain}


@kernel
def amplified(values: Doubles1):
    if not len(values):
        raise ValueError("no values")
    found = values.copy()
    found[0] *= GAIN
    return {result}
"""
CALLER = """
import numpy as np

import callee
from processing.arrays import Doubles1
from processing.compiled import inner, kernel


@inner
def part(values):
    return callee.amplified(values)


@kernel
def declared(values: Doubles1):
    return part(values)


@kernel
def undeclared(values):
    return declared(values)


print(undeclared(np.ones(1)), "cached" if undeclared.stats.cache_hits else "compiled")
try:
    undeclared(np.ones(0))
except ValueError as error:
    print(error)
"""


def test_a_cached_caller_finds_its_callee_and_is_compiled_again_when_that_changes(tmp_path):
    def run(gain, result):
        text, path = CALLEE.format(gain=gain, result=result), tmp_path / "callee.py"
        if not (path.exists() and path.read_text() == text):
            path.write_text(text)
        done = subprocess.run(
            [sys.executable, "-B", "caller.py"], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    (tmp_path / "caller.py").write_text(CALLER)
    assert run(2, "found") == ["[2.] compiled", "no values"]
    assert run(2, "found") == ["[2.] cached", "no values"]
    assert run(3, "found") == ["[3.] compiled", "no values"]
    assert run(3, "7, found[0]") == ["(7, 3.0) compiled", "no values"]

"""A kernel that is compiled in the middle of a drive holds the results up for seconds."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.registry import CPUDispatcher

from daq.bus.messages import Gathers, pack_traces
from processing import Flag
from tests.processing.drives import Drive, drive, road

pytestmark = pytest.mark.slow


def versions():
    modules = [module for name, module in sys.modules.items() if name.startswith("processing")]
    kernels = {
        each for module in modules for each in vars(module).values() if isinstance(each, CPUDispatcher)
    }
    return {(kernel.__name__, str(signature)) for kernel in kernels for signature in kernel.signatures}


def over_the_bus(scan):
    traces, stamp = np.array(scan.traces), scan.stamp
    traces[5] *= stamp.number < 8
    if stamp.number >= 16:  # an echo that no layered ground gives, so the fit is poor
        traces += np.roll(traces, 120, axis=1) * np.linspace(-2, 2, len(traces))[:, None]
    header = {"number": stamp.number, "chainage_m": stamp.chainage_m, "acquired_s": 0, "samples": 320}
    return Gathers(**header, channels=len(traces), payload=pack_traces(traces)).scan()


def drive_after_warm_up():
    lane = drive(road([150, 180], [6, 9, 16], dip_deg=[1, 2]), scans=24, array="lane")
    lane = Drive(lane.geometry, lane.air, list(map(over_the_bus, lane.scans)))
    lane.chain().warm_up()
    before = versions()
    flags = np.concatenate([result.layers["flags"] for result in lane.results()])
    lane.results(across="pairs", max_layers=2)
    seeded = lane.results(seeds=[{"chainage_m": 0, "time_ns": 24.0}])  # on nothing, so the rays must answer
    assert (seeded[0].layers["flags"] & Flag.RAY_FALLBACK).all()
    assert (flags & Flag.POOR_FIT).any() and (flags & Flag.DEAD_CHANNEL).any()
    assert versions() == before, versions() - before


def test_a_live_drive_needs_no_kernel_that_the_warm_up_left_out():
    """In a process of its own, since other tests load kernels too."""
    subprocess.run(
        [sys.executable, "-m", "tests.processing.test_warm_up"], cwd=Path(__file__).parents[2], check=True
    )


if __name__ == "__main__":
    drive_after_warm_up()

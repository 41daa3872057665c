"""Acceptance tests of a Mini-Circuits switch. They prove its control, and not the path through it."""

import itertools
import time
from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from daq.configuration.loader import Settings
from daq.vehicle.check.report import Measurement, Outcome, attempt
from drivers import DeviceRefused
from drivers.analyser.minicircuits import MiniCircuits


class SwitchLimits(Settings):
    version: Literal[1] = 1
    max_move_ms: float = Field(default=250.0, gt=0)


def switch_tests(box: MiniCircuits, limits: SwitchLimits) -> Outcome:
    """Every switch of the box goes to each of its ports and back again."""

    def measure() -> Iterator[Measurement]:
        ports = [*range(1, box.ports + 1), *range(box.ports - 1, 0, -1)]
        failed, disturbed, times_s = [], 0, []
        for letter, port in itertools.product(box.letters, ports):
            others = {other: box.position(other) for other in box.letters if other != letter}
            started_s = time.monotonic()
            try:
                box.move(letter, port)
            except DeviceRefused:
                failed.append(f"{letter}{port}")
            times_s.append(time.monotonic() - started_s)
            disturbed += any(box.position(other) != at for other, at in others.items())
        note = f"To {', '.join(failed)}." if failed else ""
        yield Measurement("moves not made", len(failed), most=0, note=note)
        yield Measurement("moves that shifted another switch", disturbed, most=0)
        mean_ms = 1e3 * sum(times_s) / len(times_s)
        yield Measurement("mean time to move", mean_ms, "ms", most=limits.max_move_ms)

    return attempt(f"{box.identity.model}, serial {box.identity.serial}", measure)

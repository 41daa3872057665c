"""A station needs a new evaluation of the field only where a linear step from the last one would be wrong."""

import pytest

from processing.waves.channels import Channels
from processing.waves.fit import Problem
from tests.processing.drives import drive, road

FIRST = [150, 180], [6, 9, 11]


def last_station(monkeypatch, counted, name, second, **settings):
    """Its layers in the middle of the array, and the calls that it took, after two stations of FIRST."""
    before, after = drive(road(*FIRST), scans=16), drive(road(*second), first=16)
    chain, calls, method = before.chain(**settings), [], getattr(counted, name)
    for scan in before.scans + after.scans:
        chain.push(scan)
    monkeypatch.setattr(counted, name, lambda *arguments: calls.append(1) or method(*arguments))
    layers = chain.finish()[4].layers
    return layers[layers["lateral_m"] == 0], len(calls)


@pytest.mark.parametrize(
    ("second", "linear"),
    [
        (([150.4, 180], [6, 9, 11]), True),
        (([156, 180], [6, 9, 11]), False),
        (([150, 180], [6, 9, 11.5]), True),
        (([150, 180], [6, 9, 10.5]), False),  # as a reflection that has turned would seem
    ],
)
def test_a_place_steps_linearly_unless_a_reflection_turns_or_fades(monkeypatch, second, linear):
    layers, evaluations = last_station(monkeypatch, Problem, "evaluate", second)
    assert (evaluations == 0) == linear
    assert layers["thickness_mm"] == pytest.approx(second[0], abs=0.7)


@pytest.mark.parametrize(("thickness_mm", "linear"), [(150.4, True), (156, False)])
def test_so_does_a_map(monkeypatch, thickness_mm, linear):
    second = [thickness_mm, 180], FIRST[1]
    layers, evaluations = last_station(monkeypatch, Channels, "linearised", second, across="map")
    assert (evaluations == 0) == linear
    assert layers["depth_mm"][0] == pytest.approx(thickness_mm, abs=0.3)

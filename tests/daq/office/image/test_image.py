"""`underlane image` on arrays."""

import numpy as np
import pytest

from daq.storage.image.objects import read_objects
from daq.storage.image.volume import open_volume
from tests.daq.driving import here, rows


@pytest.fixture(scope="module")
def stony(shared, tmp_path_factory):
    out = tmp_path_factory.mktemp("stony")
    here("image", shared / "harder/stony-objects.npz", "--out", out)
    return out


def test_a_void_and_a_pipe_among_stones_are_found_and_named(stony, shared):
    found, truth = read_objects(stony / "objects.csv"), rows(shared / "harder", "stony-objects.objects.csv")
    assert [one.kind for one in found] == [row["kind"] for row in truth]
    for name, within in (("chainage_m", 0.05), ("lateral_m", 0.12), ("depth_mm", 15)):
        wanted = [float(row[name]) for row in truth]
        assert [getattr(one, name) for one in found] == pytest.approx(wanted, abs=within)


def test_the_sections_cross_at_the_pipe(stony):
    with open_volume(stony / "volume.nc") as volume:
        chainage_m, plan = volume.depth_slice(0.27, -np.inf, np.inf)
        assert chainage_m[plan.mean(axis=0).argmax()] == pytest.approx(2.35, abs=0.04)
        chainage_m, along = volume.along(0.2, 2, 3, image="scatter")
        across = volume.across(2.34, "scatter")
        assert np.array_equal(along[:, np.isclose(chainage_m, 2.34)], across[:, volume.lateral_m == 0.2])
        assert volume.depth_slice(0.27, 0, 4, bins=5).values.max() == plan.max()
        assert volume.depth_slice(0.27, 50, 60).values.shape == (len(plan), 0)

import numpy as np
import pytest

from processing.earth import course, offset
from processing.profiles.identity import Labeller
from processing.profiles.route import Route, earth_centred_m
from processing.profiles.sections import divide
from processing.profiles.statistics import group_statistics, running_mean, runs


def labels(*stacks):
    """Each stack is the depths of one scan's interfaces."""
    scan = np.concatenate([[n] * len(stack) for n, stack in enumerate(stacks)])
    top, bottom = np.concatenate([[0, *stack[:-1]] for stack in stacks]), np.concatenate(stacks)
    found = Labeller().label(scan, np.zeros(len(scan), int), top.astype(float), bottom.astype(float))
    return ["".join("abcdefgh"[label] for label in found[scan == n]) for n in range(len(stacks))]


@pytest.mark.parametrize(
    ("stacks", "expected"),
    [
        ([[190, 360], [15, 190, 360], [190, 360], [14, 190]], ["ab", "cab", "ab", "ca"]),  # a seal
        ([[130, 320, 480], [130, 480], [130, 320, 480], [130, 480]], ["abc", "ad", "abc", "ad"]),  # faint
        ([[130, 320], [320, 500]], ["ab", "cd"]),  # as many layers, but not the same ones
        ([[130, 320], [180, 420]], ["ab", "ab"]),  # a construction joint
        ([[130 + 5 * n, 320 + 8 * n] for n in range(40)], ["ab"] * 40),  # a long taper
    ],
)
def test_a_label_follows_the_layer_and_not_its_number(stacks, expected):
    assert labels(*stacks) == expected


def test_two_places_share_labels_across_a_crossfall():
    scan, place = np.array([0, 0, 1, 1]), np.array([0, 0, 1, 1])
    found = Labeller().label(scan, place, np.array([0.0, 110, 0, 165]), np.array([110.0, 300, 165, 400]))
    assert found.tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("seed", range(5))
def test_group_statistics_agree_with_numpy(seed):
    rng = np.random.default_rng(seed)
    group, values = rng.integers(1, 30, 300), np.where(rng.random(300) < 0.2, np.nan, rng.normal(300, 9, 300))
    found = group_statistics(group, values, 31)
    assert np.isnan(found[:, [0, 30]]).all()
    for number in range(1, 30):
        if len(own := values[(group == number) & np.isfinite(values)]) > 1:
            assert found[:, number] == pytest.approx(
                [own.mean(), own.std(ddof=1), *np.percentile(own, [10, 50, 90])]
            )


def test_series_with_holes():
    assert running_mean(np.array([1, np.nan, 3, np.nan, np.nan, np.nan]), 3) == pytest.approx(
        [1, 2, 3, 3, np.nan, np.nan], nan_ok=True
    )
    inside = np.array([1, 1, 0, 1, 0, 0, 1], bool)
    assert (runs(inside), runs(inside, 1), runs(inside[:0])) == (
        [(0, 2), (3, 4), (6, 7)],
        [(0, 4), (6, 7)],
        [],
    )


@pytest.mark.parametrize("seed", range(8))
def test_sections_are_found_in_noise_and_keep_their_minimum_length(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(120, 900, 6)
    values = np.repeat(np.cumsum(rng.choice([-2, 2, 3], 6)), lengths) + rng.normal(0, 0.7, lengths.sum())
    values[rng.random(len(values)) < 0.1] = np.nan
    assert [stop for _, stop in divide(values[:, None], 100)] == pytest.approx(np.cumsum(lengths), abs=5)
    assert min(stop - start for start, stop in divide(values[:, None], 500)) >= 500


def test_a_short_patch_in_a_long_road_is_a_section_and_noise_is_not():
    values = np.random.default_rng(0).normal(0, 0.5, (40_000, 1))
    assert divide(values, 200) == [(0, 40_000)]
    values[21_000:21_300] += 3
    assert [stop for _, stop in divide(values, 200)] == pytest.approx([21_000, 21_300, 40_000], abs=5)


def test_a_route_places_points_and_leaves_a_tunnel_unknown():
    chainage_m = np.r_[0:100:0.5, 200:300:0.5]
    route = Route((np.column_stack([chainage_m, *offset(60.0, 10.0, 70.0, chainage_m, 0.0)]),), 0.5)
    assert np.isnan(route.degrees(np.array([-2.0, 150.0, 302.0]))).all()
    assert course(route.degrees(np.array([99.9]))[0], offset(60.0, 10.0, 70.0, 99.9, 0))[0] < 0.001
    points = np.array([offset(60.0, 10.0, 70.0, 41.3, right_m) for right_m in (-6.0, 40.0)])
    found_m, aside_m, _ = route.locate(earth_centred_m(points), 15)
    assert (found_m[0], aside_m[0]) == pytest.approx((41.3, 6.0), abs=0.01)
    assert np.isnan(found_m[1])

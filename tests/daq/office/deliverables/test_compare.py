import json
from dataclasses import replace

import numpy as np
import pytest

from daq.office.deliverables.comparison import compare
from daq.storage.results.tables import Tables
from processing.errors import ProcessingError
from processing.moisture.relations import MULLER, PUBLISHED
from simulators import Road
from tests.daq.driving import here, rows
from tests.daq.office.deliverables.folders import HEADING_DEG, position, road, write
from tests.processing.drives import Drive, drive

WET = (171.3, 188.9)
RISE_PCT = float(np.ptp(MULLER.moisture_pct(np.array([8.0, 10.0]))))


def compared(before, after, way="auto"):
    return compare(before, after, way, 0.5, None)


def stretches(found):
    table = found.stretches()
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows()]


def only_the_patch(found, wet=WET):
    (stretch,) = stretches(found)
    assert (stretch["from_m"], stretch["to_m"]) == pytest.approx(wet, abs=1)
    assert stretch["change_pct"] == pytest.approx(RISE_PCT, abs=0.4)
    assert found.trusted
    return stretch


@pytest.fixture(scope="module")
def dry(tmp_path_factory):
    return write(tmp_path_factory.mktemp("compare") / "dry")


@pytest.mark.slow
def test_a_wet_patch_is_found_in_simulated_drives_through_the_chain(tmp_path):
    layers = [
        {"thickness_mm": 130, "thickness_wander_mm": 20, "permittivity": 5.2},
        {"thickness_mm": 190, "thickness_wander_mm": 35, "permittivity": 8, "permittivity_wander": 0.6},
    ]
    plain = {"length_m": 48, "station_m": 0.5, "seed": 1, "layers": layers, "subgrade": {"permittivity": 15}}
    patch = {"layer": 2, "at_m": 30, "length_m": 12, "taper_m": 1, "permittivity_rise": 2}
    roads = {"dry": drive(Road(**plain), 800), "wet": drive(Road(**plain, wet_patches=[patch]), 800)}
    for name, over, first, wheel in (
        ("before", "dry", 0, 1),
        ("again", "dry", 1, 0.98),
        ("after", "wet", 1, 0.98),
    ):
        scans = []
        for scan in roads[over].scans[first::2]:  # each drive has other scans, so other noise
            true_m = scan.stamp.chainage_m
            where = dict(
                zip(("latitude", "longitude"), position(true_m), strict=True), heading_deg=HEADING_DEG
            )
            scans.append(
                replace(
                    scan, stamp=replace(scan.stamp, number=len(scans), chainage_m=wheel * true_m, **where)
                )
            )
        (tmp_path / name).mkdir()
        tables = Tables(tmp_path / name)
        tables.write(Drive(roads[over].geometry, roads[over].air, scans).results())
        tables.close()
    here("compare", tmp_path / "before", tmp_path / "after")
    figures = json.loads((tmp_path / "after/comparison/comparison.json").read_text())
    (stretch,) = figures["stretches"]
    assert (stretch["layer"], stretch["from_m"], stretch["to_m"]) == pytest.approx(("B", 30, 42), abs=1)
    assert figures["wheel_difference_pct"] == pytest.approx(-2, abs=0.4)
    cells = [row for row in rows(tmp_path / "after/comparison", "change.csv") if row["layer"] == "B"]
    assert {row["exceeds_error"] for row in cells if 32 < float(row["chainage_m"]) < 40} == {"yes"}
    repeat = compared(tmp_path / "before", tmp_path / "again")
    assert repeat.trusted and repeat.figures()["compared_m"] > 45 and not stretches(repeat)


@pytest.mark.parametrize("way", ["auto", "gnss", "profile"])
@pytest.mark.parametrize("span_m", [(20, 280), (280, 20)])
def test_slip_and_another_start_are_aligned_either_way_round(dry, tmp_path, way, span_m):
    after = write(
        tmp_path / "after", road(wet=WET), span_m, lambda x: 5000 + 0.98 * abs(x - span_m[0]), seed=2
    )
    found = compared(dry, after, way)
    only_the_patch(found)
    figures = found.figures()
    assert figures["opposite_directions"] == (span_m[0] > span_m[1])
    assert figures["wheel_difference_pct"] == pytest.approx(-2, abs=0.2)
    assert figures["common_m"] == pytest.approx(260, abs=3)


def test_profiles_mend_a_biased_receiver_and_the_wheel_bridges_a_tunnel(dry, tmp_path):
    def gnss(x):
        return np.where(abs(x - 180) < 40, np.nan, x + 4)

    after = write(
        tmp_path / "after",
        road(wet=WET),
        chainage=lambda x: x - 0.05 * np.clip(x - 100, 0, 100),
        gnss=gnss,
        seed=2,
    )
    only_the_patch(compared(dry, after))
    assert stretches(compared(dry, after, "gnss"))[0]["from_m"] > WET[0] + 2


@pytest.mark.parametrize("chainage", [lambda x: x, lambda x: 300 - x])
def test_opposite_directions_swap_left_and_right(tmp_path, chainage):
    paths_m = (-0.75, 0.75)
    before = write(tmp_path / "before", places_m=paths_m)
    after = write(tmp_path / "after", road(wet=WET, wet_side=-1), (300, 0), chainage, paths_m, seed=2)
    assert only_the_patch(compared(before, after))["lateral_m"] == -0.75


def test_dry_runs_give_no_change_and_their_repeatability(tmp_path):
    before = write(tmp_path / "before", span_m=(0, 2000), spacing_m=0.48)
    found = compared(
        before, write(tmp_path / "after", None, (0, 2000), lambda x: 0.98 * x, spacing_m=0.48, seed=2)
    )
    assert found.trusted and not found.warnings and not stretches(found)
    base = found.repeatability[1]
    assert base.permittivity == pytest.approx((0, 0.1 * np.sqrt(2)), abs=0.02)
    assert 0.93 < base.within_bars < 0.99  # neither too narrow nor padded with the relation's scatter


def test_a_change_smaller_than_the_relations_scatter_is_seen(dry, tmp_path):
    (stretch,) = stretches(compared(dry, write(tmp_path / "after", road(wet=WET, rise=0.8), seed=2)))
    assert stretch["change_pct"] < MULLER.residual_pct and stretch["error_pct"] == pytest.approx(
        0.25, abs=0.04
    )


def test_layers_are_paired_by_depth_and_not_by_number(dry, tmp_path):
    def renumbered(x, right_m):
        (asphalt_mm, asphalt), base = road(wet=WET)(x, right_m)
        return [
            (np.where(x > 100, 15.0, np.nan), asphalt),
            (np.where(x < 50, np.nan, asphalt_mm), asphalt),
            base,
        ]

    found = compared(dry, write(tmp_path / "after", renumbered, seed=2))
    assert only_the_patch(found)["layer"] == "B"
    assert np.isnan(found.change.moisture_pct[found.before.profile.cells["cell"] < 98]).all()


def test_unsound_rows_are_not_compared(dry, tmp_path):
    found = compared(dry, write(tmp_path / "after", road(wet=WET), flags="ray_fallback"))
    assert found.figures()["compared_m"] == 0 and not stretches(found)
    assert [(one.start, one.stop) for one in found.unsettled] == [(0, 600)] * 2


def test_unlike_processing_is_warned_of_and_a_relation_makes_no_change(dry, tmp_path):
    topp = PUBLISHED["topp"]
    settings = {"method": "ray", "moisture": {"default": topp.model_dump()}}
    found = compared(
        dry, write(tmp_path / "after", seed=2, relation=topp, calibrated=False, settings=settings)
    )
    assert all(
        f"different {what}" in " ".join(found.warnings) for what in ("moisture", "methods", "calibrations")
    )
    assert not stretches(found)


def test_another_road_is_told(dry, tmp_path):
    with pytest.raises(ProcessingError, match="not of one road"):
        compared(dry, write(tmp_path / "far", origin=(-27.5, 152.9)))
    assert not compared(dry, write(tmp_path / "rebuilt", road(seed=99), seed=2)).trusted
    for seed in range(1, 9):
        with pytest.raises(ProcessingError, match="not of one road"):
            compared(dry, write(tmp_path / str(seed), road(seed), gnss=None, seed=2))


def test_an_even_or_repeating_road_needs_gnss_or_is_not_trusted(tmp_path):
    even = [write(tmp_path / f"even{seed}", road(relief_mm=0), seed=seed) for seed in (1, 2)]
    found = compared(*even)
    assert found.trusted and found.alignment.by == ("GNSS",)
    with pytest.raises(ProcessingError, match="--align chainage"):
        compared(*even, "profile")
    assert not compared(*even, "chainage").trusted
    loops = [write(tmp_path / f"loop{n}", lambda x, r: road()(x % 60, r), gnss=None, seed=n) for n in (1, 2)]
    found = compared(*loops)
    assert not found.trusted and "several places" in found.warnings[0]


def test_only_the_shared_road_is_compared_when_a_drive_turns_off(dry, tmp_path):
    after = write(tmp_path / "after", road(wet=WET), gnss=lambda x: np.where(x < 150, x, x + 900), seed=2)
    found = compared(dry, after)
    assert found.figures()["common_m"] == pytest.approx(150, abs=2) and not stretches(found)

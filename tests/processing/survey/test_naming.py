import numpy as np
import pytest

from processing.moisture.construction import Construction, sounds_bound
from processing.moisture.relations import NAMED
from processing.moisture.settings import MoistureSettings
from processing.survey.moisture import add_moisture, apply_relation
from processing.survey.naming import Namer
from processing.survey.results import LAYER, SUBGRADE, Flag, ScanResult, blank
from processing.survey.scan import Stamp

ROAD = [("asphalt", 150), ("base", 350), ("subbase", 550), ("clay", None)]


def named(depths_mm, courses=ROAD, flags=0, at_m=0.0, **extent):
    """One scan, whose permittivity is 9 throughout."""
    layers, subgrade = blank(LAYER, (1, len(depths_mm))), blank(SUBGRADE, (1,))
    layers["layer"], layers["depth_mm"], layers["flags"] = np.arange(layers.size) + 1, depths_mm, flags
    subgrade["depth_mm"] = depths_mm[-1] if len(depths_mm) else 0
    for rows in (layers, subgrade):
        rows["lateral_m"], rows["permittivity"], rows["permittivity_sd"] = 0, 9, 0.1
    add_moisture(layers, MoistureSettings())
    apply_relation(subgrade, NAMED["topp"])
    listed = [{"material": material, "depth_mm": depth_mm, **extent} for material, depth_mm in courses]
    relations = {material: "baran" for material, _ in courses if material == "subbase"}
    namer = Namer(Construction(courses=listed, relations=relations), MoistureSettings())
    return namer.named([ScanResult(Stamp(0, at_m), layers[0], subgrade)])[0]


@pytest.mark.parametrize(
    ("depths_mm", "names"),
    [
        ([150, 350, 550], "asphalt/base/subbase/clay"),
        ([110, 420, 500], "asphalt/base/subbase/clay"),  # not built as drawn
        ([220, 400, 560], "asphalt/base/subbase/clay"),
        ([220, 400], "asphalt + base/base/subbase"),
        ([50, 160, 340], "asphalt/asphalt/base/subbase"),  # two lifts, and the deepest interface unseen
        ([150, 550], "asphalt/base + subbase/clay"),
        ([350], "asphalt + base/subbase"),
        ([60], "asphalt/asphalt"),
        ([], "asphalt"),
    ],
)
def test_layers_take_the_stated_names(depths_mm, names):
    assert named(depths_mm).materials == tuple(names.split("/"))


def test_each_material_takes_its_own_relation_and_a_bound_one_none():
    found = named([50, 150, 350, 550])
    wanted = [NAMED[name].moisture_pct(np.array([9.0]))[0] for name in ("none", "none", "muller", "baran")]
    assert found.layers["moisture_pct"] == pytest.approx(wanted, nan_ok=True)
    assert found.subgrade["moisture_pct"] == pytest.approx(16.84, abs=0.01)  # Topp's
    assert not found.layers["flags"].any()
    assert np.isnan(named([60]).subgrade["moisture_pct"]).all()


def test_a_layer_of_several_materials_is_flagged():
    with_asphalt, loose = named([350]).layers[0], named([150, 550]).layers[1]
    assert with_asphalt["flags"] == loose["flags"] == Flag.MIXED_MATERIALS
    assert np.isnan(with_asphalt["moisture_pct"]) and loose["moisture_pct"] == pytest.approx(10.02, abs=0.01)


def test_what_is_not_stated_is_left_as_it_was():
    shallow, elsewhere = named([140, 300], ROAD[:1]), named([140, 300], at_m=100, from_m=100, to_m=0)
    assert shallow.materials == ("asphalt", "", "") and elsewhere.materials == ("", "", "")
    assert np.isfinite([shallow.layers["moisture_pct"][1], *elsewhere.layers["moisture_pct"]]).all()
    assert named([300], ROAD[:1]).materials == ("asphalt + unstated", "")
    assert named([150, 170, 350], flags=[0, Flag.VOID, 0]).materials == ("asphalt", "", "base", "subbase")


@pytest.mark.parametrize("seed", range(5))
def test_a_road_built_within_a_quarter_of_its_drawing_is_named_rightly(seed):
    chance = np.random.default_rng(seed)
    for _ in range(20):
        thickness_mm = chance.uniform(30, 300, chance.integers(1, 6))
        stated_mm = thickness_mm.cumsum()
        room_mm = np.minimum(thickness_mm, np.append(thickness_mm[1:], np.inf)) / 4
        courses = [(f"m{n}", depth_mm) for n, depth_mm in enumerate([*stated_mm, None])]
        found = named(stated_mm + room_mm * chance.uniform(-1, 1, len(room_mm)), courses)
        assert found.materials == tuple(name for name, _ in courses)


def test_names_that_say_a_material_is_bound():
    bound = "Asphalt|AC14|Sprayed seal|cement-treated crushed rock|Beton|wearing_course|recycled bound base"
    loose = "crushed concrete|Recycled asphalt|unbound base|gravel|backfill|clay|sealand gravel"
    assert all(map(sounds_bound, bound.split("|"))) and not any(map(sounds_bound, loose.split("|")))

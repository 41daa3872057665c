import pytest
import yaml

from daq.configuration.chain import chain_settings, load_construction
from daq.errors import UserError
from processing import ChainSettings
from processing.moisture.relations import NAMED
from tests.daq.driving import here, rows, underlane


def read(folder, text):
    (folder / "road.csv").write_text(text.replace("|", "\n"), "utf-8")
    return load_construction(folder / "road.csv")


def listed(construction):
    return [tuple(course.model_dump().values()) for course in construction.courses]


def test_stretches_by_depth_or_by_thickness(tmp_path):
    by_depth = read(
        tmp_path,
        "From (m);To (m);Material;Depth (mm);Relation|0;80,5;Asphalt;150|0;80,5;Rock, class 2;350;Baran|"
        "0;80,5;clay;;site-polynomial|200;80,5;asphalt;40",
    )
    assert listed(by_depth) == [
        ("Asphalt", 150, 0, 80.5, None, None),
        ("Rock class 2", 350, 0, 80.5, None, None),
        ("clay", None, 0, 80.5, None, None),
        ("Asphalt", 40, 200, 80.5, None, None),
    ]
    assert by_depth.relations["Rock class 2"] == NAMED["baran"] and by_depth.relations["clay"].coefficients
    rows = "0,80.5,Asphalt,150|200,80.5,Asphalt,40|0,80.5,Rock class 2,200|0,80.5,clay,"
    assert set(listed(read(tmp_path, f"from_m,to_m,material,thickness_mm|{rows}"))) == set(listed(by_depth))


@pytest.mark.parametrize("stretches", [["0,420"], ["100000,100420", "100420,100900"]])
def test_a_subgrade_in_the_last_row_is_no_mean_of_the_rows_above(tmp_path, capsys, stretches):
    courses = ("asphalt,150", "base,350", "subbase,500", "clay,")
    table = "|".join(f"{stretch},{course}" for stretch in stretches for course in courses)
    assert len(read(tmp_path, f"from_m,to_m,material,depth_mm|{table}").courses) == 4 * len(stretches)
    assert not capsys.readouterr().err


def test_each_core_holds_halfway_to_the_next(tmp_path):
    cores = "90,0,1,40,seal|10,-1,1,150,asphalt|10,-1,2,350,base|11,0.6,1,200,concrete"
    assert listed(read(tmp_path, f"chainage_m,lateral_m,layer,depth_mm,material|{cores}")) == [
        ("seal", 40, 50.25, None, None, None),
        ("asphalt", 150, None, 50.25, None, -0.2),
        ("base", 350, None, 50.25, None, -0.2),
        ("concrete", 200, None, 50.25, -0.2, None),
    ]


def test_cores_given_for_their_depths_need_no_materials(tmp_path, capsys):
    cores = tmp_path / "cores.csv"
    cores.write_text("chainage_m;depth_mm\n1,5;1.200\nTotal;1.200")
    assert load_construction(None, cores) is None and not capsys.readouterr().err
    cores.write_text("chainage_m,depth_mm,material\n1,100,asphalt\n1,300,")
    assert load_construction(None, cores) is None and "line 3 has no material" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("material,depth_mm", "has 0 rows"),
        ("material,depth_cm|asphalt,15", "rename it and check its unit"),
        ("material,depth_mm|asphalt,0.15", "line 2: depth_mm is 0.15"),
        ("material,depth_mm|asphalt,150|,300", "line 3 has no material"),
        ("material,depth_mm,relation|base,150,mueller", "line 2: no relation is called 'mueller'"),
        ("material,depth_mm,relation|base,150,topp|base,300,baran", "line 3 gives base a second relation"),
        ("from_m,to_m,material,depth_mm|0,90,a,150|80,99,b,150", "a and b both end at 150 mm from 80 m"),
        ("from_m,to_m,material,depth_mm|0,90,a,150|,,b,300", "line 3 has no from_m or to_m"),
        ("from_m,to_m,material,depth_mm|5,5,a,150", "line 2: from_m and to_m are the same"),
        ("from_m,to_m,material,thickness_mm|0,90,a,150|0,50,b,100", "line 3 overlaps the stretch of line 2"),
        ("material,thickness_mm|clay,|base,100", "line 3 lies under a row with no thickness_mm"),
        ("left_m,right_m,material,depth_mm|1,-1,a,150", "left_m must be below right_m"),
        ("chainage_m,to_m,material,depth_mm|1,2,a,150", "a core's chainage_m and a stretch's to_m"),
        ("material,depth_mm" + "".join(f"|m{n},{n + 7}" for n in range(40)), "over 30 courses lie on each"),
        ("material,depth_mm" + "|a,100" * 5001, "it must have 1 to 5000"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_are_refused(tmp_path, text, cause):
    with pytest.raises(UserError, match=cause):
        read(tmp_path, text)


def test_settings_name_the_table_and_keep_it_when_written_out(tmp_path):
    stated = read(tmp_path, "material,depth_mm,relation|010,150,none|base,350,baran")
    (tmp_path / "settings.yaml").write_text("construction: road.csv")
    settings = chain_settings(ChainSettings(), tmp_path / "settings.yaml")
    assert settings.construction == stated
    (tmp_path / "again.yaml").write_text(yaml.safe_dump(settings.model_dump(mode="json")))
    assert chain_settings(ChainSettings(), tmp_path / "again.yaml") == settings


def test_process_and_replay_name_a_drives_layers_alike(clean_drive, tmp_path, capsys):
    """The simulated road is asphalt of 110 to 150 mm, on a base that ends at 265 to 375 mm."""
    read(tmp_path, "from_m,to_m,material,depth_mm|0,8,Asphalt,120|0,8,Base,330|0,8,Clay,")
    given = "--construction", tmp_path / "road.csv", "--from", 4, "--to", 12
    here("process", clean_drive, *given, "--out", tmp_path / "processed")
    underlane("replay", clean_drive, *given, "--out", tmp_path / "played")
    found = rows(tmp_path / "processed")
    assert found == rows(tmp_path / "played")
    kinds = {(float(r["chainage_m"]) < 8, r["layer"], r["material"], bool(r["moisture_pct"])) for r in found}
    assert kinds == {
        (True, "1", "Asphalt", False),
        (True, "2", "Base", True),
        (False, "1", "", True),
        (False, "2", "", True),
    }
    read(tmp_path, "from_m,to_m,material,depth_mm|4000,5000,Asphalt,120")
    here("process", clean_drive, *given[:2], "--to", 1, "--out", tmp_path / "elsewhere")
    assert "the construction names nothing" in capsys.readouterr().err

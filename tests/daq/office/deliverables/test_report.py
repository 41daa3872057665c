import numpy as np
import pytest

from daq.office.deliverables.assessment import Assessment
from daq.office.deliverables.reduction import read_results
from daq.storage.calibration_file import CoreRow
from tests.daq.driving import here
from tests.daq.office.deliverables.folders import HEADER, road, write

NAME = "=1+1 <script>document.title='run'</script> & $x_$ 道"


def rebuilt(x, right_m):
    """Thicker from 200 m on, and wet under the left wheel from 80 to 95 m."""
    asphalt, (base_mm, base) = road(relief_mm=3, wet=(80, 95), wet_side=-1)(x, right_m)
    return [asphalt, (base_mm + 70 * (x >= 200), base)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write(
        tmp_path_factory.mktemp("report") / "drive",
        rebuilt,
        chainage=lambda x: np.where(abs(x - 130) < 5, np.nan, x),
        places_m=(-0.75, 0.75),
        road=NAME,
        calibrated=False,
        vehicle={"array": {"link": "simulated"}},
        marks=[{"chainage_m": 50, "note": NAME}],
        gaps=[{"scans": 41, "cause": NAME, "from_m": 125, "to_m": 135}],
    )


def test_sections_wet_stretches_and_cores(folder):
    true_mm = rebuilt(np.array([250.2]), 0.75)[1][0][0]
    holes = [
        (250.2, 0.6, 1, true_mm - 10),
        (250.2, 0.6, 2, 700),
        (130, 0.75, 1, 130),
        (900, 0.75, 1, 130),
        (20, 3, 1, 130),
    ]
    cores = [CoreRow(**dict(zip(CoreRow.model_fields, hole, strict=True))) for hole in holes]
    found = Assessment(read_results(folder), cores, None, None, None)
    profile = found.profile
    assert [profile.edge_m(stop) for _, stop in found.sections] == pytest.approx([200, 300], abs=1)
    (wet,) = found.wet
    assert (profile.edge_m(wet.start), profile.edge_m(wet.stop)) == pytest.approx((80, 95), abs=0.5)
    assert (profile.layers[wet.layer].name, profile.places_m[wet.place]) == ("B", -0.75)
    sites = {site.reason.split(" (")[0]: profile.chainage_m[site.cell] for site in found.sites}
    assert 80 < sites["Wettest point of a wet stretch"] < 95 and sites["Typical of section 2"] > 200
    assert sites["Typical of section 1"] < 200 and len(sites) == 3
    aside, hole, matched, unseen, outside = (row for _, row in found.cores)
    assert profile.cells["depth_mm"][matched] == pytest.approx(true_mm, abs=5)
    assert [aside, hole, unseen, outside] == [
        "over 0.6 m to the side",
        "no result here",
        "interface not found",
        "outside the drive",
    ]
    assert not Assessment(found.results, [], None, None, 14).wet
    assert len(Assessment(found.results, [], None, 160, None).sections) == 1


def test_the_pages_in_a_browser(browser, folder, tmp_path):
    (tmp_path / "tsd.csv").write_text(
        f"chainage_m,deflection_um,device\n20,400,{NAME}\n90,900,{NAME}\n", "utf-8"
    )
    (tmp_path / "cores.csv").write_text("chainage_m,lateral_m,layer,depth_mm\n40,0.75,1,130\n")
    overlay = ("--overlay", tmp_path / "tsd.csv")
    here("report", folder, "--out", tmp_path / "report.html", "--cores", tmp_path / "cores.csv", *overlay)
    here(
        "compare",
        folder,
        write(tmp_path / "after", road(relief_mm=3), places_m=(-0.75, 0.75)),
        "--out",
        tmp_path,
        *overlay,
    )
    with browser.new_page(viewport={"width": 800, "height": 1280}) as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        for name, words in (
            ("report", ["Against cores", "1 wet stretch", "41 lost"]),
            ("comparison", ["1 stretch is drier"]),
        ):
            page.goto((tmp_path / f"{name}.html").as_uri(), timeout=0)
            assert page.inner_text("h1") == NAME and page.title().startswith(NAME)
            assert page.locator("script").count() == 0
            assert all(word in page.inner_text(".cautions") for word in ("simulated", "not calibrated"))
            assert all(word in page.inner_text("body") for word in words)
            drawn = [text.strip() for text in page.locator("svg text").all_text_contents()]
            assert {NAME, "Chainage, m", "Deflection", "North, m"} <= set(drawn)
            assert page.evaluate("document.documentElement.scrollWidth") <= 800
        assert len([url for url in asked if not url.startswith("data:")]) == 2


@pytest.mark.parametrize(
    "lines",
    [
        "0,0,1,100,100,,,,,,,,,,assumed_permittivity\n",  # one scan of a single-channel radar
        "".join(
            f"{-2 * n},0,1,{100 + n},,,6,,9,,,,,,assumed_permittivity;of_a_later_version\n" for n in range(30)
        ),
        "".join(
            f"{n / 10},0,1,,,,6,4.6,,0.2,1.5,,,,\n{n / 10},0,2,,,,,,,,,0.2,,,weak_semblance\n"
            for n in range(60)
        ),
    ],
    ids=["one row", "depths only", "no depths"],
)
def test_sparse_results_with_no_summary(tmp_path, lines):
    (tmp_path / "layers.csv").write_text(HEADER + lines)
    here("report", tmp_path)
    here("export", tmp_path, "--format", "csv")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The drive has no positions" in page and ">nan<" not in page
    here("compare", tmp_path, tmp_path, "--align", "chainage")


def test_a_void_is_no_layer_and_a_nominal_chainage_is_told(tmp_path):
    scan = "{0},0,1,200,200,,7,6.5,2,0.2,1.5,,,,no_distance\n{0},0,2,204,4,,1,,2,,,,,,void;no_distance\n"
    (tmp_path / "layers.csv").write_text(HEADER + "".join(scan.format(n / 10) for n in range(50)))
    results = read_results(tmp_path)
    assert [layer.name for layer in results.profile.layers] == ["A"]
    assert "nominal" in results.cautions()[-1]


def test_mistakes_exit_2_and_nothing_is_overwritten(folder, tmp_path, capsys):
    def made(name, layers, summary=None):
        (tmp_path / name).mkdir()
        (tmp_path / name / "layers.csv").write_text(layers)
        if summary:
            (tmp_path / name / "summary.json").write_text(summary)
        return tmp_path / name

    row = "0,0,1,100,100,0,6,5,1,0.1,1.5,0.9,,,\n"
    kept = [tmp_path / name for name in ("page.html", "intervals_10m.kml", "change.csv")]
    for path in kept:
        path.write_text("mine")
    for message, arguments in {
        "has no layers.csv": ["report", tmp_path],
        "has no results": ["report", made("empty", HEADER)],
        "line 2: depth_mm 'deep' is not a number": [
            "report",
            made("bad", HEADER + row.replace("100", "deep") + row),
        ],
        "has no column chainage_m": ["export", made("other", "a;b\n1;2\n")],
        "later Underlane": ["report", made("new", HEADER + row, '{"format_version": 99}')],
        "is damaged": ["report", made("cut", HEADER + row, '{"road"')],
        "spans over": ["report", made("long", HEADER + row + "9e6" + row[1:])],
        "makes no map": ["export", made("lost", HEADER + row), "--format", "kml"],
        "check --from and --to": ["report", folder, "--from", 900, "--to", 1000],
        "--min-section": ["report", folder, "--min-section", "nan"],
        "--interval": ["export", folder, "--interval", 7],
        "--format": ["export", folder, "--format", "shp"],
        "--align": ["compare", folder, folder, "--align", "eye"],
        "page.html already": ["report", folder, "--out", kept[0]],
        "kml already": ["export", folder, "--out", tmp_path],
        "change.csv already": ["compare", folder, folder, "--out", tmp_path],
    }.items():
        here(*arguments, code=2)
        error = capsys.readouterr().err
        assert message in error and error.count("\n") == 1
    assert {path.read_text() for path in kept} == {"mine"}

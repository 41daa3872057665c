"""Arrays' files: every layout as bytes, then as users take them through the commands."""

import csv
import json
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from daq.errors import UserError
from daq.storage.opening import open_survey
from tests.daq.driving import here
from tests.daq.storage.formats import swaths
from tests.daq.storage.formats.makers import gga, traces_of
from tests.daq.storage.formats.swaths import LAYOUTS, Array, array_file

SCANS = 40
# Eleven channels, so that a tenth must sort after the ninth, from right to left and centred.
_MIDDLE_M = np.column_stack([np.linspace(0.5, -0.5, 11), 0.02 * (np.arange(11) % 2 - 5 / 11)]).round(4)
SWATH = Array(_MIDDLE_M + np.array([0, 0.1]), _MIDDLE_M - np.array([0, 0.1]))
FILES = [swaths.mira_files, swaths.raptor, swaths.spidar, swaths.ids]


def values(channels=11, scans=SCANS):
    data = np.random.default_rng(2).integers(-900, 900, (scans, channels, 128))
    data[..., :2] = data[..., 2:3]  # where IDS may keep a counter
    return data


def data_files(folder):
    kinds = (".rd7", ".iprb", ".dt1", ".dt")
    return sorted((p for p in folder.iterdir() if p.suffix.lower() in kinds), key=lambda p: (len(p.name), p))


def stamps(survey, name):
    return np.array([getattr(scan.stamp, name) for scan in survey.scans()])


def rows_of(folder):
    with (folder / "layers.csv").open() as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


@pytest.mark.parametrize("make", LAYOUTS)
def test_each_layout_gives_its_scans_and_its_geometry(tmp_path, make):
    source = make(tmp_path, values(), SWATH)
    survey = open_survey(source)
    assert np.array_equal(traces_of(survey), values()) and survey.dt_ns == pytest.approx(0.5)
    assert stamps(survey, "chainage_m") == pytest.approx(0.06 * np.arange(SCANS))
    geometry = survey.geometry
    if make is swaths.spidar:  # its headers have no places
        assert not survey.separation_known and "array.yaml" in survey.warnings()[0]
    else:
        assert (geometry.tx_m + geometry.rx_m) / 2 == pytest.approx(SWATH.midpoint_m, abs=2e-4)
        assert geometry.offset_m == pytest.approx(0 if make is swaths.opengpr else 0.2)
        assert not survey.warnings() and survey.separation_known == (make is not swaths.opengpr)

    array_file(tmp_path / "ARRAY.yaml", Array(2 * SWATH.tx_m, 2 * SWATH.rx_m), height_m=0.03)
    survey = open_survey(source)
    assert survey.geometry.rx_m == pytest.approx(2 * SWATH.rx_m) and not survey.warnings()
    assert (survey.describe()["antenna_height_m"], survey.details["geometry_from"]) == (0.03, "ARRAY.yaml")
    tenth = open_survey(str(source).removesuffix("#all") + "#10")
    tenth.restrict(1.2, 1.5)
    assert np.array_equal(traces_of(tenth), values()[20:26, 9:10])
    assert tenth.geometry.midpoint_m == pytest.approx([-0.8])


@pytest.mark.parametrize("make", FILES)
def test_a_channels_file_opens_alone_and_its_folder_as_the_swath(tmp_path, make):
    make(tmp_path, values(), SWATH)
    alone = open_survey(data_files(tmp_path)[2])
    assert np.array_equal(traces_of(alone), values()[:, 2:3]) and "#all" in alone.warnings()[-1]
    assert open_survey(tmp_path).geometry.channels == 11
    for path in data_files(tmp_path)[:2]:
        for file in tmp_path.glob(f"{path.stem}.*"):
            file.with_name("002".join(file.name.rsplit("001", 1))).write_bytes(file.read_bytes())
    assert open_survey(f"{alone.path}#all").geometry.channels == 11
    with pytest.raises(UserError, match="holds 2 swaths; name one"):
        open_survey(tmp_path)


@pytest.mark.parametrize("make", FILES)
def test_a_short_or_missing_channel_is_named_and_moves_no_other(tmp_path, make):
    source, expected = make(tmp_path, values(), SWATH), values()
    array_file(tmp_path / "array.yaml", SWATH)
    first, _, third, *_ = data_files(tmp_path)
    first.write_bytes(first.read_bytes()[:-10])
    third.unlink()
    expected[-1, 0], kept = 0, np.arange(11) != 2
    survey = open_survey(source)
    assert np.array_equal(traces_of(survey), expected[:, kept])
    assert survey.geometry.tx_m == pytest.approx(SWATH.tx_m[kept])
    warned = "\n".join(survey.warnings())
    assert f"{first.name} ends at scan 39 of 40" in warned and "11 channels, but some have no file" in warned


@pytest.mark.parametrize("make", [swaths.mira_files, swaths.mira_interleaved, swaths.raptor, swaths.spidar])
def test_one_sidecar_places_a_swath_and_gives_one_triggered_by_time_its_distance(tmp_path, make):
    source = make(tmp_path, values(), SWATH._replace(step_m=0))
    minutes = {trace: 30 + 0.0005 * (trace - 1) for trace in range(1, SCANS + 1, 3)}  # 0.926 m a scan
    if make is swaths.spidar:
        text = "".join(f"Trace #{trace} at position 0.0\n{gga(at)}" for trace, at in minutes.items())
        (tmp_path / "NIC04_Line001.GPS").write_text(text)
    else:
        text = "".join(f"{trace}\td\tt\t{47 + at / 60:.9f}\tN\t122.3\tW\n" for trace, at in minutes.items())
        (tmp_path / "Main_road_001.cor").write_text(text)
    survey = open_survey(source)
    assert stamps(survey, "latitude") == pytest.approx(47.5 + np.arange(SCANS) / 120_000, abs=1e-8)
    assert stamps(survey, "chainage_m") == pytest.approx(0.9265 * np.arange(SCANS), rel=1e-3)
    assert sum("measured along the fixes" in warning for warning in survey.warnings()) == 1


def test_miras_local_positions_give_distance_alone(tmp_path):
    source = swaths.mira_files(tmp_path, values(), SWATH._replace(step_m=0))
    (tmp_path / "Main_road_001_G01.pos").write_text("UNITS:m\n1\t10.0\t5.0\t0\n40\t41.2\t28.4\t0\n")
    survey = open_survey(source)
    assert survey.chainage_range_m == pytest.approx((0, 39)) and survey.describe()["scans_placed"] == 0


def test_spidars_separations_are_taken_for_receivers_in_line(tmp_path):
    behind_m = np.outer([0.25, 0.5, 0.75], [0, -1])
    survey = open_survey(swaths.spidar(tmp_path, values(3), Array(0 * behind_m, behind_m)))
    assert survey.geometry.rx_m == pytest.approx(behind_m) and survey.geometry.polarisation == "across"
    assert "taken to follow one transmitter" in survey.warnings()[0]


@pytest.mark.parametrize(("version", "heading_deg", "bend"), [(1, 200, 0), (2, 0, 0), (2, 100, 0.2)])
def test_opengpr_places_its_channels_and_scans_from_the_map(tmp_path, version, heading_deg, bend):
    path = swaths.opengpr(tmp_path, values(), SWATH, version, heading_deg=heading_deg, bend=bend)
    survey = open_survey(path)
    assert np.array_equal(traces_of(survey), values())
    assert survey.geometry.tx_m == pytest.approx(SWATH.midpoint_m, abs=0.005)
    first = next(survey.scans()).stamp  # 1 km north of the equator on zone 32's meridian, at scale 0.9996
    assert (first.latitude, first.longitude) == pytest.approx((1000 / 0.9996 / 110_574.3, 9), abs=1e-7)
    assert bend or (first.heading_deg - heading_deg + 180) % 360 == pytest.approx(180, abs=0.5)
    assert (survey.antenna_ghz, survey.typed_permittivity) == (0.9, 8.99)


def test_opengpr_keeps_its_traces_whatever_befalls_its_map(tmp_path, monkeypatch):
    path = swaths.opengpr(tmp_path, values(), SWATH, epsg=99999)
    assert "EPSG 99999 is no known grid" in open_survey(path).warnings()[0]
    monkeypatch.setitem(sys.modules, "pyproj", None)
    survey = open_survey(swaths.opengpr(tmp_path, values(), SWATH))
    assert "[formats]" in survey.warnings()[0] and survey.details["geometry_from"]
    path.write_bytes(path.read_bytes()[: 1024 + 11 * 128 * 4 * 30 + 5])
    survey = open_survey(path)
    assert np.array_equal(traces_of(survey), values()[:30]) and survey.losses()["scans_lost"] == 10
    assert "geolocations are cut off" in "".join(survey.warnings())


@pytest.mark.parametrize("form", ["ATR", "ATX", "V"])
def test_an_ids_line(tmp_path, form):
    data = values(1)
    path = swaths.ids_line(tmp_path / "line.dt", data[:, 0], ends_m=((0.3, 0.1), (0.3, -0.09)), form=form)
    content = bytearray(path.read_bytes())
    content[-260 * 3 : -260 * 3 + 4] = b"R\1\6\0"  # invalid
    content[-260 * 2 : -260 * 2 + 8] = b"R\7\0\0\xff\x7f\xff\x7f"  # a mark, and a counter
    path.write_bytes(content)
    rows = "".join(f"{trace},0,0,500000,{9_000_000 + 0.06 * trace},5,33,0\n" for trace in (1, 14, 27, 40))
    path.with_suffix(".gec").write_text(f"<UTM_ZONE>\n33,0\n<VALID_MARKERS_SWEEP>\n4\n{rows}")
    survey, data[-3] = open_survey(path), 0
    assert np.array_equal(traces_of(survey), data) and all(s.clipped is None for s in survey.scans())
    assert survey.warnings() == [f"{path}: 1 traces are marked invalid, and read as blank: 38"]
    assert stamps(survey, "longitude") == pytest.approx(15)
    assert stamps(survey, "latitude") == pytest.approx(-9.0466, abs=1e-3)
    assert (survey.dt_ns, survey.chainage_m[1]) == pytest.approx((0.5, 0.06))
    antennas = survey.geometry.midpoint_m[0], survey.geometry.offset_m[0], survey.antenna_ghz or 0
    assert antennas == pytest.approx((0, 0, 0) if form == "V" else (0.3, 0.19, 0.6))


def replaced(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


@pytest.mark.parametrize(
    ("make", "name", "old", "new", "said"),
    [
        (swaths.raptor, "*A02.iprh", b"FREQUENCY:2000", b"FREQUENCY:4000", "they are no swath"),
        (swaths.raptor, "*A02.iprh", b"INTERVAL:0.06", b"INTERVAL:0.08", "other distances from trace 3 on"),
        (swaths.mira_files, "*A2.rad", b"T10:R10", b"T11:R11", "a pair of their own"),
        (swaths.mira_interleaved, "*.rad", b"CH:11", b"CH:5000", "claims 5000 channels"),
        (swaths.opengpr, "*.ogpr", b'"major": 2', b'"major": 3', "version.major"),
        (swaths.opengpr, "*.ogpr", b'"float"', b'"int32"', "bytes for 40 x 11 x 128"),
        (swaths.raptor, "array.yaml", b"[[11, 11], ", b"[", "gives 10 channels and .* has 11"),
        (swaths.raptor, "array.yaml", b"pairs", b"piars", "piars"),
    ],
)
def test_refusals_name_their_cause(tmp_path, make, name, old, new, said):
    source = make(tmp_path, values(), SWATH)
    array_file(tmp_path / "array.yaml", SWATH)
    replaced(next(tmp_path.glob(name)), old, new)
    with pytest.raises(UserError, match=said):
        open_survey(source)


def test_what_is_wrong_with_every_channel_is_said_once(tmp_path):
    source = swaths.raptor(tmp_path, values(), SWATH)
    for header in tmp_path.glob("*.iprh"):
        replaced(header, b"TRACE:40", b"TRACE:50")
    (warning,) = (survey := open_survey(source)).warnings()
    assert warning.endswith("says 50 (and so for 10 more channels)") and survey.losses()["scans_lost"] == 10


def test_a_long_swath_is_read_a_block_at_a_time(tmp_path):
    source = swaths.raptor(tmp_path, values(), SWATH)
    for path in data_files(tmp_path):
        with path.open("r+b") as file:
            file.truncate(256 * 50_000)  # 140 MB in all, nearly all a hole
    tracemalloc.start()
    count = sum(len(block) for block in open_survey(source).stored())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 50_000 and peak < 25e6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", LAYOUTS)
def test_cut_and_altered_files_give_a_result_or_a_clear_error(tmp_path, make, rounds=100):
    source = make(tmp_path, values(2, 6), Array(SWATH.tx_m[:2], SWATH.rx_m[:2]))
    if make is swaths.ids:
        (tmp_path / "LA010001.gec").write_text("<UTM_ZONE>\n3,1\n<VALID_MARKERS_SWEEP>\n1,0,0,5,5\n6,0,0,5,6")
    originals = {file: file.read_bytes() for file in sorted(tmp_path.iterdir())}
    rng, outcomes = np.random.default_rng(8), set()
    words = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\x7f", b"9e999", b"-1", b"0", b"9e99", b"\0\2"]
    for _ in range(rounds):
        file = list(originals)[rng.integers(len(originals))]
        content = bytearray(originals[file])
        for _ in range(rng.integers(4)):
            at, word = rng.integers(min(len(content), rng.choice([1600, 10**6]))), rng.choice(len(words))
            content[at : at + len(words[word])] = words[word]
        file.write_bytes(content[: rng.integers(len(content)) if rng.random() < 0.25 else None])
        try:
            survey = open_survey(source)
            json.dumps([survey.describe(), survey.losses(), survey.warnings()], allow_nan=False)
            assert traces_of(survey).shape == (survey.scan_count, survey.geometry.channels, survey.samples)
            outcomes.add("read")
        except UserError:
            outcomes.add("refused")
        file.write_bytes(originals[file])
    assert outcomes == {"read", "refused"}


@pytest.fixture(scope="module")
def reference(shared, tmp_path_factory):
    """The start of a drive by another solver, and the layers of its gather file."""
    path, out = shared / "reference" / "plain.npz", tmp_path_factory.mktemp("gathers")
    here("process", path, "--to", 2, "--out", out)
    return dict(np.load(path)), rows_of(out)


@pytest.mark.slow
@pytest.mark.parametrize("make", LAYOUTS)
def test_a_reference_drive_in_each_layout_gives_the_layers_of_its_gather_file(tmp_path, reference, make):
    drive, expected = reference
    array, sources = Array(drive["tx_m"], drive["rx_m"], float(drive["dt_ns"])), []
    placed = make in (swaths.mira_files, swaths.ids)  # these give every antenna's place themselves
    for name, data in (("road", drive["traces"][:SCANS]), ("air", drive["air"][None])):
        (tmp_path / name).mkdir()
        sources.append(make(tmp_path / name, data, array))
        if not placed:
            array_file(tmp_path / name / "array.yaml", array)
    height = ["--height-m", 0.01] * placed
    here("process", sources[0], "--air", sources[1], *height, "--to", 2, "--out", tmp_path / "out")
    found = rows_of(tmp_path / "out")
    assert len(found) == len(expected) >= 2 * 34
    # IDS's first two samples are not kept.
    for name, most in (("chainage_m", 0), ("lateral_m", 0), ("depth_mm", 0.1), ("permittivity", 0.01)):
        assert column(found, name) == pytest.approx(column(expected, name), abs=most * (make is swaths.ids))


@pytest.mark.slow
def test_gathers_with_no_distance_say_so_in_every_row(tmp_path, reference, capsys):
    drive, expected = reference
    source = swaths.mira_files(tmp_path, drive["traces"][:6], Array(drive["tx_m"], drive["rx_m"], 0.1, 0))
    here("process", source, "--height-m", 0.01, "--out", tmp_path / "out")
    found = rows_of(tmp_path / "out")
    assert "counts traces" in capsys.readouterr().err and all("no_distance" in row["flags"] for row in found)
    assert column(found, "depth_mm") == pytest.approx(column(expected[:12], "depth_mm"), abs=3)


def echoes(depths_mm, scans=SCANS):
    """A direct wave and one reflection of a 1 GHz pulse, under antennas 0.2 m apart, at permittivity 6.25."""
    time_ns = 0.1 * np.arange(200)
    echo_ns = 2 + 2.5 * np.hypot(2e-3 * np.array(depths_mm), 0.2)[:, None] / 0.2998

    def ricker(at_ns):
        phase = (np.pi * (time_ns - at_ns)) ** 2
        return (1 - 2 * phase) * np.exp(-phase)

    clean = 9000 * ricker(2 + 0.2 / 0.2998) - 2000 * ricker(echo_ns)
    return np.rint(clean + np.random.default_rng(3).normal(0, 20, (scans, *clean.shape)))


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (swaths.raptor, ["--permittivity", 6.25]),
        (swaths.opengpr, ["--separation-m", 0.2, "--cores", "cores.csv"]),
    ],
)
def test_a_swath_of_one_offset_gives_travel_time_layers_for_each_channel(
    tmp_path, monkeypatch, make, options
):
    monkeypatch.chdir(tmp_path)
    depths_mm = np.linspace(400, 200, 11)
    data = echoes(depths_mm)
    data[:, 4] = 0
    Path("cores.csv").write_text("chainage_m,lateral_m,layer,depth_mm\n1,0.41,1,380\n1,-0.3,1,240\n")
    Path("built.csv").write_text("material,depth_mm\nasphalt,400\nclay,\n")
    swath = make(tmp_path, data, SWATH._replace(dt_ns=0.1))
    here("process", swath, *options, "--construction", "built.csv", "--out", "out")
    rows = rows_of(Path("out"))
    assert {row["material"] for row in rows} == {"asphalt"}
    assert column(rows, "lateral_m") == pytest.approx(np.tile(np.delete(_MIDDLE_M[:, 0], 4)[::-1], SCANS))
    assert column(rows, "depth_mm") == pytest.approx(np.tile(np.delete(depths_mm, 4)[::-1], SCANS), abs=3)
    assert all("assumed_permittivity" in row["flags"] for row in rows)
    assert json.loads(Path("out/summary.json").read_text())["dead_channels"] == [4]
    assert "no_signal" in Path("out/remarks.csv").read_text()


@pytest.mark.slow
def test_batch_convert_view_and_image_take_swaths(tmp_path):
    from daq.console.desk.viewer import Viewer

    array, data = Array(SWATH.tx_m[:3], SWATH.rx_m[:3], 0.1), echoes([200, 250, 300], 16)
    for name in "ab":
        (tmp_path / "in" / name).mkdir(parents=True)
    source = swaths.raptor(tmp_path / "in/a", data, array)
    swaths.mira_interleaved(tmp_path / "in/b", data, array)
    (tmp_path / "settings.yaml").write_text("single_channel: {permittivity: 6.25}")
    settings = "--settings", tmp_path / "settings.yaml"
    here("batch", tmp_path / "in", *settings, "--out", tmp_path / "all", "--workers", 1)
    here("convert", source, tmp_path / "joined.npz")
    here("process", tmp_path / "joined.npz", *settings, "--out", tmp_path / "joined")
    expected = rows_of(tmp_path / "joined")
    assert len(expected) == 3 * 16
    assert rows_of(tmp_path / "all/a/Main_road_001") == rows_of(tmp_path / "all/b/Main_road_001") == expected
    here("image", source, "--permittivity", 6.25, "--out", tmp_path / "image")
    assert json.loads((tmp_path / "image/image.json").read_text())["chainage_range_m"] == [0, 0.9]
    for path in (Path(source), tmp_path / "all/a/Main_road_001"):
        places = Viewer(path).about(None)["array"]["places"]
        assert places == [{"lateral_m": at_m, "channel": 2 - at} for at, at_m in enumerate([0.3, 0.4, 0.5])]

import json
import struct
import tracemalloc

import numpy as np
import pytest

from daq import open_survey
from daq.errors import UserError
from daq.storage.formats.choose import READERS
from tests.daq.driving import here
from tests.daq.storage.formats.makers import (
    MAKERS,
    SAMPLES,
    SCANS,
    dt1,
    dzt,
    gga,
    gprmax,
    gpz,
    iprb,
    mala,
    segy,
    traces_of,
    values,
)


def stamps(survey, name):
    return np.array([getattr(scan.stamp, name) for scan in survey.scans()])


def test_every_real_radar_file_gives_its_facts(shared, tmp_path):
    known = json.loads((shared / "real/facts.json").read_text())
    radar = {name: entry["facts"] for name, entry in known.items() if "sum_all" in entry["facts"]}
    assert len(radar) >= 9
    for name, facts in radar.items():
        survey = open_survey(shared / "real" / name)
        assert (survey.scan_count, survey.samples) == (facts["traces"], facts["samples"])
        assert survey.dt_ns == pytest.approx(facts["dt_ns"], rel=1e-6)
        stored = np.concatenate(list(survey.stored())).astype(np.int64)
        found = stored[0].sum(), stored[-1].sum(), stored.sum(), stored.min(), stored.max()
        assert found == tuple(
            facts[key] for key in ("sum_first_trace", "sum_last_trace", "sum_all", "min", "max")
        )
        here("convert", survey.path, tmp_path / "a.npz", "--overwrite")
        traces = np.load(tmp_path / "a.npz")["traces"].astype(np.int64)
        if name.endswith("DZT"):
            assert traces[0, 0, 2:].sum() == facts["sum_first_trace_centred_from_sample2"]
        else:
            assert traces.sum() == facts["sum_all"]
        spacing_m = facts.get("trace_spacing_m") or facts.get("step", 0) * (0.3048 if "common" in name else 1)
        assert survey.distance_known == bool(spacing_m)
        assert np.diff(survey.chainage_m) == pytest.approx(spacing_m or 1, rel=1e-4)


def test_real_sidecars(shared):
    placed = next(open_survey(shared / "real/dt1/isola_ylinea0.HD").scans()).stamp
    assert (placed.latitude, placed.longitude) == pytest.approx((46 + 24.895686 / 60, 9 + 44.015529 / 60))
    assert "no satellite fix" in open_survey(shared / "real/dzt/impdar_gps.DZT").warnings()[0]
    short = open_survey(shared / "real/mala/impdar_ten_col.rd3")
    assert "TIMEWINDOW" in short.warnings()[0]
    assert stamps(short, "longitude")[5:7] == pytest.approx([np.nan, -35.98767333], nan_ok=True)


@pytest.mark.parametrize("name", MAKERS)
def test_each_format_is_read_by_one_reader_and_converted(tmp_path, name):
    path = MAKERS[name](tmp_path / name, values())
    assert sum(reader.recognises(path) for reader in READERS) == 1
    survey = open_survey(path)
    assert survey.dt_ns == pytest.approx(0.5) and survey.warnings() == []
    assert np.array_equal(traces_of(survey)[..., 2:], values()[..., 2:])
    for suffix in (".npz", ".sgy"):
        here("convert", path, tmp_path / f"copy{suffix}")
        copy = open_survey(tmp_path / f"copy{suffix}")
        assert np.array_equal(traces_of(copy), traces_of(survey))
        for key in (
            "antenna_height_m",
            "offset_range_m",
            "chainage_range_m",
            "antenna_ghz",
            "typed_permittivity",
        ):
            assert copy.describe()[key] == survey.describe()[key]
    survey.restrict(survey.chainage_m[3], survey.chainage_m[5])
    assert stamps(survey, "number").tolist() == [3, 4, 5]


@pytest.mark.parametrize("name", ["a.DZT", "a.DT1", "a.gpz", "a.sgy", "a.h5"])
def test_content_counts_for_more_than_the_name(tmp_path, name):
    path = MAKERS[name](tmp_path / name, values())
    form = open_survey(path).format
    assert open_survey(path.rename(tmp_path / "a.out")).format == form


@pytest.mark.parametrize(
    ("bits", "code", "most"), [(8, 1024, 100), (16, 1024, 30000), (32, 128, 2_000_000_000)]
)
def test_dzt_widths_and_channels(tmp_path, bits, code, most):
    data = values(3, most)
    path = dzt(tmp_path / "a.dzt", data, bits, code=code)
    data[..., :2] = data[..., 2:3]
    assert np.array_equal(traces_of(open_survey(path)), data)
    assert np.array_equal(traces_of(open_survey(f"{path}#2")), data[:, 1:2])


def test_dzt_channels_of_two_intervals_are_not_mixed(tmp_path):
    path = dzt(tmp_path / "a.dzt", values(2), windows_ns=(20.0, 80.0))
    assert open_survey(path).geometry.channels == 1 and "a.dzt#2" in open_survey(path).warnings()[0]
    assert open_survey(f"{path}#2").dt_ns == 2
    with pytest.raises(UserError, match="choose from 1, 2"):
        open_survey(f"{path}#3")


@pytest.mark.parametrize("name", [b"5106", b"\xff\xfe\x1b[2J\xe4", b""])
def test_what_a_file_does_not_say_is_unknown(tmp_path, capsys, name):
    path = dzt(tmp_path / "a.dzt", values(), scans_per_m=0.0, name=name)
    here("convert", path, tmp_path / "b.sgy")
    here("convert", tmp_path / "b.sgy", tmp_path / "c.npz")
    for source in (path, tmp_path / "c.npz"):
        facts = open_survey(source).describe()
        unknown = ("antenna_ghz", "antenna_height_m", "offset_range_m", "chainage_range_m")
        assert [facts[key] for key in unknown] == [None] * 4
        assert (facts["distance_known"], facts["typed_permittivity"]) == (False, 6.5)
    here("info", path)
    shown = capsys.readouterr().out
    assert "antenna_height_m   unknown" in shown and "\x1b" not in shown


def test_dzg_rows_pair_by_trace_and_a_lost_fix_is_not_bridged(tmp_path):
    path = dzt(tmp_path / "Line.DZT", values())
    rows = {1: gga(1), 3: "", 5: gga(5), 7: gga(7), 9: gga(9, quality=0), 11: gga(11)}
    (tmp_path / "LINE.dzg").write_text(
        "".join(f"$GSSIS,{trace},-1\r\n{row}\r\n" for trace, row in rows.items())
    )
    (tmp_path / "Line.DZX").write_text("<broken")
    survey = open_survey(path)
    minutes = np.array([np.nan, 1, 2, 3, 4, 5, 6, 7, np.nan, np.nan, np.nan, 11])
    assert stamps(survey, "latitude") == pytest.approx(47 + minutes / 60, nan_ok=True)
    assert stamps(survey, "heading_deg")[4] == 0 and "4 of 12 scans: 1, 9 to 11" in survey.warnings()[0]
    (tmp_path / "LINE.dzg").write_bytes(bytes(range(256)))
    assert "no readable position" in open_survey(path).warnings()[0]


@pytest.mark.parametrize(
    "row",
    [
        "{}\t2019-07-26\t16:58:43\t33.{}\tS\t151.5\tE\t26.6\tM\t0.8",
        "{},2019-07-26,25:61:00,33.{},S,151.5,E,26.6M,0.8",
        "{};26.07.2019;16:58:43;33,{};s;151,5;e;26,6;M;0,8",
    ],
)
def test_cor_as_it_is_saved(tmp_path, row):
    path = iprb(tmp_path / "road_A02.iprb", values())
    (tmp_path / "ROAD.COR").write_text("\n".join([row.format(1, 10), "junk", row.format(21, 30)]))
    survey = open_survey(path)
    assert stamps(survey, "latitude") == pytest.approx(-33.1 - 0.01 * np.arange(SCANS))
    assert stamps(survey, "longitude") == pytest.approx(151.5)


def test_dt1_floats_feet_and_clipping(tmp_path):
    survey = open_survey(dt1(tmp_path / "a.dt1", values() / 8, "<f4", "ft", start=10, step=2, separation=3))
    assert np.array_equal(traces_of(survey), values() / 8)
    assert survey.chainage_m[:2] == pytest.approx([3.048, 3.6576])
    assert (survey.geometry.offset_m[0], survey.antenna_ghz) == pytest.approx((0.9144, 0.25))
    data = values()
    data[4, 0, 7] = -32768
    scans = open_survey(dt1(tmp_path / "b.dt1", data)).scans()
    assert [scan.stamp.number for scan in scans if scan.clipped is not None] == [4]


def test_a_gpz_names_its_lines(tmp_path):
    path = gpz(tmp_path / "site.gpz", values(), -values())
    assert open_survey(path).describe()["lines"] == ["Line1", "Line2"]
    assert "site.gpz#Line2" in open_survey(path).warnings()[0]
    assert np.array_equal(traces_of(open_survey(f"{path}#line2")), -values())


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Антенна"), ("cp1252", "blindée"), ("utf-16", "屏蔽")]
)
def test_a_header_in_any_code_page_and_with_decimal_commas(tmp_path, encoding, name):
    path = mala(tmp_path / "a.RD3", values(), encoding, ANTENNAS=f"{name} 1,6 GHz", FREQUENCY="2500,000")
    (tmp_path / "a.rad").rename(tmp_path / "A.RAD")
    survey = open_survey(path)
    assert (survey.dt_ns, survey.antenna_ghz) == (0.4, 1.6) and "TIMEWINDOW" in survey.warnings()[0]
    assert not open_survey(mala(tmp_path / "b.rd3", values(), TIME_FLAG=1)).distance_known


@pytest.mark.parametrize(("bits", "most"), [(16, 30000), (32, 2_000_000_000)])
def test_iprb_keeps_every_bit(tmp_path, bits, most):
    here("convert", iprb(tmp_path / "a.iprb", values(1, most), bits), tmp_path / "b.npz")
    survey = open_survey(tmp_path / "b.npz")
    assert np.array_equal(traces_of(survey), values(1, most))
    assert (survey.chainage_range_m[1], survey.geometry.midpoint_m[0]) == pytest.approx((0.198, 0.4))
    assert (survey.antenna_ghz, survey.typed_permittivity) == (0.3, 8.99)


def test_gprmax_layouts(tmp_path):
    merged = open_survey(gprmax(tmp_path / "a.out", values(11)))
    assert np.array_equal(traces_of(merged), values(11))  # rx10 after rx9
    assert (
        merged.geometry.offset_m[:2] == pytest.approx([0.04, 0.14]) and not merged.geometry.rx_m[:, 0].any()
    )
    assert merged.chainage_range_m == (0, 0.22)
    assert np.array_equal(traces_of(open_survey(f"{merged.path}#Hy")), 2 * values(11))
    old = open_survey(gprmax(tmp_path / "b.out", values(), version=3))
    assert not old.distance_known and not old.separation_known
    single = open_survey(gprmax(tmp_path / "c.out", values(3)[:1]))
    assert np.array_equal(traces_of(single), values(3)[:1]) and not single.geometry.rx_m[:, 1].any()
    warr = open_survey(gprmax(tmp_path / "d.out", values(), tx_step_m=0))
    assert np.array_equal(traces_of(warr)[0], values()[:, 0])
    assert warr.geometry.offset_m == pytest.approx(0.04 + 0.02 * np.arange(SCANS))


@pytest.mark.parametrize("encoding", ["ascii", "utf-16-le"])
@pytest.mark.parametrize("name", ["a.rd3", "a.iprb", "a.DT1"])
def test_a_padded_header_reads_as_a_plain_one(tmp_path, name, encoding):
    path = MAKERS[name](tmp_path / name, values())
    plain = open_survey(path).describe()
    header = next(file for file in tmp_path.iterdir() if file != path)
    text = header.read_text()
    for padded in (
        text.ljust(30_000, "\0"),
        "\0" * 512 + text,
        "".join(line.ljust(80, "\0") for line in text.split("\n")),
        text.rstrip().ljust(4096, "\x1a"),
    ):
        header.write_bytes(padded.encode(encoding))
        assert open_survey(path).describe() == plain


def test_gprmax_as_other_programs_write_it(tmp_path):
    import h5py

    with h5py.File(tmp_path / "a.out", "w") as file:
        file.attrs.update({"dt": [[5e-10]], "Iterations": [SAMPLES], "Title": np.bytes_("pipe")})
        file.attrs.update({"dx, dy, dz": [[0.01]] * 3, "rxsteps": [[2, 0, 0]], "srcsteps": [2, 0, 0]})
        file["rxs/rx1/Ey"], file["rxs/rx1/Ez"] = values()[:, 0].astype("i4"), 2.0 * values()[:, 0]
        file["rxs/rx1"].attrs["Position"] = [[0.3], [0.5], [0.5]]
        file.create_group("srcs/src1").attrs.update(Position=[0.2, 0.5, 0.5], Polarisation=[np.bytes_("y")])
    survey = open_survey(tmp_path / "a.out")
    assert np.array_equal(traces_of(survey), values()) and survey.dt_ns == pytest.approx(0.5)
    assert (survey.details["title"], survey.chainage_range_m) == ("pipe", (0, 0.22))


@pytest.mark.parametrize("name", ["a.h5", "a.sgy", "a.DT1"])
def test_samples_that_are_not_numbers_are_named(tmp_path, capsys, name):
    data = values().astype(float)
    data[3:6, 0, 20:], data[9, 0, 30] = np.nan, np.nan if name == "a.h5" else np.inf
    path = MAKERS[name](tmp_path / name, data, **({"kind": "<f4"} if name == "a.DT1" else {}))
    for command in (["convert", path, tmp_path / "b.npz"], ["info", tmp_path / "b.npz", "--verify"]):
        here(*command)
        warned = capsys.readouterr().err
        assert "4 of 12 scans hold samples that are not numbers" in warned
        assert "from sample 20 on: scans 4 to 6, 10" in warned


@pytest.mark.parametrize("command", ["velocity", "hyperbola"])
def test_a_line_with_no_whole_trace_is_refused_for_that(tmp_path, capsys, command):
    here(command, gprmax(tmp_path / "a.h5", np.nan * values()), code=2)
    assert "samples that are not numbers" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["a.DZT", "a.DT1", "a.rd3", "a.rd7", "a.iprb", "a.sgy"])
def test_a_file_cut_mid_trace_gives_its_whole_traces_and_says_so(tmp_path, name):
    path = MAKERS[name](tmp_path / name, values())
    whole = traces_of(open_survey(path))
    path.write_bytes(path.read_bytes()[:-21])
    survey = open_survey(path)
    assert np.array_equal(traces_of(survey), whole[:-1])
    assert "cut mid-trace" in survey.warnings()[0] and survey.losses()["scans_lost"] == 1


def patched(path, at, content):
    with path.open("r+b") as file:
        file.seek(at)
        file.write(content)
    return path


def written(path, content):
    path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda f: patched(dzt(f / "a.dzt", values()), 4, b"\xff\xff"), "header claims"),
        (lambda f: patched(dzt(f / "a.dzt", values()), 2, struct.pack("<H", 900)), "header claims"),
        (lambda f: patched(dzt(f / "a.dzt", values()), 26, struct.pack("<f", np.nan)), "sample interval"),
        (lambda f: patched(segy(f / "a.sgy", values()), 3220, b"\xff\xff"), "header claims"),
        (lambda f: patched(segy(f / "a.sgy", values()), 3224, b"\0\4"), "unsupported"),
        (lambda f: patched(dt1(f / "a.dt1", values()), 8, struct.pack("<f", 50)), "belong together"),
        (lambda f: mala(f / "a.rd3", values(), SAMPLES=4_000_000_000), "header claims"),
        (lambda f: mala(f / "a.rd3", values(), LAST_TRACE=4_000_000_000), "header claims"),
        (lambda f: mala(f / "a.rd3", values(), FREQUENCY="fast"), "gives FREQUENCY as 'fast'"),
        (lambda f: f"{mala(f / 'a.rd3', values())}#2", "no parts"),
        (lambda f: written(f / "a.rd3", bytes(800)), "without its .rad"),
        (lambda f: written(f / "a.hd", b"1234"), "sidecar with no traces"),
        (lambda f: written(f / "a.dzt", b""), "DZT header"),
        (lambda f: written(f / "a.dt", b"V" * 9000), "no sound IDS header"),
        (lambda f: written(f / "a.3dra", b"V" * 9000), "Kontur .* file, an unsupported format"),
        (lambda f: written(f / "a.txt", b"hello\n" * 900), "nor in a supported radar format"),
    ],
)
def test_refusals_name_their_cause(tmp_path, make, said):
    with pytest.raises(UserError, match=said):
        open_survey(make(tmp_path))


def test_a_large_file_is_read_lazily(tmp_path):
    path = patched(dzt(tmp_path / "a.dzt", values()), 4, struct.pack("<H", 4096))
    patched(path, 1024 + 8192 * 50_000 - 1, b"\1")  # 400 MB, nearly all a hole
    tracemalloc.start()
    survey = open_survey(path)
    survey.restrict(999.97, None)
    assert stamps(survey, "number").tolist() == [49_999]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*MAKERS, "ours.sgy"])
def test_cut_and_altered_files_give_a_result_or_a_clear_error(tmp_path, name, rounds=120):
    path = tmp_path / name
    if name in MAKERS:
        MAKERS[name](path, values())
    else:
        here("convert", gprmax(tmp_path / "source.h5", values(2)), path)
        (tmp_path / "source.h5").unlink()
    sidecars = {
        "a.DZT": ("a.dzg", f"$GSSIS,1,-1\n{gga(1)}$GSSIS,9,-1\n{gga(2)}"),
        "a.DT1": ("a.gps", f"Trace #1 at position 0\n{gga(1)}Trace #9 at position 4\n{gga(2)}"),
        "a.rd3": ("a.cor", "1\td\tt\t75.6\tN\t35.9\tW\n9\td\tt\t75.7\tN\t35.9\tW\n"),
    }
    if name in sidecars:
        (tmp_path / sidecars[name][0]).write_text(sidecars[name][1])
    originals = {file: file.read_bytes() for file in sorted(tmp_path.iterdir())}
    rng, outcomes = np.random.default_rng(8), set()
    words = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\0\0\x80\x7f", b"\x7f\xff\xff\xff", b"9e99", b"-1", b"\0\2"]
    for _ in range(rounds):
        file = list(originals)[rng.integers(len(originals))]
        content = bytearray(originals[file])
        if rng.random() < 0.25:
            del content[rng.integers(len(content)) :]
        else:
            spans = [(0, len(content)), (0, 112), (3200, 3300), (3500, 3840)][: 4 if "sgy" in name else 2]
            for _ in range(rng.integers(1, 6)):
                at = rng.integers(*spans[rng.integers(len(spans))])
                word = words[rng.integers(len(words))] if rng.random() < 0.5 else rng.bytes(1)
                content[at : at + len(word)] = word
        file.write_bytes(content)
        try:
            survey = open_survey(path)
            json.dumps([survey.describe(), survey.losses(), survey.warnings()], allow_nan=False)
            assert traces_of(survey).shape == (survey.scan_count, survey.geometry.channels, survey.samples)
            outcomes.add("read" if survey.samples == SAMPLES else "changed")
        except UserError:
            outcomes.add("refused")
        file.write_bytes(originals[file])
    assert {"read", "refused"} <= outcomes

"""From fixes to positions and distance. Each line is made from a known track, and must give it back."""

import struct
import warnings

import numpy as np
import pytest

from daq import open_survey
from daq.storage.formats import distances
from daq.storage.formats.fixes import Fixes
from daq.storage.formats.positions import follow
from tests.daq.driving import here
from tests.daq.storage.formats.makers import MAKERS, SAMPLES, dt1, dzt, mala, nmea, segy, values

NORTH_M, EAST_M = 111_170.8, 76_056.0  # in a degree at 47 degrees north, from tables of WGS 84
FORMS = ("dzg", "gps", "gp2", "cor")


def blank(count):
    return np.zeros((count, 1, SAMPLES), int)


def sentence(north_m, time_s, kind="GGA"):
    """None is a receiver that claims a fix at 0, 0."""
    clock = f"{time_s // 3600 % 24:02.0f}{time_s // 60 % 60:02.0f}{time_s % 60:05.2f}"
    place = "0000.0,N,00000.0,E"
    if north_m is not None:
        degrees, minutes = divmod(60 * (47 + north_m / NORTH_M), 60)
        place = f"{degrees:02.0f}{minutes:011.8f},N,12218.0000,W"
    return nmea(
        {
            "GGA": f"GPGGA,{clock},{place},4,08,1.0,10.0,M,,M,08,AAAA",
            "GNS": f"GNGNS,{clock},{place},NA,08,1.0,10.0,,,",
            "RMC": f"GNRMC,{clock},A,{place},1.0,,010620,,,A",
            "GLL": f"GPGLL,{place},{clock},A,A",
        }[kind]
    )


def line(folder, form, count, fixes, step_m, say=sentence, **more):
    """A line that runs north. `fixes` are (scan, north_m, time_s), and a step of 0 is none."""
    if form == "dzg":
        path = dzt(folder / "a.dzt", blank(count), scans_per_m=step_m and 1 / step_m)
        rows = [f"$GSSIS,{scan},-1\n{say(*fix)}" for scan, *fix in fixes]
    elif form == "cor":
        path = mala(folder / "a.rd3", blank(count), LAST_TRACE=count, DISTANCE_INTERVAL=step_m)
        rows = [
            f"{scan + 1}\t2020-06-01\t{s // 3600 % 24:02.0f}:{s // 60 % 60:02.0f}:{s % 60:05.2f}\t"
            + ("0\tN\t0\tE" if north_m is None else f"{47 + north_m / NORTH_M:.10f}\tN\t122.3\tW")
            for scan, north_m, s in fixes
        ]
    else:
        path = dt1(folder / "a.dt1", blank(count), step=step_m, **more)
        row = "Trace #{} at position {:f}\n{}" if form == "gps" else '{},0,{:f},0.0,"{}"'
        rows = [row.format(scan + 1, scan * step_m, say(*fix)) for scan, *fix in fixes]
    path.with_suffix(f".{form}").write_text("\n".join(rows))
    return open_survey(path)


def north_m(survey):
    return (np.array([scan.stamp.latitude for scan in survey.scans()]) - 47) * NORTH_M


def said(survey):
    return " ".join(survey.warnings())


def steady(count, step_m=0.5, every=10, from_m=0.0, from_s=86_390.0):
    """Over midnight."""
    return [(scan, from_m + scan * step_m, from_s + scan / every) for scan in range(0, count, every)]


@pytest.mark.parametrize("kind", ["GGA", "GNS", "RMC", "GLL"])
@pytest.mark.parametrize("end", [None, -3], ids=["checksum", "none"])
@pytest.mark.parametrize("form", FORMS[:3])
def test_any_sentence_with_a_position_counts(tmp_path, form, kind, end):
    survey = line(tmp_path, form, 21, steady(21), 0.5, lambda *fix: sentence(*fix, kind)[:end])
    assert north_m(survey) == pytest.approx(0.5 * np.arange(21), abs=1e-3) and not said(survey)


def test_damaged_sentences_are_counted_and_bridged(tmp_path):
    def say(at_m, time_s):
        whole = sentence(at_m, time_s)
        return {10: whole.replace("4700", "4701"), 30: whole[:24]}.get(at_m, whole)

    survey = line(tmp_path, "dzg", 101, steady(101), 0.5, say)
    assert north_m(survey) == pytest.approx(0.5 * np.arange(101), abs=1e-3)
    assert "1 sentences fail their checksum" in said(survey)


@pytest.mark.parametrize("form", FORMS)
def test_a_merged_line_keeps_each_recordings_fixes(tmp_path, form):
    fixes = steady(41) + steady(61, from_m=500, from_s=900) + steady(31, from_m=-90, from_s=2000)
    survey = line(tmp_path, form, 133, fixes, 0.5)
    true_m = np.r_[0.5 * np.arange(41), 500 + 0.5 * np.arange(61), -90 + 0.5 * np.arange(31)]
    assert north_m(survey) == pytest.approx(true_m, abs=1e-3)
    assert "again 2 time(s)" in said(survey) and survey.chainage_range_m == (0, 66)


def test_a_merged_line_whose_join_only_its_traces_show(tmp_path):
    fixes = steady(41) + steady(61, from_m=500, from_s=900)
    assert np.isfinite(north_m(line(tmp_path, "gps", 151, fixes, 0.5))).sum() == 41
    survey = line(tmp_path, "gps", 151, fixes, 0.5, counted=[*range(90), *range(61)])
    assert north_m(survey)[90:] == pytest.approx(500 + 0.5 * np.arange(61), abs=1e-3)
    assert survey.chainage_m == pytest.approx(0.5 * np.arange(151)) and "runs on" in said(survey)


@pytest.mark.parametrize("form", FORMS)
def test_rows_out_of_order_or_pasted_twice_or_misnumbered_are_no_merged_line(tmp_path, form):
    fixes = steady(101)
    for rows in (fixes[::-1], fixes * 2, [*fixes[:4], (4000, *fixes[4][1:]), *fixes[5:]]):
        assert north_m(line(tmp_path, form, 101, rows, 0.5)) == pytest.approx(0.5 * np.arange(101), abs=1e-3)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("fixes", [steady(400), steady(101) + steady(101, from_m=70)], ids=["longer", "two"])
def test_another_lines_sidecar_places_nothing(tmp_path, form, fixes):
    survey = line(tmp_path, form, 101, fixes, 0.5)
    assert np.isnan(north_m(survey)).all() and "another line" in said(survey) and survey.distance_known


def test_a_sidecar_that_may_be_another_lines_is_named(tmp_path):
    assert "belongs to this line" in said(line(tmp_path, "cor", 101, steady(31), 0.5))
    assert "belongs to a.rd3" in said(other := open_survey(mala(tmp_path / "a_2.rd3", values())))
    assert other.describe()["scans_placed"] == 0
    line(tmp_path, "gps", 101, steady(101), 0.5)
    assert "other positions" in said(open_survey(dt1(tmp_path / "a.dt1", blank(101), start=30)))


@pytest.mark.parametrize("form", FORMS)
def test_zeros_and_wild_fixes_place_nothing_wrongly(tmp_path, form):
    faults = {0: None, 100: None, 150: 4000.0, 200: 160.0}
    fixes = [(scan, faults.get(scan, at_m), s) for scan, at_m, s in steady(301)]
    survey = line(tmp_path, form, 301, fixes, 0.5)
    true_m = 0.5 * np.arange(301)
    true_m[:10] = true_m[91:110] = np.nan
    assert north_m(survey) == pytest.approx(true_m, abs=1e-3, nan_ok=True)
    assert "2 fixes lie far off the line" in said(survey) and survey.chainage_range_m == (0, 150)


@pytest.mark.parametrize("form", FORMS)
def test_gaps_are_judged_in_seconds(tmp_path, form):
    scans = np.cumsum([0, *[4] * 30, 10, 20, 40, 80, 80, 80])  # a crawl, then twenty times the speed
    fixes = [(scan, 0.1 * scan, float(second)) for second, scan in enumerate(scans)]
    assert np.isfinite(north_m(line(tmp_path, form, 431, fixes, 0.1))).all()
    scans = np.cumsum([0, *range(40, 60), 130, *range(40, 50)])  # the 130 take a minute, in a tunnel
    fixes = [(scan, 0.1 * scan, n + 60.0 * (n > 20)) for n, scan in enumerate(scans)]
    assert np.isnan(north_m(line(tmp_path, form, scans[-1] + 1, fixes, 0.1))).sum() == 129


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("step_m", [0, 1.0], ids=["no step", "nominal step"])
def test_scans_that_came_by_the_clock_take_their_distance_from_the_fixes(tmp_path, form, step_m):
    true_m = 50 * (np.arange(301) / 300) ** 2
    survey = line(tmp_path, form, 301, [(n, true_m[n], n / 10) for n in range(0, 301, 10)], step_m)
    assert survey.distance_known and survey.chainage_m == pytest.approx(true_m, abs=0.02)
    assert "measured along the fixes" in said(survey)


@pytest.mark.parametrize("form", FORMS)
def test_a_step_that_the_fixes_contradict(tmp_path, form):
    standing = line(tmp_path, form, 301, steady(301, 0.01), 1.0)
    assert not standing.distance_known and "give 300.0 m where the fixes" in said(standing)
    standing.respace(0.01)
    assert standing.chainage_range_m == (0, 3) and not said(standing)
    worn = line(tmp_path, form, 301, steady(301, 0.6), 0.5)
    assert worn.chainage_range_m == (0, 150) and "give 180.0 m" in said(worn)
    assert not said(line(tmp_path, form, 301, steady(301, 0.51), 0.5))


def test_a_receiver_that_starts_in_another_town(tmp_path):
    survey = line(tmp_path, "dzg", 501, [(n, at_m + 7e4 * (n < 80), s) for n, at_m, s in steady(501)], 0.5)
    assert np.isnan(north_m(survey)[:80]).all() and north_m(survey)[80] == pytest.approx(40, abs=1e-3)


def test_an_arrays_geometry_comes_from_its_first_scan_with_a_fix(tmp_path):
    def place(scan, channel):
        x, y = 500_000_000, 7_000_000 + 100 * scan
        ends = {"SourceX": x, "SourceY": y, "GroupX": x + 300 * channel, "GroupY": y - 400}
        return {"FieldRecord": scan + 1} | (ends if scan > 1 else {})

    survey = open_survey(segy(tmp_path / "a.sgy", values(3), place=place))
    assert survey.geometry.offset_m[:2] == pytest.approx([0.4, 0.5]) and survey.chainage_range_m == (0, 1.1)


def segy_at(path, xy, scalar, unit, floats=False, doubles=False):
    segy(path, blank(len(xy)), place=lambda *_: {"SourceGroupScalar": scalar, "CoordinateUnits": unit})
    content = bytearray(path.read_bytes())
    for scan, (x, y) in enumerate(xy):
        at = 3600 + scan * (240 + 4 * SAMPLES)
        struct.pack_into(
            ">2f" if floats else ">2i", content, at + 72, *((x, y) if floats else map(round, (x, y)))
        )
        if doubles:
            struct.pack_into(">2d", content, at + 182, x, y)
    path.write_bytes(content)
    return open_survey(path)


ALONG_M = 0.25 * np.arange(60)
UTM_M = np.column_stack([500_000 + 0.6 * ALONG_M, 5_400_000 + 0.8 * ALONG_M])
DEGREES = np.column_stack([np.full(60, -122.3), 47 + ALONG_M / NORTH_M])
DDMM = np.column_stack([np.full(60, -12218.0), 4700 + 60 * ALONG_M / NORTH_M])


@pytest.mark.parametrize("lost", [range(5), range(20, 23), range(55, 60), [0, 7, 30, 31, 59]])
@pytest.mark.parametrize(
    ("xy", "scalar", "unit"),
    [
        (100 * UTM_M, -100, 1),
        (1000 * np.outer(ALONG_M + 300, [1, 0]), -1000, 1),
        (1000 * np.outer(ALONG_M + 30, [0.6, 0.8]), -1000, 0),
        (3600_000 * DEGREES, -1000, 2),
        (1000 * np.column_stack([np.full(60, -1221800), 470000 + 3600 * ALONG_M / NORTH_M]), -1000, 4),
    ],
)
def test_segy_coordinates_of_0_0_are_no_fix(tmp_path, xy, scalar, unit, lost):
    xy = xy.copy()
    xy[list(lost)] = 0
    survey = segy_at(tmp_path / "a.sgy", xy, scalar, unit)
    assert survey.chainage_m - survey.chainage_m[0] == pytest.approx(ALONG_M, abs=0.05) and said(survey)


def test_segy_on_a_local_grid_may_pass_through_0_0_or_start_again(tmp_path):
    through = segy_at(tmp_path / "a.sgy", 1000 * np.outer(ALONG_M - 5, [0.6, 0.8]), -1000, 1)
    assert through.chainage_m == pytest.approx(ALONG_M) and not said(through)
    merged = segy_at(tmp_path / "a.sgy", 1000 * np.outer(ALONG_M % 10, [1, 0]), -1000, 1)
    assert merged.chainage_m == pytest.approx(ALONG_M) and "again at scans 41" in said(merged)


@pytest.mark.parametrize(("scalar", "unit"), [(-1000, 1), (-10000, 2), (-1000, 2), (1, 2), (0, 0)])
@pytest.mark.parametrize("xy", [DDMM, DEGREES, UTM_M], ids=["ddmm", "degrees", "metres"])
def test_segy_coordinates_stored_as_floats(tmp_path, xy, scalar, unit):
    survey = segy_at(tmp_path / "a.sgy", xy, scalar, unit, floats=True, doubles=True)
    assert survey.chainage_m == pytest.approx(ALONG_M, abs=0.01)
    assert xy is UTM_M or north_m(survey) == pytest.approx(ALONG_M, abs=0.01)
    assert "floats" in said(segy_at(tmp_path / "a.sgy", xy, scalar, unit, floats=True))


@pytest.mark.parametrize("fault", ["held", "noisy", "whole metres"])
def test_rough_coordinates_do_not_lengthen_a_line(tmp_path, fault):
    along_m = 0.25 * np.arange(400)
    xy = np.array([500_000, 5_400_000]) + np.outer(along_m, [0.6, 0.8])
    rough = {
        "held": xy[np.arange(400) // 20 * 20],
        "noisy": xy + np.random.default_rng(0).normal(0, 0.3, xy.shape),
        "whole metres": xy.round(),
    }
    assert segy_at(tmp_path / "a.sgy", 100 * rough[fault], -100, 1).chainage_m == pytest.approx(
        along_m, abs=1.5
    )


def test_segy_floats_along_a_line(tmp_path):
    survey = segy_at(tmp_path / "a.sgy", np.outer(ALONG_M, [1, 0]), 1, 1, floats=True)
    assert survey.chainage_m == pytest.approx(ALONG_M)


def test_a_gather_file_at_0_0_has_no_position(tmp_path):
    here("convert", dzt(tmp_path / "a.dzt", blank(3)), tmp_path / "a.npz")
    np.savez(tmp_path / "b.npz", **np.load(tmp_path / "a.npz"), latitude=[0, 47, 99], longitude=[0, 8, 8])
    survey = open_survey(tmp_path / "b.npz")
    assert north_m(survey) == pytest.approx([np.nan, 0, np.nan], nan_ok=True) and "1, 3" in said(survey)


@pytest.mark.parametrize("name", MAKERS)
def test_any_files_distances_can_be_overridden(tmp_path, name):
    path = MAKERS[name](tmp_path / name, values())
    here("convert", path, tmp_path / "b.npz", "--spacing-m", 2, "--from", 4, "--to", 10)
    here("convert", tmp_path / "b.npz", tmp_path / "c.sgy", "--spacing-m", 0.1)
    assert open_survey(tmp_path / "b.npz").chainage_m.tolist() == [4, 6, 8, 10]
    assert open_survey(tmp_path / "c.sgy").chainage_m == pytest.approx([0, 0.1, 0.2, 0.3])


@pytest.mark.parametrize("seed", range(60))
def test_a_drive_with_faults_gives_its_track_or_nothing(seed):
    """A winding road anywhere on earth, a changing speed, scans by the wheel, and a fix every second."""
    rng = np.random.default_rng(seed)
    speed = rng.uniform(2, 20) * (1 + 0.7 * np.sin(np.arange(120) / rng.uniform(5, 20)))
    scan = np.append(0, np.cumsum(np.ceil(speed / 0.2))).astype(int)
    along_m = 0.2 * np.arange(scan[-1] + 1)
    heading = rng.uniform(0, 7) + np.sin(along_m / 300)
    latitude, longitude = rng.choice([47, -47]), rng.choice([179.9999, -0.0001, 100])
    origin, degree_m = np.array([latitude, longitude]), np.array([NORTH_M, EAST_M])
    true_m = np.cumsum(0.2 * np.column_stack([np.cos(heading), np.sin(heading)]), axis=0)
    noise_m = rng.choice([0, 0.02, 0.3])
    point = origin + (true_m[scan] + rng.normal(0, noise_m, (121, 2))) / degree_m
    faults = 3 + 10 * rng.permutation(11)
    point[faults[0]], point[faults[1]] = 0, np.nan
    point[faults[2] : faults[2] + rng.integers(1, 4)] += rng.choice([0.01, -1, 30])
    point[:, 1] = (point[:, 1] + 180) % 360 - 180
    logged = np.delete(np.arange(121), [faults[3], *range(faults[4], faults[4] + 6)])
    time_s = (rng.uniform(86_200, 86_500) + np.arange(121)) % 86_400

    track = follow(Fixes("log", scan, point, time_s).take(logged), len(along_m))
    off_m = ((track.point - origin + 180) % 360 - 180) * degree_m - true_m
    assert np.nanmax(np.hypot(*off_m.T)) < 3 and track.placed.mean() > 0.75
    assert not track.placed[scan[faults[4] + 3]] and track.placed[scan[faults[3]]]
    assert f"no position for {(~track.placed).sum()} of" in track.warnings[-1]
    assert distances.checked(along_m, track)[1] == []
    assert distances.checked(along_m / 0.3048, track)[1]
    measured_m = distances.of_coordinates(track)[0]
    assert (np.diff(measured_m) >= 0).all() and measured_m[-1] == pytest.approx(along_m[-1], rel=0.01)


def test_any_fixes_give_sound_numbers_or_none():
    rng = np.random.default_rng(3)
    for _ in range(500):
        size, count = rng.integers(0, 25), int(rng.integers(1, 60))
        scan = rng.integers(-1, rng.choice([3, 60, 10**9]), size)
        point = 47 + rng.choice([0, 1e-5, 1e-3]) * rng.normal(size=(size, 2)).cumsum(axis=0)
        point[rng.random(size) < 0.2] = rng.choice([0, np.nan, 1e9, -80])
        time_s = rng.choice([np.nan, 0, 1, 2, 50], size)
        fixes = Fixes("log", np.sort(scan) if rng.random() < 0.6 else scan, point, time_s, rng.random() < 0.3)
        with warnings.catch_warnings(action="error"):
            track = follow(fixes, count)
            found = [distances.checked(own, track)[0] for own in (None, np.arange(count) / 2)]
            found.append(distances.of_coordinates(track)[0])
        assert track.placed.all() or track.warnings
        assert not (np.abs(track.point) > 180).any()
        assert all(one is None or (one.shape == (count,) and np.isfinite(one).all()) for one in found)

import collections
import datetime
import json
import math
import os

import numpy as np
import pytest
from pynmeagps import NMEAReader

from drivers import DeviceGone, DeviceNotFound, DeviceTimeout, Gnss
from drivers.gnss import NmeaParser, checksum

PLACE = "2728.2000,S,15254.0000,E"


def sentence(body):
    return b"$%s*%02X\r\n" % (body.encode(), checksum(body.encode()))


def gga(clock="120000.00", place=PLACE, quality=1):
    return sentence(f"GNGGA,{clock},{place},{quality},09,1.1,42.0,M,40.0,M,,")


def rmc(clock, date, status="A"):
    return sentence(f"GPRMC,{clock},{status},{PLACE},10.0,40.0,{date},,")


def unix(*moment):
    return datetime.datetime(*moment, tzinfo=datetime.UTC).timestamp()


def test_real_logs_give_their_fixes(shared):
    logs = sorted((shared / "real/nmea").iterdir())
    facts = json.loads((shared / "real/facts.json").read_text())
    assert logs
    for log in logs:
        expected, data, parser = facts[f"nmea/{log.name}"]["facts"], log.read_bytes(), NmeaParser()
        fixes = [fix for at in range(0, len(data), 37) for fix in parser.feed(data[at : at + 37])]
        assert collections.Counter(str(fix.quality) for fix in fixes) == expected["gga_by_quality"]
        assert all(fix.valid == bool(fix.quality) for fix in fixes)
        assert (parser.sentences, parser.bad_sentences) == (expected["sentences_good_checksum"], 0)
        first = next(fix for fix in fixes if fix.valid)
        found = [first.latitude, first.longitude, first.altitude_m]
        assert found == pytest.approx(expected["first_fix_lat_lon_alt"], abs=1e-8)


def test_time_runs_on_through_midnight_whichever_sentence_comes_first():
    stream = rmc("235959.90", "311225") + gga("235959.90") + gga("000000.00") + rmc("000000.00", "010126")
    fixes = NmeaParser().feed(stream + gga("000000.10"))
    assert [fix.time_s - unix(2026, 1, 1) for fix in fixes] == pytest.approx([-0.1, 0, 0.1], abs=1e-6)


def test_the_date_comes_from_zda_or_else_the_host_and_never_from_a_void_rmc():
    parser = NmeaParser(near_s=unix(2026, 3, 2, 0, 0, 5))
    assert parser.feed(rmc("235958", "060180", "V") + gga("235959"))[0].time_s == unix(2026, 3, 1, 23, 59, 59)
    assert parser.feed(sentence("GNZDA,115959.00,04,07,2027,00,00") + gga())[0].time_s == unix(2027, 7, 4, 12)


@pytest.mark.parametrize(
    "line",
    [
        gga(place=",,,", quality=0),
        gga(quality=0),
        gga(quality=7),
        gga(place=",,,"),
        gga(place="0000.0000,N,00000.0000,E"),
        gga(place="9128.2000,S,15254.0000,E"),
        gga(place="2778.2000,S,15254.0000,E"),
        gga(place="2728.2000,,15254.0000,"),
    ],
)
def test_no_fix_has_no_position(line):
    (fix,) = NmeaParser().feed(line)
    assert not fix.valid and math.isnan(fix.latitude) and math.isnan(fix.longitude) and not fix.quality


def test_a_leap_second_is_not_given_a_wrong_time():
    assert not any(fix.valid for fix in NmeaParser().feed(gga("235960.00")))


def test_a_receiver_without_gga_is_read_by_rmc():
    fixes = NmeaParser().feed(b"".join(rmc(f"12000{second}", "010126") for second in range(5)))
    assert [(fix.latitude, fix.longitude) for fix in fixes] == [pytest.approx((-27.47, 152.9))] * 3


ODD = [
    b"AAAA",
    b"",
    b"TSTR",
    b"-",
    b"1.2.3",
    b" 8",
    b"nan",
    b"1e400",
    b"N/A",
    b"\xb0\xff",
    b"9" * 40,
    b"a,b,c",
]


@pytest.mark.parametrize(
    ("line", "unused"),
    [
        (gga(), range(7, 15)),
        (sentence(f"GPRMC,120000,A,{PLACE},10.0,40.0,010126,1.0,E,A,V"), (7, 8, 9, 10, 11, 13)),
    ],
)
def test_no_field_but_time_position_and_quality_costs_a_fix(line, unused):
    fields = line[1:-5].split(b",")
    bodies = [fields[:index] for index in unused]
    bodies += [[*fields[:index], odd, *fields[index + 1 :]] for index in unused for odd in ODD]
    for body in map(b",".join, bodies):
        parser = NmeaParser(unix(2026, 1, 1, 11))
        fix = parser.feed(3 * (b"$%s*%02X\r\n" % (body, checksum(body))))[-1]
        assert (fix.latitude, fix.longitude) == pytest.approx((-27.47, 152.9)), body
        assert fix.time_s == unix(2026, 1, 1, 12) and not parser.bad_sentences


def test_positions_all_over_the_earth_agree_with_pynmeagps():
    random = np.random.default_rng(0)
    for _ in range(200):
        north, east = (f"{random.uniform(0, 59.9):0{3 + n}.{n}f}" for n in random.integers(2, 8, 2))
        sides = random.choice(["N", "S"]), random.choice(["E", "W"])
        line = gga(
            place=f"{random.integers(90):02}{north},{sides[0]},{random.integers(180):03}{east},{sides[1]}"
        )
        (fix,), theirs = NmeaParser().feed(line), NMEAReader.parse(line)
        assert (fix.latitude, fix.longitude) == pytest.approx((theirs.lat, theirs.lon), abs=1e-9)
        assert (fix.altitude_m, fix.satellites, fix.hdop) == (theirs.alt, theirs.numSV, theirs.HDOP)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (gga().replace(b"2728", b"2729"), "a wrong checksum"),
        (gga()[:-5] + b"\r\n", "no checksum"),
        (gga(place="-27.47,S,152.9,E"), "a position that cannot be read"),
        (gga("12:00:00"), "a time that cannot be read"),
    ],
)
def test_a_run_of_rejected_sentences_is_named_until_a_good_one_comes(line, cause):
    parser = NmeaParser()
    parser.feed(4 * line + gga() + 4 * line)
    assert not parser.rejection
    parser.feed(sentence("GPGSV,1,1,00") + line)
    assert parser.rejection == f"GGA sentences have {cause}"
    parser.feed(gga(place=",,,", quality=0))
    assert not parser.rejection


def test_rmc_stands_in_when_gga_stops():
    stream = b"".join(
        rmc(f"12000{s}", "010126") + (gga(f"12000{s}") if s in (0, 1, 7) else b"") for s in range(9)
    )
    assert [fix.time_s % 60 for fix in NmeaParser().feed(stream)] == [0, 1, 4, 5, 6, 7, 7]


def test_cut_unsummed_and_corrupt_lines_give_nothing_and_spare_the_next():
    parser = NmeaParser()
    fixes = parser.feed(gga()[:40] + gga()[:-5] + b"\r\n" + gga().replace(b"2728", b"2729") + gga())
    assert [fix.latitude for fix in fixes] == [pytest.approx(-27.47)] and parser.bad_sentences == 2


def test_garbage_is_not_kept_and_nonsense_with_a_good_checksum_does_not_crash():
    random, parser = np.random.default_rng(0), NmeaParser()
    for garbage in (random.bytes(100_000), b"$" * 100_000, b"$GPGGA," + b"1" * 100_000):
        assert not parser.feed(garbage) and len(parser._held) < 300
    words = ["", "nan", "inf", "-1", "1e400", "x", "9" * 30, ".", "1.5", "000000", "Q", "0"]
    for _ in range(1500):
        line = (gga(), rmc("120000", "010126"), sentence("GNZDA,120000,04,07,2027,00,00"))[random.integers(3)]
        fields = line[1:-5].decode().split(",")
        fields[random.integers(1, len(fields))] = random.choice(words)
        for fix in parser.feed(sentence(",".join(fields[: random.integers(2, 30)]))):
            assert not fix.valid or (fix.latitude, fix.longitude) == pytest.approx((-27.47, 152.9))


def test_a_serial_line_that_speaks_then_babbles_then_is_pulled(tmp_path):
    master, slave = os.openpty()
    gnss = Gnss.open(os.ttyname(slave), silence_s=0.3)
    os.write(master, gga())
    assert gnss.read(30)[0].satellites == 9
    os.write(master, b"\xff\x00" * 100)
    with pytest.raises(DeviceTimeout, match="baud rate"):
        gnss.read(30)
    os.close(master)
    os.close(slave)
    with pytest.raises(DeviceGone):
        gnss.read(30)
    gnss.close()
    with pytest.raises(DeviceNotFound, match="absent"):
        Gnss.open(str(tmp_path / "absent"))

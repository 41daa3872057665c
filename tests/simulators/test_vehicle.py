import os
import time

import numpy as np
import pytest
from pynmeagps import llh2ecef

from drivers import DeviceGone, DeviceNotFound, Gnss
from drivers.gnss import NmeaParser
from simulators import Route, SimulatedGnss, Vehicle
from tests.simulators.rig import SPACING_M, drive, rig, script

MIDNIGHT_S = 1_767_225_600


def apart_m(one, other):
    return np.linalg.norm(np.subtract(llh2ecef(*one[:2], 0), llh2ecef(*other[:2], 0)))


def read_until(gnss, time_s):
    fixes = []
    while not fixes or fixes[-1].time_s < time_s:
        fixes += (more := gnss.read(30))
        assert more
    return fixes


def test_stopping_and_reversing_scans_each_place_once():
    # 1 m/s: forward 0.5 m to a stop at 1 s, 0.5 m back by 3 s, and at 0.5 m again at 4 s.
    speeds = [{"at_s": 1.5, "kmh": -1.8}, {"at_s": 2.5, "kmh": -1.8}, {"at_s": 3.5, "kmh": 1.8}]
    vehicle = Vehicle(Route(speed_kmh=3.6, speeds=speeds), paced=False, depart_s=MIDNIGHT_S)
    assert [vehicle.motion(MIDNIGHT_S + s)[0] for s in (-1, 1, 3, 4.75)] == pytest.approx(
        [0, 0.5, -0.25, 0.5]
    )
    with rig(vehicle=vehicle) as open_array:
        times_s = [frame.utc_s for frame in drive(open_array, 15)[0]]
    assert [vehicle.motion(s)[0] for s in times_s] == pytest.approx(np.arange(15) * SPACING_M, abs=1e-5)
    assert times_s[8] < MIDNIGHT_S + 1 and times_s[9] > MIDNIGHT_S + 4.75


def test_the_route_is_as_long_on_the_ellipsoid_as_it_is_driven():
    vehicle = Vehicle(Route(latitude=60, longitude=179.99, bend_deg=45))
    places = [vehicle.place(at_m) for at_m in range(0, 2001, 2)]
    assert sum(map(apart_m, places, places[1:])) == pytest.approx(2000, abs=0.5)
    assert places[100][2] == pytest.approx(85) and places[-1][1] < -179
    north = Vehicle(Route(heading_deg=0, bend_deg=0))
    assert north.place(0, along_m=3) == pytest.approx(north.place(3), abs=1e-10)
    assert north.place(0, across_m=1)[1] > north.place(0)[1]


def test_scans_and_fixes_share_one_time_through_midnight_a_tunnel_and_garbage():
    vehicle = Vehicle(Route(speed_kmh=36), paced=False, depart_s=MIDNIGHT_S - 1)
    faults = script(
        {"kind": "serial_garbage", "at_m": 2, "length_m": 3, "bytes": 30_000},
        {"kind": "lost_fix", "at_m": 14.5, "length_m": 3},
    )
    with SimulatedGnss(vehicle, faults, antenna_m=(0.5, 3)) as receiver, rig(vehicle=vehicle) as open_array:
        gnss = Gnss.open(receiver.address)
        frames = drive(open_array, 100, counts=400)[0]
        fixes = read_until(gnss, frames[-1].utc_s)
        gnss.close()
    assert np.diff([fix.time_s for fix in fixes]) == pytest.approx(0.1, abs=1e-5)
    assert [round(fix.time_s - MIDNIGHT_S, 1) for fix in fixes if not fix.valid] == [0.5, 0.6, 0.7]
    track = np.array([(fix.time_s, fix.latitude, fix.longitude) for fix in fixes if fix.valid]).T
    for frame in frames:
        place = [np.interp(frame.utc_s, track[0], angle) for angle in track[1:]]
        assert apart_m(place, vehicle.place(frame.number * 0.2, 0.5, 3)) < 0.01


def test_an_unplugged_receiver_comes_back_under_the_same_name(tmp_path):
    vehicle = Vehicle(Route(speed_kmh=36), paced=False, depart_s=MIDNIGHT_S)
    faults = script({"kind": "serial_unplug", "at_m": 30, "length_m": 10})
    with SimulatedGnss(vehicle, faults, link=str(tmp_path / "gnss")) as receiver:
        gnss = Gnss.open(receiver.address)
        read_until(gnss, MIDNIGHT_S)
        vehicle.advance(MIDNIGHT_S + 5)
        with pytest.raises(DeviceGone):
            read_until(gnss, MIDNIGHT_S + 5)
        gnss.close()
        deadline_s = time.monotonic() + 30
        while not os.path.exists(receiver.address) and time.monotonic() < deadline_s:
            time.sleep(0.01)
        gnss = Gnss.open(receiver.address)
        assert read_until(gnss, MIDNIGHT_S + 5)[0].time_s >= MIDNIGHT_S + 4
        gnss.close()
        with pytest.raises(DeviceNotFound, match="exists"):
            SimulatedGnss(vehicle, link=receiver.address)
    assert not list(tmp_path.iterdir())


def test_unpaced_the_receiver_is_not_silent_while_time_stands_still():
    with SimulatedGnss(Vehicle(paced=False)) as receiver:
        gnss = Gnss.open(receiver.address, silence_s=30)
        while not gnss.parser.sentences:
            assert not gnss.read(0.05)
        gnss.close()


def test_paced_on_a_serial_port_it_tells_the_hosts_time():
    master, slave = os.openpty()
    parser, fixes, before_s = NmeaParser(), [], time.time()
    with SimulatedGnss(Vehicle(), port=os.ttyname(slave)):
        while len(fixes) < 2:
            fixes += parser.feed(os.read(master, 1000))
    os.close(master)
    os.close(slave)
    assert before_s - 0.01 <= fixes[0].time_s < fixes[1].time_s <= time.time() + 0.01
    assert (fixes[1].latitude, fixes[1].longitude) == pytest.approx((-27.47, 152.9))

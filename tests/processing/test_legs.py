"""A leg's results must be the same, whoever solves it and whatever they solved before."""

import random

import numpy as np
import pytest

from processing import ChainSettings, Scan, Stamp
from processing.legs import Legs, chain_for
from processing.radar import Radar
from tests.processing.drives import DT_NS, SAMPLES, drive, road

LEG = 128


@pytest.fixture(scope="module")
def short():
    return drive(road([170, 200], [5, 9, 16]), scans=24, array="two-by-four")


def radar_of(short, air=True):
    return Radar(short.geometry, DT_NS, SAMPLES, short.air if air else None)


def steady(short, count):
    return [Scan(Stamp(n, 0.1 + 0.06 * n), short.scans[n % 24].traces) for n in range(count)]


def wandering(short, chance):
    """It starts anywhere, loses scans, stands still and backs up."""
    scans, number, at_m, step_m = [], chance.randrange(2 * LEG), 0.0, 0.06
    while len(scans) < 3 * LEG:
        scans.append(Scan(Stamp(number, at_m), short.scans[number % 24].traces))
        step_m = chance.choice([0.06, 0.06, 0, -0.06]) if chance.random() < 0.01 else step_m
        jump = chance.choice([2, 30, 200]) if chance.random() < 0.01 else 1
        number, at_m = number + jump, at_m + jump * step_m
    return scans


def solved(chain, scans):
    results = [result for scan in scans for result in chain.push(scan)] + chain.finish()
    return [(r.stamp.number, r.layers.tobytes(), r.subgrade.tobytes(), r.remarks.tobytes()) for r in results]


@pytest.mark.parametrize("seed", range(6))
def test_legs_solved_apart_are_those_of_one_pass(short, seed):
    radar, settings = radar_of(short, air=seed % 3), ChainSettings(method="ray", leg_scans=LEG)
    scans = wandering(short, random.Random(seed))
    whole = solved(Legs(radar, settings, beside=seed % 2), scans)
    assert [result[0] for result in whole] == [scan.stamp.number for scan in scans]
    apart = []
    for leg in range(scans[-1].stamp.number // LEG + 1):
        chain = Legs(radar, settings)
        chain.wanted, numbers = leg.__eq__, chain.grid.numbers(leg)
        apart += solved(chain, (s for s in scans if chain.is_opening or s.stamp.number in numbers))
    assert apart == whole


def test_the_first_leg_is_a_plain_chain_and_a_lead_in_may_run_beside_it(short):
    radar, settings, scans = radar_of(short), ChainSettings(leg_scans=LEG), steady(short, LEG + 40)
    plain = solved(chain_for(radar, settings), scans)
    legs = solved(Legs(radar, settings), scans)
    assert legs == solved(Legs(radar, settings, beside=True), scans)
    # The station that holds scan 128 ends with scan 134.
    assert legs[:135] == plain[:135] and legs[135] != plain[135]


def test_with_no_air_shot_all_legs_share_one_levelling(short):
    """The pulse comes later and later, which a leg that levelled itself would take out."""
    late = [Scan(s.stamp, np.roll(s.traces, s.stamp.number > 100, axis=1)) for s in steady(short, 2 * LEG)]
    radar, depths_mm = radar_of(short, air=False), []
    for leg_scans in (LEG, 10 * LEG):
        chain = Legs(radar, ChainSettings(method="ray", leg_scans=leg_scans))
        depths_mm.append([result for scan in late for result in chain.push(scan)][-1].layers["depth_mm"])
    assert len(depths_mm[0]) and np.allclose(*depths_mm, atol=0.3)

"""Jobs go to other threads only once one is long, and nothing that the chain gives depends on that."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from processing import sharing
from tests.processing.drives import drive, road


def test_short_jobs_stay_on_the_callers_thread():
    with ThreadPoolExecutor(2) as helpers, sharing.HelpedBy(helpers):
        assert sharing.each([threading.get_ident] * 3) == [threading.get_ident()] * 3


def test_a_long_job_lets_those_behind_it_start_at_every_level():
    started = threading.Barrier(3, timeout=30)

    def long():
        sharing.will_be_long()
        return meet("long")

    def meet(name):
        started.wait()
        return name

    with ThreadPoolExecutor(2) as helpers, sharing.HelpedBy(helpers):
        found = sharing.each([lambda: sharing.each([long, lambda: meet("inner")]), lambda: meet("outer")])
    assert found == [["long", "inner"], "outer"]


def test_a_job_that_no_helper_has_begun_is_taken_back():
    free = threading.Event()

    def long():
        sharing.will_be_long()
        return threading.get_ident()

    with ThreadPoolExecutor(1) as helpers, sharing.HelpedBy(helpers):
        helpers.submit(free.wait, 30)
        assert sharing.each([long, threading.get_ident]) == [threading.get_ident()] * 2
        free.set()


def test_a_helpers_error_reaches_the_caller():
    begun = threading.Event()

    def fail():
        begun.set()
        raise ValueError("from the helper")

    with (
        ThreadPoolExecutor(1) as helpers,
        sharing.HelpedBy(helpers),
        pytest.raises(ValueError, match="helper"),
    ):
        sharing.each([lambda: sharing.will_be_long() or begun.wait(30), fail])


@pytest.mark.parametrize("across", ["auto", "map"])
def test_helpers_change_no_byte_of_a_result(across):
    lane = drive(road([150, 180], [6, 9, 16], dip_deg=[1, 2]), scans=24, array="lane")
    alone = lane.results(across=across)
    chain = lane.chain(across=across)
    with ThreadPoolExecutor(2) as helpers:
        chain._chain._helped = sharing.HelpedBy(helpers)
        helped = [result for scan in lane.scans for result in chain.push(scan)] + chain.finish()
        assert helpers._threads
    assert [each.layers.tobytes() for each in helped] == [each.layers.tobytes() for each in alone]

import math
from xml.etree import ElementTree

import pytest
import typer

from daq.cli.check import check
from daq.errors import UserError
from daq.vehicle.check.array import ArrayAcceptance, ArrayLimits
from daq.vehicle.check.report import Measurement, Outcome, Report
from drivers import ArraySettings
from simulators import Road, RoadScene
from tests.simulators.rig import geometry, rig, script, shipped


@pytest.fixture(scope="module")
def scene():
    return RoadScene(shipped(Road, "roads", "plain"), geometry(2, 8))


def accept(scene, layout=None, stacks=8, link="usb", speed_kmh=2, **defects):
    """The rate asked is low, so that a busy computer passes."""
    with rig(link, scene, script(**defects)) as open_array:
        limits, settings = ArrayLimits(speed_kmh=speed_kmh), ArraySettings(stacks=stacks)
        tests = ArrayAcceptance(open_array(), layout or scene.geometry, settings, 0.06, limits, seconds=2)
        return {outcome.test: outcome for outcome in tests.run()}


def failed(outcomes):
    return {test for test, outcome in outcomes.items() if not outcome.passed}


@pytest.mark.parametrize("link", ["usb", "tcp"])
def test_a_sound_array_passes(scene, link):
    outcomes = accept(scene, link=link)
    assert len(outcomes) == 6 and not failed(outcomes)


@pytest.mark.parametrize(
    ("defect", "tests", "reading"),
    [
        ({"jitter_ps": 8}, {"timing jitter"}, 8),
        ({"drift_ps_per_s": -15}, {"drift"}, 30),
        ({"gain_drift_pct_per_s": 2}, {"drift"}, 4),
        ({"corrupt_every": 15}, {"protocol", "sustained rate"}, None),
        ({"noise_factor": 16}, {"signal to noise"}, None),
        ({"swapped_channels": [(6, 7)]}, {"channel map"}, None),
        ({"dead_channels": [5]}, {"signal to noise", "channel map"}, None),
        ({"stacks": 4096, "speed_kmh": 4}, {"protocol", "sustained rate"}, None),
    ],
    ids=lambda value: str(sorted(value) if isinstance(value, set) else value),  # alike in every worker
)
def test_each_defect_fails_its_own_tests_and_is_measured_truly(scene, defect, tests, reading):
    outcomes = accept(scene, **defect)
    assert failed(outcomes) == tests
    findings = [found for outcome in outcomes.values() for found in outcome.measurements if not found.passed]
    if reading:
        assert [found.value for found in findings] == [pytest.approx(reading, rel=0.15)]
    if "swapped_channels" in defect:
        assert findings[0].note == "Channels 6, 7."
    if "dead_channels" in defect:
        assert findings[0].note == "Channels 5."


def test_a_slow_link_fails_the_rate_though_the_queue_loses_nothing(scene):
    rate = accept(scene, speed_kmh=100, link_mb_per_s=12)["sustained rate"]
    assert [found.passed for found in rate.measurements] == [True, True, False]


def test_an_overloaded_receiver_fails(scene):
    clipped = accept(scene, gain_drift_pct_per_s=50)["signal to noise"].measurements[1]
    assert clipped.value > 0 and not clipped.passed


def test_uneven_triggers_fail_the_protocol(scene):
    assert accept(scene, trigger_jitter_us=200)["protocol"].measurements[-1].passed is False


@pytest.mark.parametrize("trouble", [{"layout": geometry(1, 8)}, {"corrupt_every": 1}], ids=["other", "mute"])
def test_an_array_that_gives_nothing_usable_fails_everything_with_a_cause(scene, trouble):
    assert all(outcome.error and not outcome.passed for outcome in accept(scene, **trouble).values())


def test_reports_count_failures_and_keep_a_devices_words_as_text(tmp_path):
    outcomes = (
        Outcome("good", (Measurement("a", 1, "dB", least=0),), 0.1),
        Outcome("unmeasured", (Measurement("b", math.nan, most=1),), 0.1),
        Outcome("broken", (), 0.1, "it said <b>|\x00"),
    )
    Report("analyser", {"model": '"<&>'}, outcomes).write(tmp_path)
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert [suite.get(total) for total in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert suite.find("properties/property").get("value") == '"<&>'
    page = (tmp_path / "report.md").read_text()
    assert "FAILED" in page and "| b | not measured | at most 1 | FAIL |" in page and r"\<b\>\|" in page


def test_the_command_exits_1_on_a_failure_and_keeps_an_earlier_report(tmp_path, capsys):
    vehicle, limits, out = tmp_path / "vehicle.yaml", tmp_path / "limits.yaml", tmp_path / "out"
    vehicle.write_text("array: {layout: t02, link: simulated}\nsimulation: {road: plain, paced: false}\n")
    limits.write_text("speed_kmh: 2\n")
    common = {"out": out, "config": str(vehicle), "limits": limits, "seconds": 5}
    check(**common)
    assert "All 6 tests passed" in capsys.readouterr().out
    with pytest.raises(UserError, match="--overwrite"):
        check(**common)
    with pytest.raises(typer.Exit) as ending:
        check(**common, faults="worn-array", overwrite=True)
    assert ending.value.exit_code == 1
    cases = ElementTree.parse(out / "junit.xml").findall("*/testcase[failure]")
    assert {"protocol", "signal to noise", "timing jitter", "drift", "channel map"} <= {
        case.get("name") for case in cases
    }

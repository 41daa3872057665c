"""A solver resumed at a checkpoint or working ahead of its positions, and workers that die."""

import pickle
from dataclasses import replace

import numpy as np
import psutil
import pytest

from daq import UserError, open_survey
from daq.solving.radar import radar_of_survey
from daq.solving.solver import Solver
from daq.solving.workers import Source, Workers, shares
from processing import ChainSettings, Stamp
from tests.daq.driving import rows, same_tables
from tests.processing.drives import DT_NS, drive, road

SETTINGS = ChainSettings(method="ray", leg_scans=128)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """It has no air shot, and a silence that lies across the edge of a leg."""
    short, path = (
        drive(road([170, 200], [5, 9, 16]), 24, "two-by-four"),
        tmp_path_factory.mktemp("a") / "a.npz",
    )
    traces = np.array([short.scans[n % 24].traces * (not 230 < n < 290) for n in range(600)])
    np.savez(path, traces=traces, dt_ns=DT_NS, chainage_m=0.06 * np.arange(600), **vars(short.geometry))
    return open_survey(path)


def solve(survey, out, workers=None, checkpoint=None):
    """Returns the figures and the picture's columns, and the checkpoints."""
    out.mkdir(exist_ok=True)
    solver, points = Solver(radar_of_survey(survey), SETTINGS), []
    solver.open(out, workers)
    solver.on_checkpoint = lambda point: points.append(pickle.dumps(point))
    if point := checkpoint and pickle.loads(checkpoint):
        solver.resume(point)
    list(solver.solve_all([(None, list(survey.scans())[point.sequence if point else 0 :])]))
    figures = solver.figures() | {"processing_seconds": None}
    solver.close()
    columns = [(c.chainage_m, c.traces.tobytes(), c.layers.tobytes()) for c in solver.overview.columns]
    return (figures, columns), points


def test_resuming_at_any_checkpoint_mends_the_files_exactly(survey, tmp_path):
    whole, points = solve(survey, tmp_path / "whole")
    assert len(points) == 4 and pickle.loads(points[-1]).sequence > 400
    assert any(
        float(r["from_m"]) < 15 < 16 < float(r["to_m"]) for r in rows(tmp_path / "whole", "remarks.csv")
    )
    solve(survey, tmp_path / "resumed")
    for point in points:
        # Each table as a death soon after the checkpoint would leave it. Those with rows come in this order.
        for name, (offset, *_) in zip(
            ("layers", "subgrade", "tracks", "remarks"), pickle.loads(point).tables, strict=True
        ):
            path = tmp_path / f"resumed/{name}.csv"
            path.write_bytes(path.read_bytes()[: offset + 17])
        assert solve(survey, tmp_path / "resumed", checkpoint=point)[0] == whole
        assert same_tables(tmp_path / "whole", tmp_path / "resumed")


def solve_as_driven(survey, out, most_ahead, scans=600):
    """Up to `most_ahead` scans are solved before their positions come. Only so many `scans` ever get one."""
    out.mkdir()
    placed = [
        replace(scan, stamp=Stamp(n, scan.stamp.chainage_m, 1e9 + n, 45 + 1e-6 * n, 10, 0))
        for n, scan in enumerate(survey.scans())
    ]
    solver, random = Solver(radar_of_survey(survey), SETTINGS, paced=True), np.random.default_rng(0)
    results, points, reached = [], [], 0
    solver.open(out)
    solver.on_checkpoint = lambda point: points.append((point.sequence, point.solved, point.tables[0]))
    for n in range(scans):
        for scan in placed[n + solver.ahead : n + random.integers(most_ahead + 1)]:
            if not solver.solve_ahead(replace(scan, stamp=Stamp(scan.stamp.number, scan.stamp.chainage_m))):
                break
        reached = max(reached, solver.ahead)
        results += solver.push(placed[n])
    results += solver.finish()
    solver.close()
    assert reached == most_ahead
    assert [result.stamp for result in results] == [scan.stamp for scan in placed[:scans]]
    return points


def test_solving_ahead_of_the_positions_changes_no_file_and_no_checkpoint(survey, tmp_path):
    points = solve_as_driven(survey, tmp_path / "in-step", 0)
    assert solve_as_driven(survey, tmp_path / "ahead", 50) == points and len(points) == 4
    assert same_tables(tmp_path / "in-step", tmp_path / "ahead") and rows(tmp_path / "ahead")[0]["latitude"]


def test_a_scan_that_never_gets_its_position_gets_no_row(survey, tmp_path):
    solve_as_driven(survey, tmp_path / "cut", 30, scans=180)
    assert float(rows(tmp_path / "cut")[-1]["chainage_m"]) == pytest.approx(179 * 0.06)


def test_the_legs_of_a_worker_that_dies_are_solved_all_the_same(survey, tmp_path):
    before, source = set(psutil.Process().children()), Source(survey.path, SETTINGS, None, survey.window_m)
    workers = Workers(source, shares(survey, SETTINGS, 2))
    started = [
        p for p in set(psutil.Process().children()) - before if "resource_tracker" not in str(p.cmdline())
    ]
    for process in started:
        process.kill()
    assert len(started) >= 2
    assert solve(survey, tmp_path / "shared", workers)[0] == solve(survey, tmp_path / "alone")[0]
    assert same_tables(tmp_path / "alone", tmp_path / "shared")
    with pytest.raises(UserError, match="changed while"):
        workers.result(1, 600)
    workers.close()


def test_workers_are_started_only_for_legs_that_repay_them(survey):
    assert shares(survey, SETTINGS, 1) == shares(survey, ChainSettings(leg_scans=500), 8) == []
    assert [list(legs) for legs in shares(survey, SETTINGS, 3)] == [[1, 4], [2], [3]]
    part = open_survey(survey.path)
    part.restrict(16, 30)
    assert [list(legs) for legs in shares(part, SETTINGS, 3)] == [[3]]

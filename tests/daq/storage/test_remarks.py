"""The table of stretches with no layer."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from daq.errors import UserError
from daq.storage.results.remarks import BLOCK_M, RemarkTable, read_remarks, whole_stretches
from processing import Reason, ScanResult, Stamp
from processing.survey.results import LAYER, REMARK, SUBGRADE, blank

SAMPLE = Path(__file__).parents[1] / "samples" / "remarks-1"


def result(number, chainage_m, remarks, layered_m=()):
    layers = blank(LAYER, (len(layered_m),))
    layers["lateral_m"], layers["depth_mm"] = layered_m, 200
    remarks = remarks if isinstance(remarks, np.ndarray) else np.array(remarks, REMARK)
    return ScanResult(Stamp(number, chainage_m), layers, blank(SUBGRADE, (0,)), (), remarks)


def written(folder, *batches):
    folder.mkdir(exist_ok=True)
    table = RemarkTable(folder / "remarks.csv")
    for results in batches:
        table.write(results)
    table.close()
    return (folder / "remarks.csv").read_bytes(), table.figures(2)


def random_drive(seed):
    """Stations of up to 8 scans at two places, with lost scans and either direction. As from a chain, a
    place with no layer has a reason."""
    chance, results, number, way = np.random.default_rng(seed), [], 0, (-1) ** seed
    reasons = [Reason.NO_REFLECTION, Reason.FAINT_REFLECTION, Reason.FAINT_REFLECTION]
    for _ in range(150):
        layered_m = [0.75][: chance.random() < 0.8]
        rows = [
            (at_m, reason, chance.uniform(100, 900), np.nan)
            for at_m, reason in itertools.product((-0.75, 0.75), reasons)
            if chance.random() < 0.7 or (at_m not in layered_m and reason == Reason.NO_REFLECTION)
        ]
        remarks = np.array(rows, REMARK)
        for _ in range(chance.integers(1, 9)):
            number += 1 + (chance.random() < 0.01)
            results.append(result(number, way * 0.06 * number, remarks, layered_m))
    return results


def test_version_1_is_written_and_read(tmp_path):
    scans = [(18, 9.0, 640, 12.5), (19, 9.5, 600, 13.0), (20, 10.0, 580, np.nan)]
    results = [result(n, at_m, [(0, Reason.NO_REFLECTION, *rest)]) for n, at_m, *rest in scans]
    assert written(tmp_path, results)[0] == (SAMPLE / "remarks.csv").read_bytes()
    (one,) = whole_stretches(read_remarks(SAMPLE))
    assert (one.span_m, one.scans, one.depth_mm, one.deepest_mm, one.no_layer) == ((9, 10), 3, 580, 640, True)


@pytest.mark.parametrize("seed", range(6))
def test_the_table_holds_every_remark_however_the_scans_are_divided(seed, tmp_path):
    results = random_drive(seed)
    whole, figures = written(tmp_path / "whole", results)
    assert written(tmp_path / "single", *([one] for one in results)) == (whole, figures)

    joined = RemarkTable(tmp_path / "remarks.csv")
    for start in range(0, len(results), 97):
        written(tmp_path / str(start), results[start : start + 97])
        for remark in read_remarks(tmp_path / str(start)):
            joined.add(remark)
    joined.close()
    assert (tmp_path / "remarks.csv").read_bytes() == whole

    table = list(read_remarks(tmp_path))
    assert all(one.span_m[1] - one.span_m[0] < BLOCK_M for one in table)
    given = sorted(
        (one.stamp.number, at_m, Reason(reason).label, at_m not in one.layers["lateral_m"])
        for one in results
        for at_m, reason, *_ in one.remarks.tolist()
    )
    for rows in (table, whole_stretches(table)):
        stated = [(r.first_scan + n, r.lateral_m, r.reason, r.no_layer) for r in rows for n in range(r.scans)]
        assert sorted(stated) == given
    assert sum(figures["no_layer"].values()) == len({one[:2] for one in given if one[3]})


def test_rows_reach_the_file_as_the_drive_goes(tmp_path):
    table = RemarkTable(tmp_path / "remarks.csv")
    table.write(result(n, n, [(0, Reason.NO_SIGNAL, np.nan, np.nan)]) for n in range(35))
    assert [one.span_m for one in read_remarks(tmp_path)] == [(0, 9), (10, 19), (20, 29)]
    table.close()


@pytest.mark.parametrize(
    ("old", "new", "words"), [(",1\n", ",2\n", "later version"), ("9.5000", "nan", "line 2 has no to_m")]
)
def test_a_later_or_damaged_table_is_refused(old, new, words, tmp_path):
    (tmp_path / "remarks.csv").write_text((SAMPLE / "remarks.csv").read_text().replace(old, new))
    with pytest.raises(UserError, match=words):
        list(read_remarks(tmp_path))


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: "\ufeff" + text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        lambda text: "\n".join(text.replace(".0000", "").splitlines()[row] for row in (0, 2, 1)),
        lambda text: text + "10.5000,11.0000,0.000,no_si",
    ],
)
def test_a_table_saved_by_a_spreadsheet_or_still_growing_reads_the_same(saved, tmp_path):
    (tmp_path / "remarks.csv").write_bytes(saved((SAMPLE / "remarks.csv").read_text()).encode())
    assert [one.line() for one in read_remarks(tmp_path)] == [one.line() for one in read_remarks(SAMPLE)]

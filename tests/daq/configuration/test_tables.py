"""No row or column of a table is dropped, swallowed or misread without a word."""

import contextlib
import csv
import io
import random

import numpy as np
import pytest

from daq import UserError
from daq.configuration.tables.headings import Column
from daq.configuration.tables.sheet import read_sheet
from daq.configuration.user_tables import read_table
from processing.settings import Seed

COLUMNS = [
    Column(("chainage_m",), required=True),
    Column(("depth_mm",), required=True),
    Column(("lateral_m",)),
]
HEAD = "core,chainage_m,depth_mm,note\n"
ROWS = "A,5.5,112,\nB,20,118,fair\nC,41.75,109,\n"
DEPTHS = [112, 118, 109]


@pytest.fixture
def read(tmp_path, capsys):
    def depths_and_warnings(text):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        return read_sheet(tmp_path / "a.csv", COLUMNS).numbers["depth_mm"].tolist(), capsys.readouterr().err

    return depths_and_warnings


@pytest.mark.parametrize(
    "text",
    [
        HEAD + ROWS.replace("A", "# 1").replace("B", "#2").replace("C", "# C"),
        "# depth_mm, chainage_m\n" + HEAD + "# north side, by the kerb\n" + ROWS + "#####\n",
        HEAD + ROWS.replace("fair", '"cracked,\n6"" down"').replace("A", '"north\nend"'),
        HEAD + ROWS.replace("fair", '6" core').replace("109,", "109,average"),
        HEAD + ROWS.replace("\nC", f"\n{HEAD.upper()}C"),
        (HEAD + ROWS).replace("\n", ",,\n"),
    ],
)
def test_rows_that_only_look_odd_are_read(read, text):
    assert read(text) == (DEPTHS, "")


@pytest.mark.parametrize(
    "last",
    [
        "Total,67.25,339,",
        "Average:,22.4,113,",
        "Std. dev.,18.2,4.6,",
        "Summe,,339,",
        "合计,67.25,339,",
        "Yhteensä,67.25,339,",
        ",67.25,339,",
        ",,113,",
        "Mean of 3 cores,22.42,113,",
        "Count,3,3,",
        ",Total,339,",
        "All,22.42,113,mean",
        "Total,67.25,339,\nMin,5.5,109,\nMax,41.75,118,",
    ],
)
def test_a_summary_is_left_out_and_named(read, last):
    depths, warned = read(HEAD + ROWS + last)
    assert depths == DEPTHS and " 5" in warned and "left out, as a total" in warned


def test_subtotals_and_names_that_sound_like_them(read):
    depths, warned = read(HEAD + ROWS + "North Total,67.25,339,\n" + ROWS + "South Total,67.25,339,\n")
    assert depths == DEPTHS * 2 and "lines 5, 9: left out" in warned
    depths, warned = read(HEAD + ROWS.replace("A", "Total garage").replace("B", "Max").replace("C", "Max"))
    assert depths == DEPTHS and "lines 2, 3, 4: read as data" in warned


@pytest.mark.parametrize(
    ("text", "depths", "words"),
    [
        ("chainage_m,depth_mm\n1,100\n# 2,110\n#3,120\n", [100], "lines 3, 4: left out"),
        (HEAD + ROWS.replace("B", "#B"), DEPTHS, "line 3: read as data"),
        *(
            (HEAD.replace("note", name) + ROWS, DEPTHS, "if it is lateral_m")
            for name in ("Lateral", "lateral (mm)", "lateal_m", "lateral offset")
        ),
        (HEAD + ROWS + "Keskiarvo,22.4,113,", [*DEPTHS, 113], "it is the mean"),
        ("chainage_m\tdepth_mm\n5\t1.250\n", [1.25], "read as a decimal point"),
    ],
)
def test_what_is_assumed_is_said(read, text, depths, words):
    found, warned = read(text)
    assert found == depths and words in warned


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD + ROWS.replace("fair", '"fair'), "line 3 opens a quote"),
        (HEAD + ROWS.replace("112,", '112,"6').replace("109,", '109,8"'), "line 2 opens a quote"),
        (HEAD + '# so,"called\n' + ROWS, "line 2 opens a quote"),
        (HEAD + ROWS.replace("A", '"A') + ROWS * 5000, "line 2 opens a quote"),
        ("chainage_m;depth_mm\n5;312\n15;1.250\n", "could mean 1.2500 or 1250"),
        ("chainage_m\tdepth_mm\n5\t312\n15\t1.250\n", "could mean"),
        ("chainage_m;depth_mm\n5;1.250\n", "could mean"),
        (HEAD + ROWS.replace("112", "1,120"), "line 2 has more cells"),
        ("chainage_m,depth_mm,,\n5,312,,\n15,1,250,\n", "line 3 has more cells"),
        (HEAD.replace("depth_mm", "Depth (cm)") + ROWS, "if depth_cm is depth_mm, rename it"),
        ("A,5.5,112,\n" + HEAD + ROWS, "line 1 is a row above the header"),
        ("chainage_m,depth_mm\n#REF!,100\n", "'#REF!' is not a number"),
        (HEAD + ROWS.replace("118", "1e999"), "too large"),
        (HEAD + ROWS.replace("118", "1" * 100_000 + "x"), "not a number"),
    ],
    ids=lambda text: text[:25],
)
def test_what_cannot_be_told_is_refused(read, text, words):
    with pytest.raises(UserError, match=words):
        read(text)


def test_a_misspelt_optional_column_of_seeds_is_named(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("chainage_m,time_ns,rejected,lenght_m\n1,5,yes,30\n")
    assert read_table(tmp_path / "a.csv", Seed) == [Seed(chainage_m=1, time_ns=5)]
    warned = capsys.readouterr().err
    assert "if it is reject," in warned and "if it is length_m," in warned


def test_the_computers_own_code_page_is_tried(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_bytes("name,chainage_m,depth_mm\nЖилия,1,2\n".encode("cp1251"))
    columns = [*COLUMNS, Column(("name",), numeric=False)]
    with pytest.raises(UserError, match="line 2: its letters are in an unknown encoding"):
        read_sheet(tmp_path / "a.csv", columns)
    monkeypatch.setattr("locale.getencoding", lambda: "cp1251")
    assert read_sheet(tmp_path / "a.csv", columns).texts == {"name": ["Жилия"]}


def saved(chance, numbers):
    """The table as some spreadsheet in some country saves it."""
    mark, group = chance.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'")])
    notes = ["", "ok", "a, b; c", 'a 6" core', "two\nlines", "# 4", "é"]
    table = [["Chainage (m)", "DEPTH_MM", "note"]]
    for row in numbers:
        cells = [f"{value:,.2f}".rstrip("0").rstrip(".") for value in row]
        table.append([*(c.translate({44: group, 46: mark}) for c in cells), chance.choice(notes)])
    order, text = chance.sample(range(3), 3), io.StringIO()
    table = [[row[at] for at in order] for row in table]
    csv.writer(
        text,
        delimiter=chance.choice(",;\t"),
        quoting=chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=chance.choice(["\n", "\r\n"]),
    ).writerows([["Cores", "", ""], ["", "", ""]][: chance.randrange(3)] + table + [["", "", ""]])
    return text.getvalue()


def some_numbers(chance):
    return [
        [round(chance.uniform(-50, 3000), chance.randrange(3)) for _ in "ab"]
        for _ in range(chance.randrange(1, 30))
    ]


def test_any_saved_table_gives_its_numbers_or_says_that_they_are_ambiguous(tmp_path):
    chance, path, refused = random.Random(1), tmp_path / "a.csv", 0
    for _ in range(300):
        numbers = some_numbers(chance)
        text = saved(chance, numbers)
        path.write_bytes(text.encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
        try:
            sheet = read_sheet(path, COLUMNS)
        except UserError as error:
            assert "could mean" in str(error) and not np.mod(numbers, 1).any(), text
            refused += 1
        else:
            assert np.column_stack(list(sheet.numbers.values())).tolist() == numbers, text
    assert refused < 10


def test_one_stray_sign_loses_no_row_in_silence(tmp_path, capsys):
    chance, path, read = random.Random(2), tmp_path / "a.csv", 0
    for _ in range(600):
        numbers = some_numbers(chance)
        text = saved(chance, numbers)
        at = chance.randrange(len(text))
        text = text[:at] + chance.choice(['"', '"', "#", "# ", ""]) + text[at + (text[at] == '"') :]
        path.write_bytes(text.encode())
        with contextlib.suppress(UserError):
            found = len(read_sheet(path, COLUMNS).lines)
            assert found >= len(numbers) or capsys.readouterr().err, text
            read += 1
        capsys.readouterr()
    assert 100 < read < 550

import contextlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import skrf

from daq.errors import UserError
from daq.office.lab.touchstone import read_sweep, write_sweep
from drivers import Sweep

PLAIN = "# MHz S RI R 50\n100 0.1 0.2 0.3 0.4 0 0 0 0\n200.5 0.5 0.6 0.7 0.8 0 0 0 0\n"
VERSION_2 = """[Version] 2.0
# ri MHZ
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 2
[Reference] 50
75
[Network Data]
100 0.1 0.2 0 0
    0.3 0.4 0 0
200.5 0.5 0.6 0 0 0.7 0.8 0 0
[Noise Data]
100 1 2 3 4
[End]
"""


def test_the_real_rexolite(shared, lab):
    folder = shared / "real/touchstone"
    files = folder / "rexolite_149.89mm.s2p", "--reference", folder / "rexolite_empty_line.s2p"
    found = lab("permittivity", *files, "--thickness-mm", 149.89)
    for name in ("permittivity", "permittivity_s21_time", "permittivity_s11_time"):
        assert found[name] == pytest.approx(2.47, abs=0.03)


def test_every_real_file_reads(shared):
    facts = json.loads((shared / "real/facts.json").read_text())
    paths = sorted((shared / "real/touchstone").iterdir())
    assert len(paths) >= 10
    for path in paths:
        sweep = read_sweep(path)
        if "rexolite" not in path.name and "ex_11" not in path.name:  # which holds H-parameters
            known = facts[f"touchstone/{path.name}"]["facts"]
            assert (len(sweep.s21), sweep.frequency_hz[-1]) == (known["points"], known["f_last_hz"])
            assert sweep.s21[0] == pytest.approx(complex(*known["s21_first"]), rel=1e-5)
            assert np.abs(sweep.s11).sum() == pytest.approx(known["sum_abs_s11"], rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        VERSION_2,
        *(PLAIN.replace("R 50", ohms) for ohms in ("R (50+0j)", "R", "", "R 50 75", "R50")),
        PLAIN.replace("0 0 0 0", "nan nan inf 0"),
        PLAIN.replace(" 0 0 0 0", "\n 0 0 0 0"),
        VERSION_2.replace("[Network Data]\n", ""),
        VERSION_2.replace("[Network Data]", "[Begin Information]\n[Maker] us\n1 2\n[End Information]"),
        *(
            f"[Version] 2.1\n[Two-Port Data Order] {order}\n[Matrix Format] {half}\n"
            + PLAIN.replace(" 0 0\n", "\n")
            for order in ("12_21", "21_12")
            for half in ("Upper", "Lower")
        ),
        PLAIN + "100 1 2 3 4\n150 1 2 3 4\n",
        "  " + PLAIN.replace(".", ",").replace(" 0", "\t0").replace("\n", " ! port impedance 1\r\n"),
        "\n".join(PLAIN.split("\n")[i] for i in (0, 2, 1)),
    ],
)
def test_each_form_reads_alike(tmp_path, text):
    (path := tmp_path / "A.S2P").write_text(text)
    sweep = read_sweep(path)
    assert sweep.frequency_hz.tolist() == [100e6, 200.5e6]
    assert (sweep.s11.tolist(), sweep.s21.tolist()) == ([0.1 + 0.2j, 0.5 + 0.6j], [0.3 + 0.4j, 0.7 + 0.8j])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN[:-9], "line 3 has 5 numbers"),
        (PLAIN.replace("0.7", "nan"), "line 3 has an S11 or S21 that is not a number"),
        (PLAIN.replace("0.7", "x"), "line 3 is not a row"),
        (PLAIN.replace("MHz", "THz"), "thz"),
        (PLAIN.replace("200.5", "100"), "two values"),
        (PLAIN.replace("0.7", "1e99"), "impossible"),
        ("hello", "no # line"),
        (VERSION_2.replace("Ports] 2", "Ports] 99999"), "not a two-port"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, cause):
    (path := tmp_path / "a.s2p").write_text(text)
    with pytest.raises(UserError, match=cause):
        read_sweep(path)


@pytest.mark.parametrize(
    ("name", "head"), [("a.s1p", ""), ("A.S1P", ""), ("a.ts", "[Version] 2.0\n[Number of Ports] 1\n")]
)
def test_a_one_port_file_is_refused_for_want_of_s21(tmp_path, name, head):
    (path := tmp_path / name).write_text(head + "# MHz S RI R 50\n100 0.1 0.2\n200 0.3 0.4\n300 0.5 0.6\n")
    with pytest.raises(UserError, match="is a 1-port file, and not a two-port with S21; save"):
        read_sweep(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN.split("\n", 1)[1], "no # line"),
        (VERSION_2.replace("Frequencies] 2", "Frequencies] 3"), "declares 3 frequencies and has 2"),
        (PLAIN + "200.5 0 0 0 0 0 0 0 0", "1 frequencies two values"),
    ],
)
def test_a_doubtful_file_is_read_with_a_warning(tmp_path, capsys, text, words):
    (path := tmp_path / "a.s2p").write_text(text)
    assert len(read_sweep(path).s21) == 2 and words in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("form", ["ri", "ma", "db"])
@pytest.mark.parametrize("ports", [2, 3, 5])
def test_what_scikit_rf_writes_is_read(tmp_path, form, ports):
    s = np.random.default_rng(ports).normal(size=(4, ports, ports, 2)) @ [0.2, 0.2j]
    s[:, :, 1] = 0  # -inf in dB
    skrf.Network(f=[1, 2, 3, 4], f_unit="GHz", s=s, z0=50).write_touchstone(str(tmp_path / "a"), form=form)
    sweep = read_sweep(tmp_path / f"a.s{ports}p")
    assert np.column_stack([sweep.s11, sweep.s21]) == pytest.approx(s[:, :2, 0])


@pytest.mark.parametrize(
    ("kind", "normalised", "in_ohms"),
    [
        ("Z", [2, 1, 1, 2], [150, 75, 75, 150]),
        ("Y", [2 / 3, -1 / 3, -1 / 3, 2 / 3], [2 / 225, -1 / 225, -1 / 225, 2 / 225]),
        ("H", [1.5, -0.5, 0.5, 0.5], [112.5, -0.5, 0.5, 1 / 150]),
        ("G", [0.5, 0.5, -0.5, 1.5], [1 / 150, 0.5, -0.5, 112.5]),
    ],
)
def test_other_parameters_are_converted(tmp_path, kind, normalised, in_ohms):
    """A T of three resistors, each equal to the reference, has S11 = S21 = 1/4."""
    for head, values in (("", normalised), ("[Version] 2.0\n", in_ohms)):
        (path := tmp_path / "a.s2p").write_text(
            f"{head}# GHz {kind} RI R 75\n1 " + " 0 ".join(map(str, values)) + " 0"
        )
        sweep = read_sweep(path)
        assert [*sweep.s11, *sweep.s21] == pytest.approx([0.25, 0.25])


def test_any_damage_is_read_or_refused(tmp_path):
    random, path = np.random.default_rng(0), tmp_path / "a.s2p"
    for _ in range(300):
        letters = list(random.choice([PLAIN, VERSION_2]))
        for at in random.integers(len(letters), size=2):
            letters[at] = random.choice(["", *"\n #[]!-e9,"])
        path.write_text("".join(letters))
        with contextlib.suppress(UserError):
            assert np.isfinite(read_sweep(path).s21).all()


@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
def test_a_pickle_is_never_loaded(tmp_path, protocol):
    class Marker:
        def __reduce__(self):
            return Path.touch, (tmp_path / "loaded",)

    (path := tmp_path / "a.s2p").write_bytes(pickle.dumps(Marker(), protocol))
    with pytest.raises(UserError):
        read_sweep(path)
    assert not (tmp_path / "loaded").exists()


def test_what_is_written_is_version_1_and_scikit_rf_reads_it(tmp_path):
    kept = Path(__file__).parent / "samples/sweep-1.s2p"
    sweep = read_sweep(kept)
    assert isinstance(sweep, Sweep) and sweep.s21.tolist() == [0.3 + 0.4j, 0.7 + 0.8j]
    write_sweep(tmp_path / "a.s2p", sweep, {"Instrument": "two\n1 lines"})
    assert (tmp_path / "a.s2p").read_text().startswith(kept.read_text().split("\n")[0])
    assert skrf.Network(str(tmp_path / "a.s2p")).s[:, 1, 0].tolist() == sweep.s21.tolist()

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


def test_every_real_file_reads_or_is_refused_with_the_cause(shared):
    facts = json.loads((shared / "real/facts.json").read_text())
    paths = sorted((shared / "real/touchstone").iterdir())
    assert len(paths) >= 10
    for path in paths:
        if path.name == "fixture_ex_11.s2p":
            with pytest.raises(UserError, match="H-parameters"):
                read_sweep(path)
            continue
        sweep = read_sweep(path)
        if "rexolite" not in path.name:
            known = facts[f"touchstone/{path.name}"]["facts"]
            assert (len(sweep.s21), sweep.frequency_hz[-1]) == (known["points"], known["f_last_hz"])
            assert sweep.s21[0] == pytest.approx(complex(*known["s21_first"]), rel=1e-5)
            assert np.abs(sweep.s11).sum() == pytest.approx(known["sum_abs_s11"], rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        VERSION_2,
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
        (PLAIN.replace("0.7", "nan"), "line 3 is not a row"),
        (PLAIN.replace(" S ", " Z "), "Z-parameters"),
        (PLAIN.replace("MHz", "THz"), "thz"),
        (PLAIN.replace("200.5", "100"), "two values"),
        (PLAIN.replace("0.7", "1e999"), "impossible"),
        (PLAIN.split("\n", 1)[1], "no # line"),
        (VERSION_2.replace("Ports] 2", "Ports] 99999"), "not a two-port"),
        (VERSION_2.replace("Frequencies] 2", "Frequencies] 3"), "declares"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, cause):
    (path := tmp_path / "a.s2p").write_text(text)
    with pytest.raises(UserError, match=cause):
        read_sweep(path)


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

import contextlib
import random

import numpy as np
import pytest

from daq import UserError
from daq.configuration.arrays import Layout, load_layout
from daq.configuration.chain import chain_settings
from daq.configuration.loader import find, load, shipped
from daq.configuration.vehicle import Vehicle, load_vehicle
from processing.moisture.relations import PUBLISHED, Relation
from processing.settings import ChainSettings

PLAIN = "array:\n  layout: t02\n  chip_rate_ghz: 5.5\n  stacks: 10\nsurvey:\n  road: Rue de l'Église\n"


def vehicle_from(tmp_path, content):
    path = tmp_path / "vehicle.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_vehicle(path)


def test_every_shipped_file_loads():
    for kind, model in {"arrays": Layout, "vehicles": Vehicle, "moisture": Relation}.items():
        assert [load(model, path) for path in shipped(kind).values()]
    moisture = chain_settings(ChainSettings(), shipped("settings")["example"]).moisture
    assert moisture.layers == {2: PUBLISHED["baran"], 3: load(Relation, find("moisture", "site-polynomial"))}


def test_the_commented_vehicle_states_the_defaults():
    bare = Vehicle.model_validate({"array": {"layout": "t02"}, "gnss": {"port": "/dev/ttyACM0"}})
    assert load_vehicle("trailer").model_dump() == bare.model_dump()


@pytest.mark.parametrize(("name", "channels"), [("t02", 32), ("lane", 128), ("muller-8x20", 80)])
def test_shipped_arrays(name, channels):
    geometry = load_layout(name).geometry()
    assert geometry.channels == channels
    assert np.allclose(geometry.tx_m[:, 1] - geometry.rx_m[:, 1], 0.2)
    assert abs(geometry.midpoint_m.mean()) < 0.02
    if name == "t02":
        assert len(np.unique(geometry.midpoint_m.round(6))) == 14


def test_pairs_give_the_channel_order():
    rows = {"transmitters": {"across_m": [-0.2, 0.2]}, "receivers": {"count": 3, "pitch_m": 0.1}}
    geometry = Layout.model_validate(rows | {"pairs": [[2, 1], [1, 3]]}).geometry()
    assert geometry.tx_m[:, 0].tolist() == [0.2, -0.2] and geometry.rx_m[:, 0].tolist() == [-0.1, 0.1]


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("  ", "\t"),
        PLAIN.replace("5.5", "5,5"),
        PLAIN.replace("5.5", '"55e-1"'),
        PLAIN.replace("10", "010"),
        PLAIN.replace("array", "Array").replace("stacks", "STACKS").replace("t02", "T02\n  link: USB"),
        f"---\n{PLAIN}recording:\n#  content: raw\n...\n",
    ],
)
def test_yaml_as_people_save_it(tmp_path, content):
    assert vehicle_from(tmp_path, content).model_dump() == vehicle_from(tmp_path, PLAIN).model_dump()


@pytest.mark.parametrize("name", ["no", "007", "66", "1:30", "2024-01-02", "1.10"])
def test_a_road_name_stays_text(tmp_path, name):
    assert vehicle_from(tmp_path, f"array: {{layout: t02}}\nsurvey:\n  road: {name}").survey.road == name


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("encoder: {counts_per_m: 2}", "encoder.counts_per_m is 2; it must be 10 to 1e+06"),
        ("encoder: {counts_per_m: lots}", "encoder.counts_per_m is 'lots'; it must be a valid number, 10 to"),
        ("encoder:\n  counts_per_m: 2,000", "encoder.counts_per_m is '2,000'"),
        ("encoder: {count_per_m: 2000}", "did you mean counts_per_m?"),
        ("recording: {content: both}", "'compact', 'traces' or 'raw'"),
        ("processing: {seeds: [{chainage_m: 1, time_ns: -1}]}", "processing.seeds[0].time_ns is -1"),
        ("processing: {moisture: {default: smith}}", "choose from muller"),
        ("bus: {host: 192.0.2.1}", "needs keys"),
        ("gnss: {link: serial}", "needs a port"),
        ("version: 2", "version is 2"),
        ("restarts: 1\nrestarts: 2", "line 8: restarts is given twice"),
        ("restarts: [1", "check the indentation"),
        ("a: &a [*a]", "nested too deeply"),
        ("a: " + "{b: " * 600 + "}" * 600, "nested too deeply"),
        ("a: \x07", "not YAML"),
        ("\n".join(f"k{n}: &k{n} [{f'*k{n - 1},' * 9 if n else 1}]" for n in range(12)), "aliases"),
        ("#" * 2_000_000, "over 1 MB"),
    ],
    ids=lambda text: text[:30],
)
def test_errors_name_the_file_the_key_and_what_is_allowed(tmp_path, extra, words):
    with pytest.raises(UserError) as refusal:
        vehicle_from(tmp_path, PLAIN + extra)
    assert words in str(refusal.value) and "vehicle.yaml" in str(refusal.value)


def test_a_name_in_an_unknown_code_page_is_refused_and_not_misread(tmp_path):
    with pytest.raises(UserError, match=r"line 6: .* save it as UTF-8"):
        vehicle_from(tmp_path, PLAIN.replace("Rue de l'Église", "Шоссе").encode("cp1251"))


def test_mangled_yaml_is_read_or_refused_but_never_crashes(tmp_path):
    chance, text = random.Random(1), shipped("vehicles")["trailer"].read_text()
    pieces = [*":-[]{}&*!,'\"\n\t#", "null", "1e999", ": {a: 1}", "9" * 50, "\x07"]
    refused = 0
    for _ in range(100):
        at = chance.randrange(len(text))
        refused += 1
        with contextlib.suppress(UserError):
            vehicle_from(tmp_path, text[:at] + chance.choice(pieces) + text[at + chance.randrange(9) :])
            refused -= 1
    assert 10 < refused < 90


def test_a_settings_file_changes_only_the_keys_it_gives(tmp_path):
    (tmp_path / "settings.yaml").write_text("max_layers: 2\nacross: pairs")
    (tmp_path / "seeds.csv").write_text("chainage_m,time_ns,reject\n3,7.5,yes\n")
    base = ChainSettings(method="ray", low_ghz=0.4)
    chosen = chain_settings(
        base, tmp_path / "settings.yaml", tmp_path / "seeds.csv", across="whole", method=None
    )
    assert (chosen.method, chosen.low_ghz, chosen.max_layers, chosen.across) == ("ray", 0.4, 2, "whole")
    assert (chosen.seeds[0].time_ns, chosen.seeds[0].reject) == (7.5, True)

"""What users stored with the second release opens whole.

The drives are simulated, over 150 mm of asphalt and 220 mm of base. The gathers are from empymod, for
receivers towed in line at 250 MHz, with interfaces at 520 and 1280 mm. Fresh results are held to those
roads, and never to stored results.
"""

import json
import shutil
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import yaml

from daq import open_survey
from daq.configuration.arrays import Layout
from daq.configuration.chain import chain_settings, load_construction, load_relation
from daq.configuration.loader import load
from daq.configuration.vehicle import Vehicle
from daq.console.desk.viewer import Look, Nothing, Viewer
from daq.office.batch.ledger import Ledger
from daq.office.batch.plan import Request
from daq.office.deliverables.reduction import read_results
from daq.storage.calibration_file import read_calibration
from daq.storage.image.volume import IMAGES, MAPS, TRACK, open_volume
from processing import Calibration, ChainSettings
from processing.moisture.relations import Relation
from simulators import FaultScript, Road
from tests.daq.driving import here, rows

SECOND = Path(__file__).parent / "released" / "second"
CONFIG = SECOND / "config"
MATERIALS = ["asphalt", "crushed rock", "clay"]


def leaves(value, path=()):
    """Each plain value in nested mappings and lists, by the way to it."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {way: leaf for key, item in items for way, leaf in leaves(item, (*path, key)).items()}


def column(folder, name, layer):
    return [float(row[name]) for row in rows(folder) if row["layer"] == str(layer)]


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


@pytest.fixture
def drive(tmp_path):
    return Path(shutil.copytree(SECOND / "drive", tmp_path / "drive"))


@pytest.mark.parametrize(
    ("name", "model", "least"),
    [
        ("vehicle-librevna", Vehicle, 130),
        ("vehicle-ilmsens", Vehicle, 120),
        ("array", Layout, 20),
        ("road", Road, 100),
        ("faults", FaultScript, 50),
        ("mixing", Relation, 10),
        ("air-voids", Relation, 10),
    ],
)
def test_a_configuration_file_keeps_every_value(name, model, least):
    """Each states all of its keys."""
    path = CONFIG / f"{name}.yaml"
    stored, read = leaves(yaml.safe_load(path.read_text())), leaves(load(model, path).model_dump(mode="json"))
    if model is Vehicle:
        assert Path(read["simulation", "road"]) == CONFIG / stored.pop(("simulation", "road"))
    assert len(stored) > least and {way: read[way] for way in stored} == stored


def test_settings_with_a_construction_and_its_relations():
    settings = chain_settings(ChainSettings(), CONFIG / "settings.yaml")
    assert (settings.across, settings.leg_scans) == ("map", 4096)
    assert settings.moisture.subgrade.particle_density_kg_per_m3 == 2650
    courses, relations = settings.construction.courses, settings.construction.relations
    assert [(one.material, one.depth_mm, one.from_m, one.left_m, one.right_m) for one in courses] == [
        ("asphalt", 150, 100, None, None),
        ("crushed rock", 370, 100, None, 1.5),
        ("gravel", 300, 100, 1.5, None),
        ("clay", None, 100, None, None),
    ]
    assert [one.kind for one in relations.values()] == ["air-voids", "polynomial", "mixing"]
    cored = load_construction(None, CONFIG / "cores.csv").courses
    assert [(one.material, one.depth_mm) for one in cored] == [("asphalt", 150), ("crushed rock", 370)]


@pytest.mark.parametrize(
    ("name", "content", "shape", "scans_rms", "air_rms", "sample"),
    [
        ("drive", "compact", (11, 32, 320), 146.099, 518.168, -298.364),
        ("drive-traces", "traces", (3, 8, 320), 82.429, 327.022, 4.133),
        ("drive-raw", "raw", (3, 8, 320), 82.429, 327.022, 4.133),
    ],
)
def test_a_recording_of_each_content(name, content, shape, scans_rms, air_rms, sample):
    survey = open_survey(SECOND / name)
    scans = list(survey.scans())
    traces, facts = np.array([scan.traces for scan in scans]), survey.describe()
    assert (facts["content"], facts["road"], facts["ended"]) == (content, "Sample Road", "finished")
    assert facts["marks"] == [{"chainage_m": 100, "note": "culvert"}] and survey.warnings() == []
    assert traces.shape == shape and traces[-1, 0, 21] == pytest.approx(sample, abs=0.05)
    assert (rms(traces), rms(survey.air)) == pytest.approx((scans_rms, air_rms), rel=1e-4)
    stamp = scans[2].stamp
    assert stamp.chainage_m == 100.12
    assert (stamp.latitude, stamp.longitude) == pytest.approx((-27.46999917, 152.90000078), abs=2e-8)


def test_a_drive_is_solved_again_with_its_own_settings_and_keeps_its_gap(tmp_path):
    here("process", SECOND / "drive", "--method", "ray", "--workers", 1, "--out", tmp_path)
    assert len({row["lateral_m"] for row in rows(tmp_path)}) == 7
    assert {row["material"] for row in rows(tmp_path)} == set(MATERIALS[:2])
    assert [np.median(column(tmp_path, "depth_mm", n)) for n in (1, 2)] == pytest.approx([150, 370], abs=10)
    gap = {"from_m": 100.24, "to_m": 100.36, "scans": 1, "cause": "frames never arrived"}
    assert open_survey(SECOND / "drive").losses()["gaps"] == [gap]


@pytest.mark.parametrize("name", ["gathers.npz", "gathers.sgy"])
def test_gathers_polarised_across_the_road(name):
    survey = open_survey(SECOND / name)
    scans, geometry = list(survey.scans()), survey.geometry
    assert (geometry.polarisation, geometry.antenna_height_m, survey.dt_ns) == ("across", 0.06, 0.4)
    assert geometry.offset_m == pytest.approx(0.5 * np.arange(1, 8))
    assert [scan.stamp.chainage_m for scan in scans] == [0, 0.24]
    assert rms([scan.traces for scan in scans]) == pytest.approx(6.721695e-4)
    assert scans[1].traces[0, 20:22] == pytest.approx([4.20578e-3, -2.74839e-3], rel=1e-5)


def test_a_calibration_with_a_scale(tmp_path):
    path = SECOND / "calibration.npz"
    stored = read_calibration(path)
    again = Calibration.from_arrays(stored).to_arrays()
    assert stored["scale"] == 0.25 and all(np.array_equal(again[name], stored[name]) for name in stored)
    here("process", SECOND / "gathers.npz", "--calibration", path, "--out", tmp_path)
    assert [float(row["depth_mm"]) for row in rows(tmp_path)] == pytest.approx([520, 1280] * 2, rel=0.02)


def test_results_with_every_column(drive):
    results = read_results(drive)
    profile = results.profile
    assert (results.rows, results.flags["gradient"]) == (154, 77)
    assert [layer.name for layer in profile.layers] == MATERIALS
    assert profile.places_m == pytest.approx(0.15 * np.arange(-3, 4))
    assert (results.marks(), len(results.drive.gaps)) == ([(100, "culvert")], 1)
    for name in ("depth_mm", "permittivity", "moisture_pct", "permittivity_top", "moisture_bottom_pct"):
        assert profile.grid(name, 1).mean() == pytest.approx(np.mean(column(drive, name, 2)), rel=0.01)
    assert profile.grid("permittivity", 2).mean() == pytest.approx(18, abs=0.5)


def test_results_are_reported_and_exported(drive):
    here("report", drive)
    page = (drive / "report.html").read_text("utf-8")
    assert all(words in page for words in ("Sample Road", "culvert", "Crushed rock", "frames never arrived"))
    here("export", drive, "--format", "csv")
    exported = rows(drive / "export", "intervals_10m.csv")
    assert Counter(row["layer"] for row in exported) == dict.fromkeys(MATERIALS, 7)
    assert [float(row["depth_mean_mm"]) for row in exported[:2]] == pytest.approx([150, 370], abs=1)


def test_results_are_viewed_with_their_image_and_edits(drive):
    viewer = Viewer(drive)
    about, edits = viewer.about(Nothing()), viewer.edits.state()
    assert about["warnings"] == [] and about["volume"]["range_m"] == pytest.approx((100, 100.66))
    assert [(seed.chainage_m, seed.time_ns, seed.reject) for seed in edits["seeds"]] == [(150, 12, True)]
    assert [(one["from_m"], one["to_m"]) for one in edits["stretches"]] == [(100.5, 100.62)]
    shown = viewer.stretch(Look(from_m=100, to_m=101))["results"]
    assert [len(result["layers"]) for result in shown] == [14] * 11
    first, track = shown[0]["layers"][0], rows(drive, "tracks.csv")[0]
    assert (first["material"], first["depth_mm"]) == ("asphalt", float(rows(drive)[0]["depth_mm"]))
    assert first["time_ns"] == pytest.approx(float(track["time_ns"]), abs=1)


def test_a_volume_with_its_maps():
    with open_volume(SECOND / "drive/image/volume.nc") as volume:
        cells = volume.cells(100, 101)
        read = {name: volume.read(name, cells) for name in (*IMAGES, *MAPS, *TRACK)}
        flat = np.nanmean(read["reflection"][10:], axis=(1, 2))
        assert volume.depth_m[10 + np.abs(flat).argmax()] == pytest.approx(0.15, abs=0.011)
    assert all(np.isfinite(values).any() and values.shape[-1] == 12 for values in read.values())
    assert np.nanmedian(read["bottom_mm"][:2], axis=(1, 2)) == pytest.approx([150, 370], abs=1)
    assert read["latitude"][2] == pytest.approx(-27.46999917, abs=1e-7)


def test_a_batch_keeps_the_drives_that_it_has_done(tmp_path):
    out = Path(shutil.copytree(SECOND / "batch", tmp_path / "batch"))
    stored = json.loads((out / "batch.json").read_text())
    # Only the version that began a batch may resume it.
    with (
        mock.patch.object(Request, "made_with", return_value=stored["made_with"]),
        Ledger(Request(out, 1000, {}, None, None), {}, overwrite=False) as ledger,
    ):
        pass
    assert ledger.summary["drives"] == stored["drives"]
    assert [ledger.summary[key] for key in ("drives_finished", "drives_failed", "scans_solved")] == [1, 1, 2]
    assert read_results(out / "gathers").profile.cells["depth_mm"][:2] == pytest.approx([520, 1280], abs=5)
    viewer = Viewer(out / "gathers", SECOND / "gathers.npz")
    assert viewer.about(Nothing())["range_m"] == (0, 0.25)  # by the batch's --spacing-m


def test_the_laboratorys_sweeps_give_its_relation_again(tmp_path):
    lab = SECOND / "lab"
    here("lab", "fit", lab / "samples.csv", "--out", tmp_path / "again.yaml")
    stored, again = (load_relation(str(path)) for path in (lab / "quarry.yaml", tmp_path / "again.yaml"))
    assert (stored.dry_density_kg_per_m3, stored.residual_pct) == (2069.5, 0.522)
    permittivity = np.array([6.1, 9.375, 11.5])
    for relation in (stored, again):
        assert relation.moisture_pct(permittivity) == pytest.approx([5.78, 11.46, 15.15], abs=0.05)

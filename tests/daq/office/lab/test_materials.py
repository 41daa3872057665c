"""materials.csv, and layers that have no moisture."""

import numpy as np
import pytest

from daq.configuration.chain import chain_settings
from daq.errors import UserError
from daq.storage.results.folder import drop_unfinished_rows
from daq.storage.results.tables import Tables
from processing import ChainSettings
from processing.survey.moisture import add_moisture, apply_relation
from processing.survey.results import LAYER, SUBGRADE, ScanResult, blank
from processing.survey.scan import Stamp
from tests.daq.driving import rows, write_yaml

RANGE = {"min_permittivity": 4, "max_permittivity": 20, "residual_pct": 0.3}
DENSITIES = {"dry_density_kg_per_m3": 2000, "particle_density_kg_per_m3": 2500}


def write(folder, scans, **moisture):
    settings = chain_settings(ChainSettings(), write_yaml(folder / "s.yaml", moisture=moisture)).moisture
    tables, results = Tables(folder, settings), []
    for number, permittivity in enumerate(scans):
        layers, subgrade = blank(LAYER, (1, len(permittivity))), blank(SUBGRADE, (int(bool(permittivity)),))
        layers["layer"], layers["permittivity"] = np.arange(layers.size) + 1, permittivity
        subgrade["permittivity"] = 10
        for part in (layers, subgrade):
            part["lateral_m"], part["permittivity_sd"] = 0, 0.4
        add_moisture(layers, settings)
        apply_relation(subgrade, settings.subgrade)
        results.append(ScanResult(Stamp(number, float(number)), layers[0], subgrade))
    tables.write(results)
    tables.close()


def test_rows_of_format_version_1(tmp_path):
    write(
        tmp_path,
        [[6.25, 10, 3], [], [9, 22]],
        default="none",
        layers={
            1: {"kind": "air-voids", "coefficients": [0.55, -0.2], **RANGE},
            2: {"coefficients": [0, 0.01], **RANGE, **DENSITIES},
        },
        subgrade={"relation": "topp", "dry_density_kg_per_m3": 1883},
    )
    with (tmp_path / "materials.csv").open("a") as file:
        file.write("3.0000,0.0")
    drop_unfinished_rows(tmp_path)
    assert (tmp_path / "materials.csv").read_text().splitlines() == [
        "chainage_m,lateral_m,layer,gravimetric_pct,saturation_pct,air_voids_pct,"
        "gravimetric_sd_pct,saturation_sd_pct,air_voids_sd_pct,latitude,longitude,flags",
        "0.0000,0.000,1,,,5.00,,,1.63,,,",
        "0.0000,0.000,2,5.00,50.00,,0.25,2.50,,,,",
        "0.0000,0.000,subgrade,10.00,,,0.90,,,,,from_amplitude",
        "2.0000,0.000,1,,,,,,,,,air_voids_out_of_range",
        "2.0000,0.000,2,11.00,110.00,,0.25,2.50,,,,moisture_out_of_range;over_saturated",
        "2.0000,0.000,subgrade,10.00,,,0.90,,,,,from_amplitude",
    ]
    found = [(row["moisture_pct"], row["moisture_sd_pct"], row["flags"]) for row in rows(tmp_path)[:3]]
    assert found == [("", "", ""), ("10.00", "0.50", ""), ("", "", "")]


def test_it_is_written_only_when_asked_for(tmp_path):
    write(tmp_path, [[5, 10]], layers={1: "None"})
    assert not (tmp_path / "materials.csv").exists()
    assert [row["moisture_pct"] for row in rows(tmp_path)] == ["", "11.66"]


@pytest.mark.parametrize(
    ("relation", "cause"),
    [
        ({"relation": "muller", "particle_density_kg_per_m3": 2700}, "needs a dry_density"),
        ({"relation": "site-air-voids", **DENSITIES}, "gives no moisture"),
        ({"kind": "air-voids", "coefficients": [0, 1], **RANGE}, "the second below 0"),
    ],
)
def test_relations_that_cannot_be_are_refused(tmp_path, relation, cause):
    with pytest.raises(UserError, match=cause):
        write(tmp_path, [], default=relation)

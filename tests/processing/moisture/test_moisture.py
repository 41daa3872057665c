"""Relations against values worked by hand from their sources, and their choice per layer."""

import numpy as np
import pytest
from pydantic import ValidationError

from processing import ChainSettings, Flag
from processing.moisture.relations import PUBLISHED, Relation
from processing.survey.moisture import add_moisture
from processing.survey.results import LAYER, blank


def moist(permittivity, sd=0.0, **moisture):
    rows = blank(LAYER, (1, len(permittivity)))
    rows["layer"], rows["permittivity"], rows["permittivity_sd"] = np.arange(rows.size) + 1, permittivity, sd
    add_moisture(rows, ChainSettings(moisture=moisture).moisture)
    return rows[0]


@pytest.mark.parametrize(("name", "wanted_pct"), [("muller", 11.662), ("topp", 18.83), ("baran", 12.2346)])
def test_polynomials_at_permittivity_10(name, wanted_pct):
    assert moist([10.0], default=name)["moisture_pct"] == pytest.approx([wanted_pct], abs=1e-3)


@pytest.mark.parametrize(("name", "exponent"), [("crim", 0.5), ("roth", 0.46)])
def test_mixing_undoes_a_mixture(name, exponent):
    mixture = (0.8 * 5**exponent + 0.12 * 80.1**exponent + 0.08) ** (1 / exponent)
    assert moist([mixture], default=name)["moisture_pct"] == pytest.approx([12.0])


def test_each_layer_takes_its_own_relation_and_range():
    own = {"coefficients": [0, 0.01], "min_permittivity": 2, "max_permittivity": 30, "residual_pct": 0.3}
    rows = moist([10.0, 20.0, 20.0], sd=0.4, layers={1: "Topp", 2: own})
    assert rows["moisture_pct"][:2] == pytest.approx([18.83, 20.0])
    assert rows["moisture_sd_pct"][1] == pytest.approx(0.5)
    assert rows["flags"].tolist() == [0, 0, Flag.MOISTURE_OUT_OF_RANGE]


def test_an_impossible_or_unknown_moisture_is_left_empty():
    rows = moist([3.0, np.nan])
    assert np.isnan(rows["moisture_pct"]).all() and np.isnan(rows["moisture_sd_pct"]).all()
    assert rows["flags"].tolist() == [Flag.MOISTURE_OUT_OF_RANGE, 0]


def test_bad_relations_are_refused():
    with pytest.raises(ValidationError, match=", ".join(PUBLISHED)):
        ChainSettings(moisture={"default": "mueller"})
    with pytest.raises(ValidationError, match="must rise"):
        Relation(coefficients=(0, 0.02, -0.001), min_permittivity=4, max_permittivity=15, residual_pct=1)


def test_the_bottom_of_a_graded_layer_has_the_moisture_of_its_own_relation():
    rows = blank(LAYER, (1, 3))
    rows["layer"], rows["permittivity"], rows["permittivity_bottom"] = [1, 2, 3], [6, 7, 9], [np.nan, 10, 10]
    add_moisture(rows, ChainSettings(moisture={"layers": {3: "topp"}}).moisture)
    np.testing.assert_allclose(rows["moisture_bottom_pct"][0], [np.nan, 11.662, 18.83], atol=0.001)

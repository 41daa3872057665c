import numpy as np
import pytest

from processing.errors import ProcessingError
from processing.lab.fitting import fit_air_voids, fit_moisture
from processing.moisture.relations import PUBLISHED


def test_a_curve_gets_the_degree_that_it_needs_and_its_scatter():
    permittivity = np.linspace(4, 35, 60)
    true_pct = PUBLISHED["topp"].moisture_pct(permittivity)
    relation = fit_moisture(permittivity, true_pct + np.random.default_rng(0).normal(0, 0.5, 60)).relation
    assert len(relation.coefficients) > 2
    assert relation.moisture_pct(permittivity) == pytest.approx(true_pct, abs=0.6)
    assert relation.residual_pct == pytest.approx(0.5, abs=0.12)


def test_any_fit_rises_however_the_samples_wander():
    random, turned = np.random.default_rng(1), 0
    for _ in range(15):
        permittivity = np.linspace(5, 15, 9) + random.uniform(0, 1, 9)
        moisture_pct = np.minimum(2 * permittivity, 18) + random.normal(0, 1, 9)
        grid = np.linspace(permittivity.min(), permittivity.max(), 1000)
        turned += (np.diff(np.polyval(np.polyfit(permittivity, moisture_pct, 3), grid)) < 0).any()
        assert (np.diff(fit_moisture(permittivity, moisture_pct, 3).relation.moisture_pct(grid)) > 0).all()
    assert turned > 5  # where plain least squares would have fallen


def test_air_voids_undo_a_mixture():
    voids = np.array([0.03, 0.05, 0.08, 0.11])
    mixture = (voids + (1 - voids) * np.sqrt(5.6)) ** 2  # Cao, Guzina and Labuz, equation 3.6
    relation = fit_air_voids(mixture, 100 * voids).relation
    assert relation.air_voids_pct(np.array([5.6, 1])) == pytest.approx([0, 100], abs=1e-5)


@pytest.mark.parametrize(
    ("permittivity", "moisture_pct", "degree", "cause"),
    [
        ([5, 5, 7], [4, 5, 6], None, "3 different"),
        ([5, 6, 7], [9, 8, 6], None, "does not rise"),
        ([5, 6, 7], [4, 5, 6], 2, "must be 1 to 1"),
    ],
)
def test_samples_that_prove_nothing_are_refused(permittivity, moisture_pct, degree, cause):
    with pytest.raises(ProcessingError, match=cause):
        fit_moisture(np.array(permittivity, float), np.array(moisture_pct, float), degree)

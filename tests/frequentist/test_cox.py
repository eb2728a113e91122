"""Cox's estimator and its result, against a derivation by hand, R and statsmodels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import frequentist as fq
from tests.frequentist.cohorts import cohort
from tests.real_data import mgus2

# Two of five die at once: one of the two exposed, and one of the three others.
TINY = fq.RiskSets([1, 1, 2, 2, 2], [1, 1, 0, 0, 0]), np.c_[[1.0, 0, 1, 0, 0]], np.array([0, 0])


def test_breslows_ties_by_hand():
    result = fq.cox(*TINY)  # 1 = 2 * 2r / (2r + 3)
    assert_allclose(np.exp(result.coefficients), [1.5])
    assert_allclose(result.covariance("model"), [[2]])
    assert_allclose(result.log_likelihood, np.log(1.5 / 6**2))
    hazards = result.hazards()
    assert_allclose(hazards.increments / 1.5**hazards.centre, [[2 / 6]])


def test_efrons_ties_by_hand():
    result = fq.cox(*TINY, ties="efron")  # 1 = 2r / (2r + 3) + 1.5r / (1.5r + 2.5)
    assert_allclose(np.exp(result.coefficients), [np.sqrt(2.5)])


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("design", ["plain", "entry", "strata", "weights", "all"])
def test_coefficients_and_errors_equal_those_of_r(design, ties):
    data = mgus2()
    features = {"entry": data.entry, "strata": data.era, "weights": data.weight}
    chosen = {name: values for name, values in features.items() if design in (name, "all")}
    sets = fq.RiskSets(data.time, data.cause > 0, **chosen)
    cause = data.cause[data.cause > 0] - 1
    result = fq.cox(sets, data[["age", "male", "mspike"]], cause, ties=ties)
    reference = pd.read_csv(Path(__file__).parents[1] / "reference" / "coxph.csv")
    expected = reference.query("design == @design and ties == @ties")
    assert_allclose(result.coefficients, expected.estimate, atol=1e-7)
    assert_allclose(result.se, expected.robust_se, rtol=1e-6)
    assert_allclose(np.diag(result.covariance("model")), expected.model_se**2, rtol=1e-6)


def test_shared_effects_equal_statsmodels_on_a_copy_of_the_data_for_each_cause():
    c = cohort()
    effects = fq.Effects(column=np.array([0, 1]), loading=np.array([[1.0, 1], [0, 1]]))
    died = np.zeros((2, c.time.size))
    died[:, c.event] = c.known.T
    copies = np.vstack([c.x * [1, 0], c.x])
    strata = np.repeat([0, 1], c.time.size)
    expected = PHReg(np.tile(c.time, 2), copies, died.ravel(), strata=strata).fit()
    result = fq.cox(c.sets, c.x, c.cause, effects=effects)
    assert_allclose(result.coefficients, expected.params, rtol=1e-6)
    assert_allclose(result.covariance("model"), expected.cov_params(), rtol=1e-6)


def test_the_clustered_sandwich_sums_the_influence_in_each_cluster():
    c = cohort()
    cluster = np.arange(c.time.size) // 5
    sums = fq.cox(c.sets, c.x, c.cause).influence.reshape(-1, 5, 4).sum(axis=1)
    clustered = fq.cox(fq.RiskSets(c.time, c.event, cluster=cluster), c.x, c.cause)
    assert_allclose(clustered.covariance(), sums.T @ sums)


def test_hazards_without_covariates_are_nelson_and_aalens_in_each_bin():
    sets = fq.RiskSets([1, 2, 3, 4], [1, 1, 1, 0])
    hazards = fq.cox(sets, np.zeros((4, 0)), np.array([0, 1, 0])).hazards()
    edges = np.array([2.0, 4.0])
    assert_allclose(hazards.over(edges), [[1 / 4, 1 / 3], [1 / 2, 0]])
    assert_allclose(hazards.after(1).over(edges), [[0, 1 / 3], [1 / 2, 0]])

"""Zucker and Spiegelman's estimators and their predictive values, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

import frequentist as fq
from tests.frequentist.cohorts import ACCURACY, classes, cohort

C, TAU = cohort(n=400), 0.42
LEVELS, VALUES = np.array([[0.0], [1.0]]), np.array([[0.9, 0.1], [0.2, 0.8]])


def fit(predictive, **options):
    return fq.transformed_km(C.sets, C.level, LEVELS, predictive, tau=TAU, **options)


@pytest.mark.parametrize("iterative", [True, False])
def test_two_levels_give_the_ratio_of_mean_corrected_cumulative_hazards(iterative):
    recorded = []
    for level in (0, 1):
        curve = SurvfuncRight(C.time[C.level == level], C.event[C.level == level])
        steps = curve.surv_times.searchsorted(np.minimum(C.time, TAU), "right")
        recorded.append(np.r_[1, curve.surv_prob][steps])
    base, exposed = -np.log(np.linalg.solve(VALUES, recorded)).mean(axis=1)
    result = fit(fq.Predictive(VALUES), iterative=iterative)
    assert_allclose(np.exp(result.parameters), [exposed / base, base])


def test_a_linear_relative_risk_is_the_same_fit_on_another_scale():
    usual = fit(fq.Predictive(VALUES))
    linear = fit(fq.Predictive(VALUES), relative_risk=lambda x, beta: (1 + x @ beta, x))
    assert_allclose(1 + linear.coefficients, np.exp(usual.coefficients), rtol=1e-6)
    assert_allclose(linear.se, np.exp(usual.coefficients) * usual.se, rtol=1e-6)


def test_validation_counts_add_their_binomial_variance():
    predictive = fq.Predictive.from_counts([[90, 10], [10, 40]])
    assert_allclose(predictive.values, VALUES)
    added = 0
    for row, variance in enumerate([0.9 * 0.1 / 100, 0.2 * 0.8 / 50]):
        step = 1e-5 * np.outer(np.eye(2)[row], [1, -1])
        up, down = (fit(fq.Predictive(VALUES + s)).coefficients for s in (step, -step))
        added += variance * ((up - down) / 2e-5) ** 2
    assert_allclose(fit(predictive).se ** 2 - fit(fq.Predictive(VALUES)).se ** 2, added, rtol=1e-5)


def test_class_probabilities_follow_bayes_rule():
    prevalence = np.linalg.solve(ACCURACY, np.bincount(C.level) / C.level.size)
    joint = ACCURACY * prevalence
    examples = np.array([C.level.argmin(), C.level.argmax()])
    arguments = classes(C.level), np.ones(C.level.size), C.level, examples
    expected = joint / joint.sum(axis=1, keepdims=True)
    assert_allclose(fq.class_probabilities(*arguments)[0], expected, rtol=1e-6)
    assert_allclose(fq.Predictive.from_classes(*arguments).values, expected, rtol=1e-6)


def test_the_hybrid_weighs_its_two_parts_by_their_precisions():
    at = np.arange(C.level.size)
    true, validated = np.where(at % 7, C.level, 1 - C.level), at % 3 == 0
    counts = np.bincount((2 * C.level + true)[validated]).reshape(2, 2)
    main = fit(fq.Predictive.from_counts(counts), followed=~validated)
    inside = PHReg(C.time[validated], true[validated, None], C.event[validated]).fit()
    precisions = np.r_[main.se, inside.bse] ** -2
    result = fq.hybrid(C.sets, C.level, np.where(validated, true, -1), LEVELS, tau=TAU)
    expected = np.average(np.r_[main.coefficients, inside.params], weights=precisions)
    assert_allclose(result.coefficients, expected, rtol=1e-6)
    assert_allclose(result.se**-2, precisions.sum(), rtol=1e-6)

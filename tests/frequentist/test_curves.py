"""Nonparametric and relative curves, against derivations by hand, R and statsmodels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import CumIncidenceRight

import frequentist as fq
from tests.frequentist.cohorts import ERRORS, cohort
from tests.helpers import quick
from tests.real_data import mgus2

# Six, four and two are at risk at times 1, 2 and 3.
SETS, CAUSE = fq.RiskSets([1, 1, 2, 2, 3, 4], [1, 1, 1, 0, 1, 0]), np.array([0, 1, 0, 1])
TIMES = np.array([1.0, 2, 3])


def test_curves_without_errors_by_hand():
    curves = fq.nonparametric(SETS, CAUSE)
    hazard, se = curves.cumulative_hazard(TIMES)
    assert_allclose(hazard.T, [[1 / 6, 5 / 12, 5 / 12], [1 / 6, 1 / 6, 2 / 3]])
    assert_allclose(se[-1] ** 2, [1 / 36 + 1 / 16, 1 / 36 + 1 / 4])
    incidence, _ = curves.cumulative_incidence(TIMES)
    assert_allclose(incidence.T, [[1 / 6, 1 / 3, 1 / 3], [1 / 6, 1 / 6, 5 / 12]])
    assert_allclose(curves.time_lost(np.array([4.0]))[0], [[5 / 6, 3 / 4]])


@pytest.mark.parametrize(
    ("method", "last_two"),
    [
        ("naive", [3 / 8, 1 / 4]),  # each death from the second cause takes 1/4 from the first
        ("sup", [3 / 8, 3 / 8]),
        ("pav", [7 / 24, 7 / 24]),  # the mean over times 2, 3 and 4
        ("average", [1 / 3, 1 / 3]),
        ("constrained", [3 / 8, 3 / 8]),
        ("em", [3 / 8, 3 / 8]),
    ],
)
def test_corrected_hazards_by_hand(method, last_two):
    curves = fq.nonparametric(SETS, CAUSE, [fq.ErrorRate.constant(1, 0, 0.2)], method=method)
    assert_allclose(curves.cumulative_hazard(TIMES)[0][:, 0], [1 / 8, *last_two], atol=1e-6)


def test_a_cause_that_was_not_seen_is_shared_as_the_others_are_by_hand():
    stage = fq.Stage(np.arange(4), np.array([True, True, True, False]), *np.ones((2, 4, 1)))
    curves = fq.nonparametric(SETS, CAUSE, method="naive", stages=[stage])
    # With pi = 3/4 and rho = 2/3, the four cases count 10/9, -2/9, 10/9 and 2/3 to the first cause.
    assert_allclose(curves.increments[:, 0], [8 / 9 / 6, 10 / 9 / 4, 2 / 3 / 2])


def test_an_uncertain_rate_adds_its_variance_by_hand():
    def variance(of_rate):
        curves = fq.nonparametric(
            SETS, CAUSE, [fq.ErrorRate.constant(1, 0, 0.2, of_rate)], method="naive"
        )
        return curves.cumulative_hazard(TIMES)[1][-1] ** 2

    slope = (2 / 3) / (1 - 0.2) ** 2
    assert_allclose(variance(0.001) - variance(0), 0.001 * slope**2)


@quick(25)
@given(st.lists(st.floats(-1, 1), min_size=1, max_size=8))
def test_monotone_curves_equal_their_formulas(steps):
    n, naive = len(steps), np.cumsum(steps)
    sets = fq.RiskSets(np.arange(1, n + 1), np.ones(n))
    isotonic = [
        max(min(naive[a : b + 1].mean() for b in range(at, n)) for a in range(at + 1))
        for at in range(n)
    ]
    for method, expected in {"pav": isotonic, "sup": np.maximum.accumulate(naive)}.items():
        found = fq.monotone(sets, np.c_[steps], method).cumsum()
        assert_allclose(found, np.maximum(expected, 0), atol=1e-12)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
@quick(10)
@given(st.integers(0, 10_000))
def test_incidence_equals_statsmodels(seed):
    c = cohort(seed, 60)
    status = np.zeros(60, dtype=int)
    status[c.event] = c.cause + 1
    expected = CumIncidenceRight(c.time, status)
    found, _ = fq.nonparametric(c.sets, c.cause).cumulative_incidence(expected.times)
    assert_allclose(found.T, expected.cinc, atol=1e-12)


def test_incidence_from_a_later_start_equals_that_of_r():
    data = mgus2()
    age = (data.age + data.time / 12).round(9)  # R ties the times that differ by round-off
    sets = fq.RiskSets(age, data.cause > 0, entry=data.age)
    expected = pd.read_csv(Path(__file__).parents[1] / "reference" / "survfit.csv")
    curves = fq.nonparametric(sets, data.cause[data.cause > 0] - 1, start=60)
    found, _ = curves.cumulative_incidence(expected.time.unique())
    assert_allclose(found.T.ravel(), expected.estimate, rtol=1e-6)


def relative(sets, rates):
    return fq.RelativeCurves(sets, lambda rows, time: rates[rows] * time)


@pytest.mark.parametrize("estimand", ["cumulative_incidence", "time_lost"])
@pytest.mark.parametrize("kind", ["step", "relative"])
def test_errors_are_the_infinitesimal_jackknifes(kind, estimand):
    c = cohort(n=12)

    def curve(weights):
        sets = fq.RiskSets(c.time, c.event, weights=weights)
        if kind == "step":
            made = fq.nonparametric(sets, c.cause, ERRORS, method="naive")
        else:
            made = relative(sets, 0.1 + 0.3 * c.level)
        return getattr(made, estimand)(np.array([0.32]))

    here, se = curve(np.ones(12))
    slopes = np.array([(curve(1 + step)[0] - here) / 1e-6 for step in 1e-6 * np.eye(12)])
    # The slopes of a relative curve's area come from the trapezium rule on 250 knots.
    tolerance = 1 / 250 if (kind, estimand) == ("relative", "time_lost") else 1e-4
    assert_allclose(se, np.sqrt((slopes**2).sum(axis=0)), rtol=tolerance)


def test_two_copies_of_the_same_clusters_covary_by_their_variance():
    c, twice = cohort(), np.tile(np.arange(200), 2)
    sets = fq.RiskSets(c.time[twice], c.event[twice], strata=np.repeat([0, 1], 200), cluster=twice)
    curves, times = fq.nonparametric(sets, np.tile(c.cause, 2)), np.array([0.3])
    _, se = fq.nonparametric(c.sets, c.cause).cumulative_incidence(times)
    assert_allclose(curves.covariance("incidence", times, 0, 1), se**2)


def test_relative_curves_under_one_expected_rate_by_hand():
    curves = relative(SETS, np.full(6, 0.1))
    survival, years_lived = np.array([2 / 3, 1 / 2, 1 / 4]), np.cumsum([1, 2 / 3, 1 / 2])
    assert_allclose(curves.cumulative_hazard(TIMES)[0][:, 0], -np.log(survival) - 0.1 * TIMES)
    expected = 0.1 * years_lived
    assert_allclose(curves.cumulative_incidence(TIMES)[0].T, [1 - survival - expected, expected])


def test_pohar_permes_weights_by_hand():
    rates = np.array([0.1, 0.5, 0.3])
    curves = relative(fq.RiskSets([1, 2, 2], [1, 0, 0]), rates)
    # Net survival is then the weighted share of survivors, with the weights 1 / expected survival.
    found, _ = curves.cumulative_hazard(np.array([1.5]))
    assert_allclose(np.exp(-found), np.exp(1.5 * rates[1:]).sum() / 3, rtol=1e-5)

"""The full likelihoods, against closed forms and a general optimiser on the same likelihood."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.special import expit

import frequentist as fq
from tests.frequentist.cohorts import (
    ACCURACY,
    ERRORS,
    RECORDED_GIVEN_TRUE,
    assert_maximises,
    by_class,
    classes,
    cohort,
)

C, CUT = cohort(), 0.22
N, CASES = C.time.size, C.cause.size
EXPOSURE = np.c_[np.minimum(C.time, CUT), np.maximum(C.time - CUT, 0)]
ANY_CAUSE, ONE_CAUSE = np.ones_like(C.known), np.ones((CASES, 1), dtype=bool)


def likelihoods(theta, x, record):
    """(n,) from four coefficients and four log baselines. `record` is Pr(record | cause)."""
    risk, baseline = np.exp(x @ theta[:4].reshape(2, 2).T), np.exp(theta[4:8].reshape(2, 2))
    each = np.exp(-(risk * (EXPOSURE @ baseline)).sum(axis=1))
    each[C.event] *= (record * (risk * baseline[1 * (C.time > CUT)])[C.event]).sum(axis=1)
    return each


def class_chances(logit):
    """(n, classes): Pr(true class, recorded level)."""
    return ACCURACY[C.level] * expit([-logit, logit])


def test_a_constant_hazard_gives_the_ratio_of_rates():
    deaths, years = np.bincount(C.level, C.event), np.bincount(C.level, C.time)
    result = fq.piecewise(C.sets, C.x[:, 1:], ONE_CAUSE, [])
    assert_allclose(result.coefficients, np.diff(np.log(deaths / years)))
    assert_allclose(result.covariance("model"), (1 / deaths).sum())


def test_baselines_are_deaths_over_exposure_and_give_each_unknown_cause_its_share():
    result = fq.piecewise(C.sets, C.x[:, :0], C.possible, [CUT])
    late = 1 * (C.time[C.event] > CUT)
    shares = np.array([C.known[C.seen & (late == at)].mean(axis=0) for at in (0, 1)])
    rates = shares * (np.bincount(late) / EXPOSURE.sum(axis=0))[:, None]
    found = result.hazards().over(np.array([0.1, 0.4]))
    assert_allclose(found, np.array([[0.1, 0], [CUT - 0.1, 0.4 - CUT]]) @ rates, rtol=1e-6)
    assert_allclose(result.causes, np.where(C.seen[:, None], C.known, shares[late]), atol=1e-7)


def test_wrong_causes_and_a_misclassified_covariate_together():
    factor = fq.misreading(C.sets, np.arange(2), C.known, ERRORS)
    x, record = by_class(C.x), RECORDED_GIVEN_TRUE[C.cause]
    result = fq.piecewise(C.sets, x, ANY_CAUSE, [CUT], [factor], classes=classes(C.level))

    def log_likelihood(t):
        each = np.column_stack([likelihoods(t, x[:, true], record) for true in (0, 1)])
        return np.log((class_chances(t[8]) * each).sum(axis=1)).sum()

    assert_allclose(result.log_likelihood, assert_maximises(result, log_likelihood, 9))


def test_a_rate_is_estimated_with_the_counts_of_another_study():
    step = fq.Step(1, 0, np.ones((CASES, 1)), np.ones(CASES, dtype=bool), np.array([-2.0]))
    factor = fq.stepwise_misreading(np.arange(2), C.known, [step])
    factor = factor.estimated([fq.Evidence(successes=10, failures=90)])

    def log_likelihood(t):
        rate = expit(t[8])
        record = np.array([[1, rate], [0, 1 - rate]])[C.cause]
        return np.log(likelihoods(t, C.x, record)).sum() + np.log([rate, 1 - rate]) @ [10, 90]

    assert_maximises(fq.piecewise(C.sets, C.x, ANY_CAUSE, [CUT], [factor]), log_likelihood, 9)


def test_a_covariate_with_gaps_is_summed_over_its_levels():
    allowed = (C.level[:, None] == [0, 1]) | (np.arange(N) % 4 == 0)[:, None]
    subject, value = np.nonzero(allowed)
    design, x, none = np.c_[np.ones(N), C.x[:, 0]], by_class(C.x), np.zeros(2)
    model = fq.CovariateModel(design, subject, value, 2, np.zeros(N), none, none)
    lines = np.arange(subject.size)
    versions = fq.Versions(subject, subject, lines, np.zeros(lines.size), [model])
    result = fq.piecewise(C.sets, x[subject, value], C.known, [CUT], classes=versions)

    def log_likelihood(t):
        each = np.column_stack([likelihoods(t, x[:, true], C.known) for true in (0, 1)])
        chances = allowed * expit(np.outer(design @ t[8:], [-1, 1]))
        return np.log((chances * each).sum(axis=1)).sum() - model.ridge[:2] @ t[8:] ** 2 / 2

    assert_maximises(result, log_likelihood, 10)


def test_the_excess_over_a_known_hazard_is_the_difference_of_rates():
    known = fq.KnownHazard(1, np.full(CASES, 0.5), 0.5 * C.time, C.x[:, 1:])
    effects = fq.Effects(np.array([0]), np.array([[1.0, 0]]))
    result = fq.piecewise(C.sets, C.x[:, 1:], ANY_CAUSE, [], effects=effects, known=known)
    excess = np.bincount(C.level, C.event) / np.bincount(C.level, C.time) - 0.5
    assert_allclose(result.coefficients, np.diff(np.log(excess)), rtol=1e-6)


def test_weibull_with_a_misclassified_covariate():
    x, time, event = by_class(C.x), C.time[:, None], C.event[:, None]

    def log_likelihood(t):
        cumulative = np.exp(x @ t[:2] + t[2]) * time ** np.exp(t[3])
        each = (np.exp(t[3]) * cumulative / time) ** event * np.exp(-cumulative)
        return np.log((class_chances(t[4]) * each).sum(axis=1)).sum()

    result = fq.weibull(C.sets, x, classes(C.level))
    assert_allclose(result.log_likelihood, assert_maximises(result, log_likelihood, 5))

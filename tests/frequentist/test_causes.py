"""Regression with wrong or missing causes, against each method's equations written out in full."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import fsolve
from scipy.special import expit
from scipy.stats import norm

import frequentist as fq
from tests.frequentist.cohorts import ERRORS, RATE, RECORDED_GIVEN_TRUE, assert_maximises, cohort
from tests.helpers import quick

C = cohort()
CASES, X = C.cause.size, C.x[C.event]


def risks(theta):
    """(n, causes) from the four coefficients."""
    return np.exp(C.x @ theta[:4].reshape(2, 2).T)


def partial_likelihood(theta, record, log_ratio):
    """Dewanji's L*, where `record` (cases, causes) is Pr(the case's record | cause)."""
    ratio, risk = np.exp(np.outer(log_ratio, [0, 1])), risks(theta)
    own, everyone = record * ratio * risk[C.event], ratio * (C.at_risk @ risk)
    return np.log(own.sum(axis=1) / everyone.sum(axis=1)).sum()


def logit(y, design):
    """A working model's coefficients, with the ridge of docs/methods.md on its two slopes."""
    return fsolve(lambda b: (y - expit(design @ b)) @ design - b * [0, 0.02, 0.02], np.zeros(3))


def stage(seen, design):
    return [fq.Stage(np.arange(seen.size), seen, design, design)]


@quick(8)
@given(st.integers(0, 10_000))
def test_without_errors_or_gaps_the_estimators_are_coxs(seed):
    c = cohort(seed)
    expected = fq.cox(c.sets, c.x, c.cause)
    everybody = stage(np.ones(c.cause.size, dtype=bool), np.ones((c.cause.size, 1)))
    for result in (
        fq.kullback_leibler(c.sets, c.x, c.cause, [fq.ErrorRate.constant(1, 0, 0)]),
        fq.two_stage(c.sets, c.x, c.known),
        fq.dewanji(
            c.sets, c.x, c.known, ratio=fq.Ratio(design=np.zeros((2, 0)), groups=np.arange(2))
        ),
        fq.weighted_cox(c.sets, c.x, c.known, everybody),
        fq.weighted_cox(c.sets, c.x, c.known, everybody, augment=False),
    ):
        assert_allclose(result.coefficients, expected.coefficients, atol=1e-6)
        assert_allclose(result.covariance(), expected.covariance(), atol=1e-6)


def test_kullback_leibler_solves_its_equations_with_a_rate_that_varies():
    design = fq.Logistic(C.x[:, :1], C.time[C.event, None], where=C.level == 1)
    error = fq.ErrorRate(1, 0, np.array([-2, 0.3, 0.5]), design=design)
    risk = risks(fq.kullback_leibler(C.sets, C.x, C.cause, [error]).coefficients)
    deaths, score = np.zeros(risk.shape), np.zeros((2, 2))
    deaths[C.event] = C.known
    for time in np.unique(C.time[C.event]):
        rate = C.level * expit(-2 + 0.3 * C.x[:, 0] + 0.5 * time)
        chances = np.array([[[1, r], [0, 1 - r]] for r in rate])
        flow = (C.time >= time)[:, None, None] * chances * risk[:, None]
        now = deaths * (C.time == time)[:, None]
        score += C.x.T @ (now - flow @ np.linalg.solve(flow.sum(axis=0), now.sum(axis=0)))
    assert_allclose(score, 0, atol=1e-6)


@pytest.mark.parametrize(
    ("ratio", "basis"),
    [
        (fq.Ratio(), np.ones((CASES, 1))),
        (fq.Ratio("log"), np.c_[np.ones(CASES), np.log(C.time[C.event])]),
        (fq.Ratio("piecewise", cuts=[0.22]), np.c_[np.ones(CASES), C.time[C.event] > 0.22]),
    ],
)
def test_profile_maximises_its_partial_likelihood(ratio, basis):
    result = fq.profile(C.sets, C.x, C.cause, ERRORS, ratio=ratio)
    record = RECORDED_GIVEN_TRUE[C.cause]
    top = assert_maximises(
        result, lambda t: partial_likelihood(t, record, basis @ t[4:]), 4 + basis.shape[1]
    )
    assert_allclose(result.log_likelihood, top)


def test_dewanji_with_auxiliary_variables_maximises_its_partial_likelihood():
    rng = np.random.default_rng(1)
    grade, size = rng.binomial(1, 0.3 + 0.4 * C.cause), rng.normal(C.cause)
    factors = [
        fq.categorical(lambda _, k: np.eye(2)[k], lambda case, _: grade[case], 2, 2),
        fq.normal(lambda _, k: np.eye(2)[k], size, 2, np.ones((2, 1))),
    ]

    def log_likelihood(t):
        graded = expit(np.outer(2 * grade - 1, t[5:7]))
        sized = norm.pdf(size[:, None], t[7:9], np.exp(t[9]))
        return partial_likelihood(t, C.possible * graded * sized, t[4])

    assert_maximises(fq.dewanji(C.sets, C.x, C.possible, factors), log_likelihood, 10)


def test_dewanji_maximises_its_partial_likelihood():
    result = fq.dewanji(C.sets, C.x, C.possible)
    assert_maximises(result, lambda t: partial_likelihood(t, C.possible, t[4]), 5)


def test_two_steps_of_misreading_take_their_shares_in_turn():
    def step(rate):
        logit = np.log([rate / (1 - rate)])
        return fq.Step(1, 0, np.ones((CASES, 1)), np.ones(CASES, dtype=bool), logit)

    steps = [step(0.1), step(1 - (1 - RATE) / 0.9)]
    expected = fq.profile(C.sets, C.x, C.cause, ERRORS).coefficients
    for factor in (
        fq.stepwise_misreading(np.arange(2), C.known, steps),
        fq.misreading(C.sets, np.arange(2), C.known, ERRORS),
    ):
        found = fq.dewanji(C.sets, C.x, np.ones_like(C.known), [factor])
        assert_allclose(found.coefficients, expected, atol=1e-7)


def test_two_stage_solves_chatterjees_equations():
    result = fq.two_stage(C.sets, C.x, C.possible, center=False)
    weight = risks(result.parameters) * np.exp([0, result.parameters[4]])
    own = C.possible * weight[C.event]
    own /= own.sum(axis=1, keepdims=True)
    alike = C.at_risk[:, :, None] * weight * C.possible[:, None]  # (cases, subjects, causes)
    alike /= alike.sum(axis=(1, 2), keepdims=True)
    assert_allclose(X.T @ own, C.x.T @ alike.sum(axis=0), atol=1e-6)
    everyone = C.at_risk @ weight
    assert_allclose(own.sum(axis=0), (everyone.T / everyone.sum(axis=1)).sum(axis=1), atol=1e-6)


@pytest.mark.parametrize("augment", [False, True])
def test_weighted_cox_solves_its_equations(augment):
    design = np.c_[np.ones(CASES), X]
    inverse = C.seen / expit(design @ logit(C.seen, design))
    credit, weight = inverse[:, None] * C.known, np.ones(C.time.size)
    if augment:
        predicted = expit(np.outer(design @ logit(C.cause[C.seen], design[C.seen]), [-1, 1]))
        credit += (1 - inverse[:, None]) * predicted
    else:
        weight[C.event] = inverse
    result = fq.weighted_cox(C.sets, C.x, C.known, stage(C.seen, design), augment=augment)
    for cause, risk in enumerate(weight * risks(result.coefficients).T):
        means = (C.at_risk * risk) @ C.x / (C.at_risk @ risk)[:, None]
        assert_allclose(credit[:, cause] @ (X - means), 0, atol=1e-5)

"""Every influence function must equal the numerical derivative of the estimate in a subject's
weight.
"""

import numpy as np
import pytest

import frequentist as fq

N = 500
rng = np.random.default_rng(1)
X = np.column_stack([rng.normal(size=N), rng.binomial(1, 0.4, N)])
LATENT = rng.exponential(np.exp(-X @ [[0.6, -0.3, 0.1], [0.8, -0.5, 0.2]]))
TIME = np.ceil(40 * np.minimum(LATENT.min(axis=1), rng.uniform(0.2, 2, N))) / 40  # with ties
EVENT = LATENT.min(axis=1) <= TIME
CAUSE = LATENT.argmin(axis=1)[EVENT]
ENTRY = TIME * rng.uniform(size=N) * rng.binomial(1, 0.3, N)
STRATA = rng.binomial(1, 0.5, N)
WEIGHTS = rng.uniform(0.5, 2, N)
POSSIBLE = np.eye(3, dtype=bool)[CAUSE]
POSSIBLE[rng.uniform(size=CAUSE.size) < 0.2, :2] = True
POSSIBLE[rng.uniform(size=CAUSE.size) < 0.2 + 0.1 * CAUSE] = True
OBSERVED = (POSSIBLE.sum(axis=1) == 1).astype(int)
GRADE = rng.binomial(2, 0.3 + 0.2 * CAUSE)
SIZE = rng.normal(0.5 * CAUSE)
SIZE[::9], GRADE[::11] = np.nan, -1
SHARED = fq.Effects(
    np.array([0, 0, 1, 1]), np.array([[1, 1, 1], [0, 1, 2], [1, 1, 1], [0, 0, 1.0]])
)
TIMES = TIME[EVENT, None]
BY_CLASS = np.stack([np.column_stack([X[:, 0], np.full(N, true)]) for true in (0, 1)], axis=1)
RECORDED = X[:, 1].astype(int)


def errors(shift=0.0, covariance=None):
    design = fq.Logistic(X[:, :1], TIMES, where=STRATA + X[:, 1] > 0)
    varying = fq.ErrorRate(1, 0, np.array([-2, 0.3, -0.5]) + shift, covariance, design)
    return [varying, fq.ErrorRate.constant(0, 2, 0.05)]


def of_cause(case, cause):
    return np.column_stack([np.eye(3)[cause], X[EVENT][case, 0]])


def auxiliaries():
    return [
        fq.categorical(of_cause, lambda case, _: GRADE[case], 3, 4),
        fq.normal(of_cause, SIZE, 4, np.eye(3)),
    ]


def missingness(held=None):
    def design(case, cause):
        return np.column_stack([np.ones(case.size), cause])

    return fq.categorical(design, lambda case, _: OBSERVED[case], 2, 2, held)


def classes():
    table = fq.error_table(
        RECORDED, np.arange(2), np.array([[9, 1], [1, 9]]), np.zeros((2, 2)), predictive=False
    )
    prevalence = fq.categorical(
        lambda i, _: np.column_stack([np.ones(i.size), X[i, 0]]), lambda _, c: c, 2, 2
    )
    return fq.Classes(np.ones((N, 2), dtype=bool), [table, prevalence])


def everything(sets):
    factors = [
        fq.misreading(sets, np.arange(3), POSSIBLE, errors()),
        *auxiliaries(),
        missingness({1: (-0.3, 0)}),
    ]
    return fq.piecewise(sets, BY_CLASS, np.ones_like(POSSIBLE), [0.21], factors, classes=classes())


def weighted(sets, augment):
    """In two stages: whether anything is known of the cause, and then which of the first two it
    is.
    """
    design = np.column_stack([np.ones(CAUSE.size), X[EVENT], TIMES])
    vague = POSSIBLE.all(axis=1)
    either = np.flatnonzero(~vague & (CAUSE < 2))
    stages = [
        fq.Stage(np.arange(CAUSE.size), ~vague, design, design[:, :3]),
        fq.Stage(either, OBSERVED[either] == 1, design[either, :2], design[either]),
    ]
    return fq.weighted_cox(sets, X, np.eye(3)[CAUSE], stages, augment=augment, effects=SHARED)


def reviewed_and_expected(sets):
    """Every third case was reviewed, and the last cause has a known hazard."""
    seen = np.eye(3, dtype=bool)[CAUSE] | (np.arange(CAUSE.size) % 3 > 0)[:, None]
    recorded = np.eye(3, dtype=bool)[np.where(np.arange(CAUSE.size) % 7, CAUSE, 0)]
    everybody, design = (
        np.ones(CAUSE.size, dtype=bool),
        np.column_stack([np.ones(CAUSE.size), TIMES]),
    )
    steps = [fq.Step(true, 0, design, everybody, np.zeros(2)) for true in (1, 2)]
    errors = fq.stepwise_misreading(np.arange(3), recorded, steps)
    errors = errors.estimated([fq.Evidence(), None, fq.Evidence(), fq.Evidence()])
    known = fq.KnownHazard(2, np.ones(CAUSE.size), TIME - ENTRY, X)
    effects = fq.Effects(np.array([0, 1, 0]), np.eye(3)[[0, 0, 1]])
    return fq.piecewise(sets, X, seen, [0.21], [errors], effects=effects, known=known)


ESTIMATORS = {
    "ipw": lambda s: weighted(s, False),
    "aipw": lambda s: weighted(s, True),
    "piecewise, reviewed and with a known hazard": reviewed_and_expected,
    "breslow": lambda s: fq.cox(s, X, CAUSE, effects=SHARED),
    "kl": lambda s: fq.kullback_leibler(s, X, CAUSE, errors()),
    "kl, shared effects": lambda s: fq.kullback_leibler(s, X, CAUSE, errors(), effects=SHARED),
    "profile": lambda s: fq.profile(s, X, CAUSE, errors(), ratio=fq.Ratio("log")),
    "dewanji": lambda s: fq.dewanji(
        s, X, POSSIBLE, effects=SHARED, ratio=fq.Ratio("piecewise", cuts=[0.2])
    ),
    "auxiliary": lambda s: fq.dewanji(s, X, POSSIBLE, auxiliaries()),
    "nmar": lambda s: fq.dewanji(s, X, POSSIBLE, [missingness()]),
    "two_stage": lambda s: fq.two_stage(s, X, POSSIBLE, effects=SHARED, center=False),
    "goetghebeur_ryan": lambda s: fq.two_stage(s, X, POSSIBLE, ratio=fq.Ratio("log"), center=False),
    "fitted missingness": lambda s: fq.two_stage(
        s, X, POSSIBLE, center=False, missingness=fq.Logistic(X, TIMES)
    ),
    "piecewise, tied baselines": lambda s: fq.piecewise(
        s, X, POSSIBLE, [0.11, 0.31], ratio=fq.Ratio("log")
    ),
    "piecewise, every mechanism": everything,
    "weibull": lambda s: fq.weibull(s, BY_CLASS, classes()),
}


def follow_up(weights=WEIGHTS):
    return fq.RiskSets(TIME, EVENT, entry=ENTRY, strata=STRATA, weights=weights)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_influence_is_the_derivative_in_a_weight(name):
    estimator = ESTIMATORS[name]
    result = estimator(follow_up())
    cases = np.flatnonzero(EVENT)
    for subject in (cases[OBSERVED == 1][0], cases[OBSERVED == 0][0], np.flatnonzero(~EVENT)[0]):
        step = np.where(np.arange(N) == subject, 1e-3, 0)
        up, down = (
            estimator(follow_up(WEIGHTS * np.exp(sign * step))).coefficients for sign in (1, -1)
        )
        np.testing.assert_allclose(
            result.influence[subject, : result.size], (up - down) / 2e-3, atol=1e-7
        )


@pytest.mark.parametrize(
    "estimator",
    [
        fq.kullback_leibler,
        fq.profile,
        lambda s, x, cause, rates: fq.piecewise(
            s,
            x,
            np.ones_like(POSSIBLE),
            [0.21],
            [fq.misreading(s, np.arange(3), np.eye(3, dtype=bool)[cause], rates)],
        ),
    ],
)
def test_an_uncertain_rate_adds_its_delta_method_variance(estimator):
    covariance = np.diag([0.1, 0.02, 0.3])
    fit = lambda *args: estimator(follow_up(), X, CAUSE, errors(*args))  # noqa: E731
    slopes = np.array(
        [(fit(step).coefficients - fit(-step).coefficients) / 2e-4 for step in 1e-4 * np.eye(3)]
    )
    for kind in ("sandwich", "model"):
        added = fit(0.0, covariance).covariance(kind) - fit().covariance(kind)
        np.testing.assert_allclose(added, slopes.T @ covariance @ slopes, atol=1e-8)


def test_the_baseline_jacobian_in_a_rate_is_its_derivative():
    def increments(shift):
        return fq.kullback_leibler(follow_up(), X[:, :0], CAUSE, errors(shift)).hazards().increments

    jacobian = (
        fq.kullback_leibler(follow_up(), X[:, :0], CAUSE, errors(0.0, np.eye(3))).hazards().jacobian
    )
    for at, step in enumerate(1e-5 * np.eye(3)):
        np.testing.assert_allclose(
            jacobian[:, :, at], (increments(step) - increments(-step)) / 2e-5, atol=1e-8
        )


@pytest.mark.parametrize("name", ["breslow", "kl", "profile", "two_stage"])
def test_splitting_follow_up_into_rows_changes_nothing(name):
    rows = np.r_[np.arange(N), np.arange(N)]
    middle = (ENTRY + TIME) / 2
    split = fq.RiskSets(
        np.r_[TIME, middle],
        np.r_[EVENT, np.zeros(N, dtype=bool)],
        entry=np.r_[middle, ENTRY],
        strata=STRATA[rows],
        weights=WEIGHTS[rows],
        subject=rows,
    )
    rate = [fq.ErrorRate.constant(1, 0, 0.1)]
    fit = {
        "breslow": lambda s, x: fq.cox(s, x, CAUSE),
        "kl": lambda s, x: fq.kullback_leibler(s, x, CAUSE, rate),
        "profile": lambda s, x: fq.profile(s, x, CAUSE, rate),
        "two_stage": lambda s, x: fq.two_stage(s, x, POSSIBLE),
    }[name]
    whole, parts = fit(follow_up(), X), fit(split, X[rows])
    np.testing.assert_allclose(parts.coefficients, whole.coefficients, atol=1e-9)
    np.testing.assert_allclose(parts.covariance(), whole.covariance(), atol=1e-9)

"""Arrays that do not suit an estimator are refused with the package's own errors."""

import numpy as np
import pytest

import frequentist as fq
from tests.frequentist.cohorts import by_class, classes, cohort

C = cohort()
LEVELS, EXACT = np.array([[0.0], [1.0]]), fq.Predictive(np.eye(2))
COIN = [fq.ErrorRate.constant(1, 0, 0.5), fq.ErrorRate.constant(0, 1, 0.5)]
LATE = fq.RiskSets(C.time, C.event, entry=C.time / 2)
NOBODY = fq.Stage(np.arange(C.cause.size), C.cause < 0, *np.ones((2, C.cause.size, 1)))
CURVES = fq.nonparametric(C.sets, C.cause)
RELATIVE = fq.RelativeCurves(C.sets, lambda rows, time: np.full(rows.size, 0.1 * time))
REFUSED = {
    "unequal lengths": lambda: fq.RiskSets([1, 2], [1]),
    "a missing time": lambda: fq.RiskSets([1, np.nan], [1, 0]),
    "an infinite time": lambda: fq.RiskSets([1, np.inf], [1, 0]),
    "a missing event": lambda: fq.RiskSets([1, 2], [1, np.nan]),
    "entry at exit": lambda: fq.RiskSets([1, 2], [1, 0], entry=[0, 2]),
    "a weight of zero": lambda: fq.RiskSets([1, 2], [1, 0], weights=[1, 0]),
    "no events": lambda: fq.RiskSets([1, 2], [0, 0]),
    "two clusters": lambda: fq.RiskSets([1, 2], [0, 1], subject=[0, 0], cluster=[0, 1]),
    "a missing covariate": lambda: fq.cox(C.sets, np.where(C.x > 1, np.nan, C.x), C.cause),
    "too few rows": lambda: fq.cox(C.sets, C.x[1:], C.cause),
    "a cause for each row": lambda: fq.cox(C.sets, C.x, C.level),
    "a negative cause": lambda: fq.cox(C.sets, C.x, C.cause - 1),
    "unknown ties": lambda: fq.cox(C.sets, C.x, C.cause, ties="exact"),
    "effects for three causes": lambda: fq.dewanji(
        C.sets, C.x, C.possible, effects=fq.Effects.separate(2, 3)
    ),
    "an unknown covariance": lambda: fq.cox(C.sets, C.x, C.cause).covariance("robust"),
    "a rate of one": lambda: fq.ErrorRate.constant(1, 0, 1),
    "a negative rate": lambda: fq.ErrorRate.constant(1, 0, -0.1),
    "a negative variance": lambda: fq.ErrorRate.constant(1, 0, 0.1, -0.01),
    "a cause recorded as itself": lambda: fq.ErrorRate.constant(1, 1, 0.1),
    "causes by a coin": lambda: fq.kullback_leibler(C.sets, C.x, C.cause, COIN),
    "curves by a coin": lambda: fq.nonparametric(C.sets, C.cause, COIN),
    "an unknown curve": lambda: fq.nonparametric(C.sets, C.cause, method="smooth"),
    "an unknown monotone curve": lambda: fq.monotone(C.sets, np.c_[C.sets.times], "naive"),
    "no such stratum for a hazard": lambda: CURVES.cumulative_hazard([0.5], 1),
    "no such stratum for an incidence": lambda: CURVES.cumulative_incidence([0.5], -1),
    "no such stratum for time lost": lambda: CURVES.time_lost([0.5], 1),
    "no such stratum for a covariance": lambda: CURVES.covariance("incidence", [0.5], 0, 1),
    "no such stratum for net survival": lambda: RELATIVE.cumulative_hazard([0.5], 1),
    "an unknown ratio": lambda: fq.profile(C.sets, C.x, C.cause, ratio=fq.Ratio("cubic")),
    "no possible cause": lambda: fq.piecewise(C.sets, C.x, ~C.possible, []),
    "unsorted cuts": lambda: fq.piecewise(C.sets, C.x, C.possible, [0.4, 0.2]),
    "repeated cuts": lambda: fq.piecewise(C.sets, C.x, C.possible, [0.2, 0.2]),
    "too few cases": lambda: fq.two_stage(C.sets, C.x, C.possible[1:]),
    "no cause seen": lambda: fq.weighted_cox(C.sets, C.x, C.known, [NOBODY]),
    "too few subjects": lambda: fq.weibull(C.sets, by_class(C.x), classes(C.level[1:])),
    "delayed entry": lambda: fq.transformed_km(LATE, C.level, LEVELS, EXACT),
    "an empty level": lambda: fq.transformed_km(C.sets, 0 * C.level, LEVELS, EXACT),
    "a level too high": lambda: fq.transformed_km(C.sets, C.level + 1, LEVELS, EXACT),
    "a negative level": lambda: fq.transformed_km(C.sets, -C.level, LEVELS, EXACT),
    "a validated level too high": lambda: fq.hybrid(C.sets, C.level + 1, C.level - 1, LEVELS),
    "levels by a coin": lambda: fq.transformed_km(
        C.sets, C.level, LEVELS, fq.Predictive(np.full((2, 2), 0.5))
    ),
    "a level never validated": lambda: fq.Predictive.from_counts([[9, 1], [0, 0]]),
    "a negative count": lambda: fq.Predictive.from_counts([[9, -1], [1, 9]]),
    "everybody validated": lambda: fq.hybrid(C.sets, C.level, C.level, LEVELS),
}


@pytest.mark.parametrize("name", REFUSED)
def test_bad_input_is_refused(name):
    with pytest.raises(fq.InputError):
        REFUSED[name]()


@pytest.mark.parametrize("estimator", [fq.cox, fq.kullback_leibler, fq.profile])
def test_collinear_covariates_have_no_solution_and_are_named(estimator):
    with pytest.raises(fq.NoSolutionError) as caught:
        estimator(C.sets, C.x[:, [0, 1, 1]], C.cause)
    at_fault = set(caught.value.parameters)
    assert at_fault and at_fault <= {1, 2, 4, 5}


def test_a_level_without_events_has_no_solution():
    with pytest.raises(fq.NoSolutionError) as caught:
        fq.cox(C.sets, np.c_[C.x[:, 0], ~C.event], 0 * C.cause)
    assert list(caught.value.parameters) == [1]
    assert isinstance(caught.value, fq.FrequentistError)

"""What must change no answer: counts for repeated rows, their order, the unit of time, pickling."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import frequentist as fq
from tests.frequentist.cohorts import ERRORS, by_class, classes, cohort
from tests.helpers import quick

C = cohort()
ALL = np.arange(C.time.size)
NAMES = [
    *("cox", "efron", "kullback_leibler", "profile", "dewanji", "two_stage", "weighted_cox"),
    *("piecewise", "weibull", "transformed_km", "hybrid", "nonparametric", "relative"),
]


def fit(name, rows=ALL, unit=1, **options):
    sets = fq.RiskSets(unit * C.time[rows], C.event[rows], **options)
    cases = (C.event.cumsum() - 1)[rows[C.event[rows]]]
    x, level, cause, possible = C.x[rows], C.level[rows], C.cause[cases], C.possible[cases]
    design = np.c_[np.ones(cases.size), x[sets.cases]]
    stages = [fq.Stage(np.arange(cases.size), C.seen[cases], design, design)]
    levels, predictive = np.c_[[0.0, 1]], fq.Predictive.from_counts([[90, 10], [10, 40]])
    true = np.where(rows % 3, -1, np.where(rows % 7, level, 1 - level))
    rates = (0.1 + 0.3 * level) / unit
    return {
        "cox": lambda: fq.cox(sets, x, cause),
        "efron": lambda: fq.cox(sets, x, cause, ties="efron"),
        "kullback_leibler": lambda: fq.kullback_leibler(sets, x, cause, ERRORS),
        "profile": lambda: fq.profile(sets, x, cause, ERRORS, ratio=fq.Ratio("log")),
        "dewanji": lambda: fq.dewanji(sets, x, possible),
        "two_stage": lambda: fq.two_stage(sets, x, possible),
        "weighted_cox": lambda: fq.weighted_cox(sets, x, C.known[cases], stages),
        "piecewise": lambda: fq.piecewise(sets, x, possible, [0.22 * unit]),
        "weibull": lambda: fq.weibull(sets, by_class(x), classes(level)),
        "transformed_km": lambda: fq.transformed_km(
            sets, level, levels, predictive, tau=0.32 * unit
        ),
        "hybrid": lambda: fq.hybrid(sets, level, true, levels, tau=0.32 * unit),
        "nonparametric": lambda: fq.nonparametric(sets, cause, ERRORS),
        "relative": lambda: fq.RelativeCurves(sets, lambda at, time: rates[at] * time),
    }[name]()


def answer(result, unit=1):
    """Estimates and their standard errors."""
    if isinstance(result, fq.Result):
        return result.coefficients, result.se
    return result.cumulative_incidence(unit * np.array([0.12, 0.42]))


@pytest.mark.parametrize("name", NAMES)
@quick(3)
@given(seed=st.integers(0, 10_000))
def test_counts_equal_repeated_rows(name, seed):
    counts = np.random.default_rng(seed).integers(1, 4, ALL.size)
    counted, repeated = fit(name, weights=counts, counts=True), fit(name, ALL.repeat(counts))
    assert_allclose(answer(counted), answer(repeated), atol=1e-6, equal_nan=False)


@pytest.mark.parametrize("name", NAMES)
@quick(3)
@given(seed=st.integers(0, 10_000), unit=st.floats(1e-3, 1e4))
def test_the_order_of_rows_and_the_unit_of_time_change_nothing(name, seed, unit):
    changed = fit(name, np.random.default_rng(seed).permutation(ALL), unit)
    assert_allclose(answer(changed, unit), answer(fit(name)), atol=1e-6, equal_nan=False)


@pytest.mark.parametrize("name", NAMES)
def test_a_pickled_result_gives_the_same_answers(name):
    result = fit(name)
    copy = pickle.loads(pickle.dumps(result))
    assert_array_equal(answer(copy), answer(result))
    if getattr(result, "hazards", None):
        hazards = pickle.loads(pickle.dumps(copy.hazards()))
        assert_array_equal(hazards.increments, result.hazards().increments)


def test_a_pickled_error_keeps_the_parameters_at_fault():
    error = pickle.loads(pickle.dumps(fq.NoSolutionError("No root.", [2])))
    assert list(error.parameters) == [2]

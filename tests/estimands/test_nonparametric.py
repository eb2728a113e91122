"""Ha's curves without covariates."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.duration.survfunc import CumIncidenceRight

import bayescr as bcr
from tests.helpers import LIMIT, quick, warns
from tests.real_data import mgus2

METHODS = ["naive", "constrained", "em", "sup", "pav", "average"]
TINY = pd.DataFrame({"time": [3, 1, 2, 4, 1, 3, 2, 5], "cause": [1, 1, 2, 0, 1, 1, 0, 2]})


def curves(data, method, *mechanisms, by=None, **outcome):
    with warnings.catch_warnings(action="ignore", category=bcr.BayescrWarning):
        model = bcr.Model(
            "1", data, outcome=bcr.Outcome("time", "cause", **outcome), mechanisms=mechanisms
        )
        return model.nonparametric(method, by=by)


@pytest.mark.parametrize(
    ("method", "first", "second"),
    [
        # Odds of 1/4. At times 1, 2, 3 and 5 there are 8, 6, 4 and 1 at risk, with deaths (2,0),
        # (0,1), (2,0), (0,1).
        ("naive", [1 / 4, 5 / 24, 17 / 24, 11 / 24], [0, 5 / 24, 5 / 24, 35 / 24]),
        ("constrained", [1 / 4, 1 / 4, 3 / 4, 3 / 4], [0, 1 / 6, 1 / 6, 7 / 6]),
        ("sup", [1 / 4, 1 / 4, 17 / 24, 17 / 24], [0, 5 / 24, 5 / 24, 35 / 24]),
        # Time 4 counts in the second pool.
        ("pav", [11 / 48, 11 / 48, 15 / 24, 15 / 24], [0, 5 / 24, 5 / 24, 35 / 24]),
        ("average", [23 / 96, 23 / 96, 2 / 3, 2 / 3], [0, 5 / 24, 5 / 24, 35 / 24]),
    ],
)
def test_values_derived_by_hand(method, first, second):
    table = curves(TINY, method, bcr.Misattribution(2, 1, 0.2)).cumulative_hazard([1, 2, 3, 5])
    np.testing.assert_allclose(table.estimate, first + second, atol=1e-12)
    if method != "constrained":
        np.testing.assert_allclose(
            table.se[[2, 6]] ** 2, [2 / 64 + 1 / 16 / 36 + 2 / 16, 1 / 0.64 / 36]
        )


@pytest.mark.parametrize("method", METHODS)
def test_with_no_misattribution_these_are_aalen_johansen_and_nelson_aalen(method):
    # Statsmodels cannot end on a death.
    data = mgus2().assign(cause=lambda d: d.cause * (d.time < d.time.max()))
    result = curves(data, method)
    reference = CumIncidenceRight(data.time, data.cause)
    times = reference.times[:-1]
    np.testing.assert_allclose(
        result.cumulative_incidence(times).estimate,
        np.array(reference.cinc)[:, :-1].ravel(),
        atol=1e-12,
    )
    events = data.time[(data.cause == 1) & (data.time <= 100)]
    assert result.cumulative_hazard([100]).estimate[0] == pytest.approx(
        sum(1 / (data.time >= t).sum() for t in events)
    )
    assert result.net_survival([100]).estimate[0] == pytest.approx(
        np.exp(-result.cumulative_hazard([100]).estimate[0])
    )


def test_the_variance_of_cumulative_incidence_is_the_infinitesimal_jackknifes():
    data = bcr.simulate.ha_curves(40, rate=0.2, discrete=True, seed=1).data.assign(w=1.0)

    def incidence(weights):
        model = bcr.simulate.ha_curves(rate=0.2).model(data=data.assign(w=weights), weights="w")
        return model.nonparametric("naive", kind="sandwich").cumulative_incidence([6])

    slopes = [
        (incidence(1 + 1e-6 * unit).estimate - incidence(1.0).estimate) / 1e-6
        for unit in np.eye(40)
    ]
    np.testing.assert_allclose(incidence(1.0).se, np.linalg.norm(slopes, axis=0), rtol=1e-4)


def test_a_validation_studys_error_enters_by_the_delta_method():
    data = bcr.simulate.ha_curves(seed=1).data
    studied, known, moved = (
        curves(data, "naive", bcr.Misattribution(2, 1, r))
        for r in (bcr.Validation(30, 100), 0.3, 0.3 + 1e-7)
    )
    for name in ("cumulative_hazard", "cumulative_incidence"):
        a, b, c = (getattr(one, name)([5]) for one in (studied, known, moved))
        np.testing.assert_allclose(
            a.se**2, b.se**2 + ((c.estimate - b.estimate) / 1e-7) ** 2 * 0.0021, rtol=1e-5
        )


@quick(25)
@given(st.integers(0, 10**6), st.sampled_from(METHODS), st.floats(0, 0.4), st.booleans())
def test_order_grid_start_and_end(seed, method, rate, tied):
    rng = np.random.default_rng(seed)
    time = rng.integers(1, 6, 30) if tied else rng.uniform(1, 6, 30)
    data = pd.DataFrame({"time": time, "cause": np.r_[1, 2, 3, rng.integers(1, 4, 27)]})
    errors = bcr.Misattribution(2, 1, rate), bcr.Misattribution(1, 3, rate / 2)
    result, shuffled = (
        curves(one, method, *errors, censored=None)
        for one in (data, data.sample(frac=1, random_state=0))
    )
    grid = np.r_[0.5, np.linspace(1, time.max(), 9)]
    fine = result.cumulative_incidence(grid).estimate.to_numpy().reshape(3, -1)
    np.testing.assert_allclose(
        shuffled.cumulative_incidence(grid[[7, 2]]).estimate, fine[:, [7, 2]].ravel(), atol=1e-7
    )
    assert not fine[:, 0].any() and fine[:, -1].sum() == pytest.approx(1)
    assert method == "naive" or np.diff(fine).min() > -1e-12


@pytest.mark.parametrize("causes", [2, 3])
def test_em_converges_to_the_constrained_solution(causes):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"time": rng.integers(1, 15, 150), "cause": rng.integers(0, causes + 1, 150)}
    )
    errors = bcr.Misattribution(2, 1, 0.37), bcr.Misattribution(1, causes, 0.11)
    naive, exact, em = (
        curves(data, method, *errors).cumulative_hazard(range(1, 15)).estimate
        for method in METHODS[:3]
    )
    np.testing.assert_allclose(em, exact, atol=1e-6)
    assert np.abs(naive - exact).max() > 1e-3


def test_constrained_and_em_warn_and_are_biased_for_untied_times():
    model = bcr.simulate.ha_curves(20_000, seed=1).model()
    for method in ("constrained", "em"):
        with warns(bcr.AssumptionWarning, "inconsistent_estimator"):
            row = model.nonparametric(method).cumulative_hazard([4.32]).iloc[0]
        assert abs(row.estimate - 4.32 * (0.05 + 0.3 * 0.15)) < LIMIT * row.se


def test_delayed_entry_groups_and_a_rate_that_varies():
    simulation = bcr.simulate.ha_curves(30_000, rate=0.5, slope=-0.5, seed=1)
    rng = np.random.default_rng(1)
    data = simulation.data.assign(
        entry=rng.uniform(-1, 3, 30_000).clip(0), arm=rng.choice(["a", "b"], 30_000)
    ).query("entry < time")
    model = simulation.model(data=data, outcome=bcr.Outcome("time", "cause", entry="entry"))
    table = model.nonparametric(by="arm").cumulative_hazard([4])
    assert table.group.tolist() == ["arm=a", "arm=a", "arm=b", "arm=b"]
    assert np.all(np.abs(table.estimate - [0.2, 0.6] * 2) < LIMIT * table.se)


def test_the_monotone_corrections_apply_to_kl():
    model = bcr.simulate.ha_curves(300, rate=0.4, seed=1).model()
    for method in ("sup", "pav", "average"):
        found = model.estimate("kl", monotone=method).cumulative_hazard([2, 5, 9])
        np.testing.assert_allclose(
            found.estimate, model.nonparametric(method).cumulative_hazard([2, 5, 9]).estimate
        )


def test_unknown_causes_are_refused_with_their_rows():
    with pytest.raises(bcr.SpecError, match=r"not fully known in row 0\. Use fit"):
        curves(TINY.assign(cause=[9, *TINY.cause[1:]]), "pav", unknown=9)


def test_weights_that_count_subjects_give_the_errors_of_repeated_rows():
    simulation = bcr.simulate.ha_curves(discrete=True, seed=1)
    counted = simulation.model(
        data=simulation.data.value_counts(["time", "cause"]).reset_index(), weights="count"
    )
    rows = simulation.model().nonparametric("naive").cumulative_incidence([7])
    pd.testing.assert_frame_equal(
        counted.nonparametric("naive", kind="model").cumulative_incidence([7]), rows
    )
    with warns(bcr.AssumptionWarning, "weighting_unstated"):
        counted.nonparametric()


def test_intervals_near_zero_stay_in_range_and_in_proportion():
    for seed in range(30):
        table = (
            bcr.simulate.ha_curves(200, seed=seed).model().nonparametric().cumulative_incidence()
        )
        assert table.lower.min() >= 0 and np.all(
            table.upper <= table.estimate + 7 * table.se + 1e-12
        )

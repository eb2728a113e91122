"""The checks around a default fit: a rate's bounds, the cut, the recorded curves, and a
cross-check's reasons.
"""

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr.checks import cut_feedback
from bayescr.checks.model_fit import recorded_curves
from bayescr.results.fit import posterior_of
from bayescr.warning import recording
from tests.helpers import LIMIT, fit, monte_carlo_error, over, warns
from tests.replication import cohorts, outside


def raised_by(action):
    with recording(mute=True) as raised:
        action()
    return " ".join(raised)


def deaths(**cells):
    """Each keyword is a group, with its numbers of prostate and other deaths at times 1 to 2 and 3
    to 4.
    """
    rng = np.random.default_rng(0)
    rows = [
        (group, status, begin + rng.uniform())
        for group, counts in cells.items()
        for (begin, status), count in zip(
            [(t, s) for t in (1, 3) for s in ("prostate", "other")], counts, strict=True
        )
        for _ in range(count)
    ]
    return pd.DataFrame(rows, columns=["g", "status", "t"])


def rate_warning(table, formula, rate=0.1, **options):
    model = bcr.Model(
        formula,
        table,
        outcome=bcr.Outcome("t", "status", censored=None),
        mechanisms=over(rate),
        **options,
    )

    def solve():
        try:
            model.estimate("kl")
        except bcr.ConvergenceError:
            assert rate  # beyond a bound the equations may have no root

    return raised_by(solve)


def test_a_cell_of_prostate_survival_contradicts_the_rate_and_bounds_the_tipping_point():
    model = cohorts.prostate("grade * stage").replace(mechanisms=over(0.079))
    text = raised_by(lambda: fit(model, method="laplace", draws=100))
    assert (
        "'grade=mode, stage=T1ab': it is 0.079, above the bound of 0.067 there, where 63 of the 940"
        in text
    )
    assert (
        "prior decides the hazard ratios of 'prostate: grade[T.poor]'" in text
        and "'other: " not in text
    )
    assert "grade=mode, stage=T1ab" in raised_by(lambda: model.nonparametric(by=["grade", "stage"]))
    assert "could account for all 63" in raised_by(model.replace(mechanisms=over(0.06)).estimate)
    assert not raised_by(model.nonparametric) and not raised_by(
        model.replace(mechanisms=over(0.04)).estimate
    )
    assert bcr.sensitivity(model, [0], seed=1, progress=False)._study.bias_parameters[
        0
    ].bound == pytest.approx(63 / 940)


def test_only_the_coefficients_of_the_group_are_named():
    text = rate_warning(deaths(a=(50, 50, 50, 50), b=(4, 46, 4, 46), c=(40, 50, 40, 50)), "g")
    assert (
        "'g=b'" in text
        and "hazard ratios of 'prostate: g[T.b]', or else" in text
        and "differs by group" in text
    )


def test_strata_and_periods_are_judged_too():
    table = deaths(a=(50, 50, 50, 50), b=(4, 46, 50, 50))
    assert not rate_warning(table, "g")
    text = rate_warning(table, "g", time_varying={"g": [2.5]})
    assert (
        "'g=b, times from 0 to 2.5'" in text
        and "hazard ratios of 'prostate: g[T.b] @ 0-2.5', or else" in text
    )
    assert "'g=b'" in rate_warning(deaths(a=(50, 50, 50, 50), b=(4, 46, 4, 46)), "1", strata="g")
    assert "the group 'times from 0 to" in rate_warning(deaths(a=(5, 295, 150, 150)), "1")


def test_a_band_of_a_continuous_covariate_is_judged_too():
    table = deaths(young=(1, 99, 1, 99), old=(450, 450, 450, 450))
    assert "the group 'age from " in rate_warning(
        table.assign(age=np.arange(len(table)) / 40 + 40), "age", 0.15
    )


def test_a_rate_that_differs_by_group_is_the_cure():
    table = deaths(a=(50, 50, 50, 50), b=(4, 46, 4, 46)).assign(b=lambda d: 1 * (d.g == "b"))
    assert not rate_warning(table, "g", bcr.Logit({"Intercept": -2.2, "b": -2.0}))


def test_the_joint_fit_foresees_the_cut_and_warns_where_it_differs():
    model = bcr.simulate.registry(40_000, curvature=0.05, seed=1).model(
        mechanisms=over(bcr.Validation(8, 148))
    )
    with warns(bcr.PriorWarning, "cut_differs"):
        joint = fit(model, method="laplace", cut=False)
    foreseen = cut_feedback.compare_with_cut(
        posterior_of(joint).density, posterior_of(joint).points
    )
    cut = fit(model, method="laplace", cut=True)
    summary = cut.summary()
    assert np.all(
        np.abs(foreseen.cut_mean[:8] - summary.estimate)
        < LIMIT * np.sqrt(2) * monte_carlo_error(summary)
    )
    assert np.all(np.abs(np.log(foreseen.cut_sd[:8] / summary.se)) < LIMIT / np.sqrt(summary.ess))


def test_the_gap_that_a_fit_reports_is_the_one_that_a_user_would_find():
    model = outside.bathtub(0).model.replace(
        formula="1", mechanisms=[], baseline=bcr.Baseline(intervals=3)
    )
    with warns(bcr.AssumptionWarning, "misfit", outcome="cancer"):
        result = fit(model, method="laplace")
    gap = recorded_curves.worst_discrepancy(
        posterior_of(result).density, posterior_of(result).points, None
    )
    fitted, observed = (
        one.cumulative_incidence([gap.time]).iloc[0] for one in (result, model.nonparametric())
    )
    assert gap.observed == pytest.approx(observed.estimate)
    # It takes 40 draws.
    assert gap.fitted == pytest.approx(fitted.estimate, abs=LIMIT * fitted.se / np.sqrt(40))
    # Its error is Poisson's, and Aalen and Johansen's is binomial.
    assert gap.errors == pytest.approx(
        abs(gap.fitted - gap.observed) / observed.se, rel=observed.estimate
    )


def test_events_that_all_share_one_time_are_not_smeared_in_silence():
    data = pd.DataFrame({"t": [5] * 900 + [10] * 1100, "e": [1] * 900 + [0] * 1100})
    with warns(bcr.AssumptionWarning, "misfit", time=5, observed=pytest.approx(0.45)):
        fit(bcr.Model("1", data, outcome=bcr.Outcome("t", "e")))


def test_a_subtypes_curve_is_checked_too():
    model = outside.markers(0).model.replace(baseline=bcr.Baseline(ratio="constant"))
    text = raised_by(lambda: fit(model, method="laplace"))
    assert "the incidence of 'er=" in text and "Leave out Baseline(ratio='constant')" in text


def coarse_grid():
    return outside.gompertz(0).model.replace(baseline=bcr.Baseline(intervals=5)), {}


def strong_prior():
    priors = bcr.Priors(terms={"prostate: advanced": bcr.Normal(0, 0.1)})
    return bcr.simulate.registry(4000, seed=1).model(priors=priors), {}


def moved_rate():
    return bcr.simulate.registry(150_000, curvature=0.15, seed=1).model(
        mechanisms=over(bcr.Beta(8, 140))
    ), {}


def wrong_ratio():
    return bcr.simulate.ha_regression(6000, gompertz=True, seed=1).model(), {"method": "profile"}


def tied_times():
    simulation = bcr.simulate.registry(20_000, rate=0, seed=1)
    outcome = bcr.Outcome("years", "status", censored="alive", resolution=3)
    data = simulation.data.assign(years=simulation.data.years // 3 * 3)
    return simulation.model(data=data, outcome=outcome, mechanisms=[]), {}


def face_value():
    return bcr.simulate.registry(4000, rate=0.2, seed=1).model(), {"method": "cox"}


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (coarse_grid, "the stated Baseline"),
        (strong_prior, "the prior of the hazard ratios"),
        (moved_rate, "the cohort's updating of the bias parameters"),
        (wrong_ratio, "the estimator's model for the ratio"),
        (tied_times, "the many tied times"),
        (face_value, "that 'cox' leaves out"),
    ],
)
def test_a_crosscheck_that_disagrees_names_the_reason(make, reason):
    model, how = make()
    with recording(mute=True):
        check = fit(model, method="laplace", cut=False).crosscheck(**how)
    assert not check.agrees.all() and f"The reason is {reason}" in check.attrs["note"], check.attrs[
        "note"
    ]

"""Curves with `at`, time lost, and comparisons of groups."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import bayescr as bcr
from bayescr.warning import recording
from tests.designs import ANALYSES, OVER, PERSON, WITHOUT_CURVES, cohort
from tests.estimands.test_curve_errors import FIXED, jackknife
from tests.helpers import LIMIT, fit, over, quick, warns
from tests.real_data import mgus2, rotterdam

REFERENCE = Path(__file__).parents[1] / "reference"
TEXT = dict.fromkeys(["outcome", "group", "reference"], str)
OUTCOME = bcr.Outcome("time", "cause")
# As in reference/ate.R: the data, the column that breaks ties, formula, strata and groups.
IN_R = {
    "rotterdam": (rotterdam, "pid", "size + age + nodes + hormon", None, "size"),
    "rotterdam, interaction": (rotterdam, "pid", "hormon * age + nodes", "meno", "hormon"),
    "mgus2": (mgus2, "id", "sex + age + mspike", None, "sex"),
    "mgus2, by stratum": (mgus2, "id", "age + mspike", "sex", "sex"),
}


def beside_r(name, tied, solve):
    """Ours, with riskRegression's as `estimate_r` and `se_r`."""
    load, number, formula, strata, by = IN_R[name]
    data = load() if tied else load().assign(time=lambda d: d.time + d[number] / 1e4)
    result = solve(bcr.Model(formula, data, outcome=OUTCOME, strata=strata))
    theirs = pd.read_csv(REFERENCE / "ate.csv", dtype=TEXT | {"time": float})
    theirs = theirs[(theirs.name == name) & (theirs.tied == tied)]
    times, levels = theirs.time.unique(), list(theirs.group.unique())
    theirs = theirs[theirs.reference.fillna(levels[0]) == levels[0]]
    ours = [result.cumulative_incidence(times, at={by: levels}).assign(measure="each")] + [
        result.compare(times, {by: levels}, measure=measure).assign(measure=measure)
        for measure in ("difference", "ratio")
    ]
    keys = ["measure", "outcome", "time", "group"]
    theirs = theirs.assign(group=f"{by}=" + theirs.group)
    both = pd.concat(ours).merge(theirs, on=keys, suffixes=("", "_r"))
    assert len(both) == len(theirs) >= 16
    return both


@pytest.mark.parametrize("name", IN_R)
def test_an_estimates_risks_differences_and_ratios_are_those_of_riskregression(name):
    tied, untied = (beside_r(name, tied, bcr.Model.estimate) for tied in (True, False))
    for both in (tied, untied):
        np.testing.assert_allclose(both.estimate, both.estimate_r, rtol=1e-6)
    # R differentiates exp(-H) in place of the product-limit.
    np.testing.assert_allclose(untied.se, untied.se_r, rtol=0.01)


@pytest.mark.parametrize("name", ["rotterdam", "mgus2"])
def test_a_posteriors_are_near_them(name):
    both = beside_r(name, False, lambda model: fit(model, method="metropolis"))
    # A smooth baseline may differ from Breslow's steps, though by less than their own error.
    assert np.all((both.estimate - both.estimate_r).abs() < both.se_r)
    assert (both.se / both.se_r).between(0.8, 1.2).all()


@pytest.mark.parametrize("name", ["rotterdam", "mgus2"])
def test_time_lost_is_survivals_restricted_mean(name):
    load, *_, by = IN_R[name]
    theirs = pd.read_csv(REFERENCE / "rmean.csv", dtype=TEXT).query("name == @name")
    model, end = bcr.Model("1", load(), outcome=OUTCOME, strata=by), theirs.time.unique()
    for ours in (model.nonparametric(by=by).time_lost(end), model.estimate().time_lost(end, at=by)):
        ours = ours.set_index(["group", "outcome"]).loc[
            zip(f"{by}=" + theirs.group, theirs.outcome, strict=True)
        ]
        np.testing.assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], rtol=1e-6)


@pytest.mark.parametrize(
    "name", [name for name, (_, method, _) in ANALYSES.items() if method not in WITHOUT_CURVES]
)
def test_an_estimators_errors_are_the_derivatives_in_the_weights(name):
    arguments, method, options = ANALYSES[name]
    if "center" in options:  # that origin is no function of the weights
        arguments = arguments | {"formula": "x"}
    at = {"x": [0, 1], "arm": [0, 1]} if "center" in options else {"seen": [0, 1], "arm": [1, 0]}

    def values(**design):
        model = bcr.Model(**arguments, **design, baseline=bcr.Baseline(cuts=[1.01, 3.01]))
        estimate = model.estimate(method, **options | FIXED.get(name, {}))
        return pd.concat(
            [
                estimate.time_lost([1.5, 4]),
                estimate.compare([4], at),
                estimate.compare([4], at, estimand="time_lost", measure="ratio"),
                estimate.compare([4], "arm", newdata=PERSON, start=0.5),
            ]
        )

    np.testing.assert_allclose(*jackknife(values), rtol=2e-4)


def test_nonparametric_groups_that_share_clusters_are_compared_by_their_influence():
    def values(**design):
        curves = bcr.Model(**ANALYSES["kl"][0], **design).nonparametric("naive", by=["arm", "seen"])
        return pd.concat(
            [
                curves.time_lost([1.5, 4], start=0.5),
                curves.compare([4], estimand="cumulative_hazard"),
                curves.compare([4], {"arm": [1, 0], "seen": 1}, measure="ratio"),
                curves.compare([4], estimand="time_lost"),
            ]
        )

    np.testing.assert_allclose(*jackknife(values), rtol=1e-5)


@pytest.mark.parametrize("estimand", ["incidence", "time_lost"])
def test_the_groups_share_an_uncertain_rate(simulation, estimand):
    def compared(rate):
        model = simulation.model(mechanisms=over(rate))
        tables = [
            result.compare([10], "advanced", estimand=estimand)
            for result in (model.nonparametric("naive", by="advanced"), model.estimate())
        ]
        return pd.concat(tables)

    slope = (compared(0.0501).estimate - compared(0.0499).estimate) / 0.0002
    expected = compared(0.05).se ** 2 + slope**2 * 0.05 * 0.95 / 20
    np.testing.assert_allclose(compared(bcr.Validation(1, 20)).se ** 2, expected, rtol=1e-4)


@cache
def solved(side, last_entry=np.inf):
    """With a spline, an interaction, an effect that changes, strata, late entry and counts."""
    with recording(mute=True):
        model = bcr.Model(
            "cr(x, df=3) + seen + seen:x",
            cohort(5, 400).assign(entry=lambda d: d.entry.clip(upper=last_entry)),
            outcome=bcr.Outcome("time", "cause", censored="alive", entry="entry"),
            mechanisms=[OVER],
            strata="arm",
            weights="count",
            weighting="counts",
            time_varying={"seen": [2.01]},
        )
        return fit(model, method="laplace", draws=100) if side == "fit" else model.estimate(side)


@pytest.mark.parametrize("side", ["fit", "kl", "mle"])
@pytest.mark.parametrize("curve", ["cumulative_incidence", "time_lost", "cumulative_hazard"])
def test_at_is_the_weighted_mean_of_everybodys_own_curve(side, curve):
    method, data = getattr(solved(side, 1), curve), cohort(5, 400).query("time > 1")
    table = method([2, 5], at={"seen": [1, 0], "arm": 1}, start=1)
    assert list(table.group.unique()) == ["seen=1, arm=1", "seen=0, arm=1"]
    each = method([2, 5], data, at={"seen": [1, 0], "arm": 1}, start=1)
    by_row = each.estimate.to_numpy().reshape(2, len(data), 4)
    mean = np.average(by_row, axis=1, weights=data["count"]).ravel()
    np.testing.assert_allclose(table.estimate, mean, rtol=1e-6)
    alone = method([2, 5], data.head(1).assign(seen=0, arm=1), start=1)
    np.testing.assert_allclose(alone.estimate, by_row[1, 0], rtol=1e-6)


@pytest.mark.parametrize("side", ["fit", "mle"])
@pytest.mark.parametrize("newdata", [None, {"x": 2.0, "seen": 1, "arm": 0}])
def test_time_lost_is_the_area_under_a_continuous_incidence(side, newdata):
    times = np.linspace(0.5, 5, 451)
    curves = solved(side).cumulative_incidence(times, newdata, start=0.5)
    areas = integrate.simpson(curves.estimate.to_numpy().reshape(2, -1), x=times)
    lost = solved(side).time_lost([5], newdata, start=0.5)
    np.testing.assert_allclose(lost.estimate, areas, rtol=1e-4)


@quick(20)
@given(st.integers(0, 2**16))
def test_with_no_censoring_time_lost_is_a_plain_mean_and_groups_are_independent(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"time": rng.integers(1, 7, 60), "cause": np.arange(60) % 2 + 1, "arm": np.arange(60) // 30}
    )
    lost = (np.maximum(4.5 - data.time, 0) * (data.cause == 1)).groupby(data.arm)
    expected = lost.mean().diff()[1], np.sqrt((lost.var(ddof=0) / 30).sum())
    with recording(mute=True):
        model = bcr.Model(
            "1", data, outcome=bcr.Outcome("time", "cause", censored=None), strata="arm"
        )
        for result in (model.nonparametric(by="arm"), model.estimate()):
            found = result.compare([4.5], "arm", estimand="time_lost").iloc[0]
            np.testing.assert_allclose([found.estimate, found.se], expected, atol=1e-6)


def test_the_draws_are_those_behind_the_tables(posterior):
    at = {"advanced": [0, 1]}
    draws = posterior.curve_draws([5, 10], at=at)
    assert draws.dims == ("sample", "group", "outcome", "time")
    table = posterior.cumulative_incidence([5, 10], at=at)
    np.testing.assert_allclose(draws.quantile(0.025, "sample").values.ravel(), table.lower)
    first, second = draws.sel(group="advanced=0"), draws.sel(group="advanced=1")
    difference = posterior.compare([5, 10], at)
    assert list(difference) == ["outcome", "time", "group", "reference", *table.columns[2:6]]
    np.testing.assert_allclose((second - first).std("sample", ddof=1).values.ravel(), difference.se)
    ratio = posterior.compare([5, 10], at, measure="ratio")
    np.testing.assert_allclose(
        np.log(second / first).mean("sample").values.ravel(), np.log(ratio.estimate)
    )

    rows = pd.DataFrame({"advanced": [0, 1], "high_grade": 0, "treated": 0, "age": 70}, ["a", "b"])
    hazard = posterior.curve_draws(10, rows, estimand="cumulative_hazard", outcomes="prostate")
    beta = posterior.idata.posterior["beta"].sel(
        coefficient="prostate: advanced", chain=hazard.chain, draw=hazard.draw
    )
    np.testing.assert_allclose(np.log(hazard.sel(row="b") / hazard.sel(row="a")).squeeze(), beta)


@pytest.mark.parametrize("size", [300, 4000])
def test_a_posteriors_average_has_the_variance_of_the_covariates_too(size):
    """Age nearly decides who dies, so who was sampled is much of the error."""
    rng = np.random.default_rng(size)
    data = pd.DataFrame({"age": rng.normal(size=size), "arm": rng.integers(0, 2, size)})
    time = rng.exponential(np.exp(-2.5 * data.age))
    data = data.assign(time=np.minimum(time, 2), died=1 * (time < 2))
    result = fit(
        bcr.Model("age + arm", data, outcome=bcr.Outcome("time", "died")), method="laplace"
    )
    own = result.curve_draws([1], data.assign(arm=1)).squeeze()
    given_covariates = float(own.mean("row").var())
    of_covariates = float(own.mean("sample").var()) / size
    assert of_covariates > given_covariates
    found = result.cumulative_incidence([1], at={"arm": 1}).se[0] ** 2
    # A variance from n draws has a relative error of sqrt(2 / n).
    assert abs(found / (given_covariates + of_covariates) - 1) < LIMIT * np.sqrt(2 / 1000)


def test_a_misclassified_covariate_is_given_its_true_value():
    arguments, *_ = ANALYSES["mle"]
    data = cohort(6).assign(entry=0)
    with recording(mute=True):
        model = bcr.Model(data=data, **arguments)
        for result in (model.estimate("mle"), fit(model, method="laplace", draws=100)):
            mean = (
                result.cumulative_incidence([4], data.assign(seen=1))
                .groupby("outcome")
                .estimate.mean()
            )
            np.testing.assert_allclose(
                result.cumulative_incidence([4], at={"seen": 1}).estimate, mean, rtol=1e-6
            )
            # With another covariate set, the unknown class is still averaged over.
            ends = result.cumulative_incidence(
                [4], at={"x": 0, "seen": [0, 1]}, outcomes="a"
            ).estimate
            assert ends[0] < result.cumulative_incidence([4], at={"x": 0}).estimate[0] < ends[1]


def test_groups_that_cannot_be_made_are_refused(posterior, model):
    for at, message in [
        ({"advnced": [0, 1]}, "Did you mean 'advanced'"),
        ("age", "Say which values of 'age'"),
        ({"age": [60, 60.0]}, "given twice"),
        ({"age": "old"}, "must be a finite number"),
        ({"advanced": 1}, "two or more groups"),
        ({}, "at must name a column"),
    ]:
        with pytest.raises(bcr.SpecError, match=message):
            posterior.compare([5], at)
    with pytest.raises(bcr.SpecError, match="no groups to compare"):
        model.nonparametric().compare([5])
    with warns(bcr.DataWarning, "extrapolation"):
        posterior.compare([5], {"age": [70, 7]})
    assert (
        posterior.compare([0, 5], "treated", measure="ratio").estimate.isna().tolist()
        == [True, False] * 2
    )

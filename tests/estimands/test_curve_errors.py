"""An estimator's curves: the product-limit, and errors from each subject's influence."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.estimands.wald import estimated_curves
from bayescr.warning import recording
from tests.designs import ANALYSES, PERSON, WITHOUT_CURVES, cohort
from tests.helpers import quick
from tests.real_data import flchain, mgus2

FIXED = {"dewanji": {"ratio_cuts": [2.01]}, "transformed_km": {"tau": 4}}


def jackknife(values):
    """Errors from the numerical derivative in the weights of each of 6 clusters, beside those that
    are reported.
    """
    data = cohort(3).assign(group=lambda d: d.centre % 6)

    def at(step):
        with recording(mute=True):
            weighted = data.assign(weight=data.weight * np.exp(step[data.group]))
            return values(data=weighted, weights="weight", weighting="sampling", cluster="group")

    slopes = [(at(step).estimate - at(-step).estimate) / 2e-4 for step in 1e-4 * np.eye(6)]
    return np.linalg.norm(slopes, axis=0), at(np.zeros(6)).se


def every_curve(result, *newdata):
    curves = result.cumulative_incidence, result.cumulative_hazard
    return [
        curve([1.5, 4], *newdata, start=start)
        for curve in curves
        for start in (None, 0.5)[: 1 + bool(newdata)]
    ]


@pytest.mark.parametrize(
    "name", [name for name, (_, method, _) in ANALYSES.items() if method not in WITHOUT_CURVES]
)
def test_the_influence_on_an_estimators_curves_is_the_derivative_in_the_weights(name):
    arguments, method, options = ANALYSES[name]
    options = options | FIXED.get(name, {})
    # That origin is no function of the weights; with time-varying terms there are no curves.
    if "center" in options:
        arguments = arguments | {"formula": "x"}

    def values(**design):
        estimate = bcr.Model(
            **arguments, **design, baseline=bcr.Baseline(cuts=[1.01, 3.01])
        ).estimate(method, **options)
        return pd.concat([*every_curve(estimate), *every_curve(estimate, PERSON | {"arm": 1})])

    np.testing.assert_allclose(*jackknife(values), rtol=2e-4)


def test_the_influence_on_nonparametric_curves_is_the_derivative_in_the_weights():
    def values(**design):
        curves = bcr.Model(**ANALYSES["kl"][0], **design).nonparametric("naive", by="arm")
        return pd.concat(
            [
                *every_curve(curves),
                curves.cumulative_incidence([4], start=0.5),
                curves.net_survival([4]),
            ]
        )

    np.testing.assert_allclose(*jackknife(values), rtol=1e-5)


@pytest.mark.parametrize("name", ["transformed_km", "transformed_km, validated"])
def test_the_influence_on_transformed_curves_is_the_derivative_in_the_weights(name):
    arguments, method, _ = ANALYSES[name]
    found = jackknife(
        lambda **design: bcr.Model(**arguments, **design).estimate(method, tau=4).summary()
    )
    np.testing.assert_allclose(*found, rtol=1e-4)


@pytest.mark.parametrize("name", ["hybrid", "weibull"])
def test_a_cluster_of_copies_is_worth_one_subject(name):
    arguments, method, _ = ANALYSES[name]
    data = cohort(2).assign(id=range(500))
    once, thrice = (
        bcr.Model(data=pd.concat([data] * k), **arguments, cluster="id").estimate(method)
        for k in (1, 3)
    )
    np.testing.assert_allclose(once.summary().se, thrice.summary().se, rtol=0.01)


@pytest.mark.filterwarnings("ignore:The curve rests on very few")
def test_a_value_does_not_depend_on_the_other_times_asked_for():
    data = mgus2().assign(exit=lambda d: d.age + d.time / 12)
    estimate = bcr.Model(
        "male + mspike", data, outcome=bcr.Outcome("exit", "cause", entry="age")
    ).estimate()
    alone, among = (
        estimate.cumulative_incidence(times).query("time == 50")
        for times in ([50], [90, 40, 50, 49.9])
    )
    np.testing.assert_allclose(alone[["estimate", "se"]], among[["estimate", "se"]], rtol=1e-9)


def test_binning_the_event_times_of_a_large_cohort_barely_shows(monkeypatch):
    outcome = bcr.Outcome("futime", "status", censored="alive")
    estimate = bcr.Model(
        "age + log(kappa)", flchain().query("futime > 0").iloc[::2], outcome=outcome
    ).estimate()
    exact = estimate.cumulative_incidence([400, 4000])
    monkeypatch.setattr(estimated_curves, "_WORK", 1e4)
    binned = estimate.cumulative_incidence([400, 4000])
    # The order of the causes within a bin is lost, which moves its events by at most half its
    # hazard.
    hazard = estimate.cumulative_hazard([4000]).estimate.sum()
    np.testing.assert_allclose(binned.estimate, exact.estimate, rtol=hazard / 200 / 2)
    np.testing.assert_allclose(binned.se, exact.se, rtol=0.02)


@quick(20)
@given(st.integers(0, 2**16), st.sampled_from(["breslow", "efron"]), st.booleans())
def test_with_no_covariates_incidence_is_aalen_johansens_however_heavy_the_ties(seed, ties, late):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"time": rng.integers(1, 5, 40), "cause": np.r_[1, 2, 0, rng.integers(0, 3, 37)]}
    )
    data = data.assign(
        entry=(data.time - 1) * rng.integers(0, 2, 40) * late,
        cause=data.cause.mask(data.time == 4, 1),
    )
    with recording(mute=True):
        model = bcr.Model(
            "1",
            data,
            outcome=bcr.Outcome(
                "time", "cause", entry="entry", causes={"a": 1, "b": 2}, censored=0
            ),
        )
        ours, theirs = (
            one.cumulative_incidence([1, 2.5, 4])
            for one in (model.estimate(ties=ties), model.nonparametric())
        )
    np.testing.assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], atol=1e-7)


@pytest.mark.parametrize("name", ["cox", "kl", "profile", "mle"])
def test_incidence_is_a_probability_for_any_profile(name):
    arguments, method, options = ANALYSES[name]
    data = cohort(4).assign(time=lambda d: np.ceil(d.time))
    yearly = replace(arguments["outcome"], entry=None)
    with recording(mute=True):
        estimate = bcr.Model(data=data, **arguments | {"outcome": yearly}).estimate(
            method, **options
        )
    table = estimate.cumulative_incidence(
        [1, 3, 8], {"x": [-2000, -8, 0, 4, 8, 2000], "seen": 1, "arm": 0}
    )
    values = table[["lower", "estimate", "upper"]].to_numpy()
    assert (
        values.min() >= 0
        and values.max() <= 1
        and np.all(np.diff(values) >= 0)
        and np.isfinite(table.se).all()
    )
    assert table.groupby(["row", "time"]).estimate.sum().max() < 1 + 1e-9

"""Sampling weights, clusters and matched sets on the estimators' side."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from tests.helpers import warns
from tests.real_data import mgus2, nwtco

R_VALUES = (
    pd.read_csv(Path(__file__).parents[1] / "reference" / "designs.csv")
    .set_index(["design", "what"])
    .sort_index()
)
TIMES = [60, 120, 240]
SAMPLING = {"weights": "weight", "weighting": "sampling"}
DESIGNS = {
    "weights": SAMPLING,
    "clusters": {"cluster": "centre"},
    "both": SAMPLING | {"cluster": "centre"},
    "entry": SAMPLING
    | {"cluster": "centre", "outcome": bcr.Outcome("time", "cause", entry="entry")},
}


def model(formula="age + male", **changes):
    data = mgus2().assign(centre=lambda d: d.age // 2 * 100 + d.id % 2, triple=lambda d: d.id // 3)
    return bcr.Model(formula, **{"data": data, "outcome": bcr.Outcome("time", "cause")} | changes)


def pairs(exposed_first, exposed_second):
    first = np.r_[np.ones(exposed_first), np.zeros(exposed_second)]
    table = {"pair": np.repeat(range(first.size), 2), "t": np.tile([1.0, 2.0], first.size)}
    data = pd.DataFrame(
        table | {"e": np.tile([1, 0], first.size), "x": np.c_[first, 1 - first].ravel()}
    )
    return bcr.Model("x", data, outcome=bcr.Outcome("t", "e"), strata="pair")


def assert_is_rs(table, design, what):
    np.testing.assert_allclose(table[["estimate", "se"]], R_VALUES.loc[design, what], atol=1e-8)


@pytest.mark.parametrize("design", DESIGNS)
def test_coefficients_curves_and_errors_are_those_of_rs_survival(design):
    assert_is_rs(model(**DESIGNS[design]).estimate().summary(), design, "coefficients")
    plain = model("1", **DESIGNS[design])
    for result in (plain.estimate(), plain.nonparametric()):
        assert_is_rs(result.cumulative_hazard(TIMES), design, "hazard")
        assert_is_rs(result.cumulative_incidence(TIMES), design, "incidence")


def test_rs_survey_differs_only_by_its_small_sample_factor():
    both = model(**DESIGNS["both"])
    clusters = both._data.centre.nunique()
    table = both.estimate().summary().assign(se=lambda d: d.se * np.sqrt(clusters / (clusters - 1)))
    np.testing.assert_allclose(
        table[["estimate", "se"]], R_VALUES.loc["survey", "coefficients"], atol=1e-6
    )


@pytest.mark.parametrize("cluster", [None, "id", "triple"])
def test_small_strata_are_clusters_as_in_r(cluster):
    estimate = model(strata="triple", cluster=cluster).estimate()
    assert_is_rs(estimate.summary(), "matched", "coefficients")
    assert (
        "no more than 3 subjects each, so the errors treat each of them as a cluster"
        in " ".join(estimate.notes)
    )


def test_many_pairs_give_mcnemars_answer():
    row = pairs(1200, 800).estimate().summary().iloc[0]
    assert (row.estimate, row.se) == pytest.approx((np.log(1.5), np.sqrt(1 / 1200 + 1 / 800)))


@pytest.mark.filterwarnings("ignore:.age. differs between the strata")
def test_the_curves_of_matched_sets_are_population_averaged():
    matched = model(strata="triple").estimate()
    pooled = model(cluster="triple").estimate()
    for newdata in (None, {"age": 70, "male": 1}):
        table = matched.cumulative_incidence(TIMES, newdata)
        np.testing.assert_allclose(
            table[["estimate", "se"]],
            pooled.cumulative_incidence(TIMES, newdata)[["estimate", "se"]],
        )
        assert "population-averaged" in table.attrs["note"]
    with warns(bcr.AssumptionWarning, "nested_case_control"):
        pairs(50, 50).estimate().cumulative_incidence([1])
    by_age = (
        mgus2()
        .sort_values("age")
        .assign(triple=np.arange(len(mgus2())) // 3, age=lambda d: d.age + d.id % 3)
    )
    with warns(
        bcr.AssumptionWarning, "unbalanced_strata", match="'age'.* differs between the strata"
    ):
        model(data=by_age, strata="triple").estimate().cumulative_incidence(
            [60], {"age": 70, "male": 1}
        )
    own = pairs(50, 50).estimate().cumulative_incidence([1], {"x": 0, "pair": 3}).iloc[0]
    # One death in two; the binomial error is 0.354.
    assert own.estimate == pytest.approx(0.5) and own.se > 0.35


@pytest.mark.parametrize(
    "analysis", [bcr.Model.fit, bcr.Model.pymc, lambda one: one.estimate("mle")]
)
def test_what_needs_a_baseline_in_each_set_says_why_it_cannot(analysis):
    with pytest.raises(
        bcr.SpecError, match=r"baseline hazard in each stratum.*Use estimate\(\).*cluster='pair'"
    ):
        analysis(pairs(60, 40))


def test_matched_sets_share_a_ratio_of_baselines_when_causes_are_unknown():
    data = mgus2().assign(
        triple=lambda d: d.id // 3, cause=lambda d: d.cause.mask((d.id % 7 == 0) & (d.cause > 0), 9)
    )
    unknown = model(data=data, outcome=bcr.Outcome("time", "cause", unknown=9), strata="triple")
    estimate = unknown.replace(mechanisms=[bcr.Misattribution(2, 1, 0.01)]).estimate(ratio="log")
    assert estimate.method == "profile" and "the same in all strata" in " ".join(estimate.notes)
    assert unknown.estimate("complete_case").cumulative_incidence([60]).se.min() > 0


def test_clusters_that_cut_across_the_sets_are_kept_with_a_warning():
    with warns(bcr.AssumptionWarning, "strata_across_clusters"):
        assert model(strata="triple", cluster="centre").estimate().summary().se.min() > 0


def test_too_few_clusters_and_bad_ones_are_named():
    with warns(bcr.AssumptionWarning, "few_clusters", clusters=2):
        model(cluster="sex")
    with warns(bcr.AssumptionWarning, "few_clusters_in_curve", clusters=1):
        model(cluster="centre").nonparametric(by="age")
    with warns(bcr.AssumptionWarning, "few_clusters_in_level", term="I(age == 70)", clusters=2):
        model("I(age == 70)", cluster="centre")
    with pytest.raises(bcr.DataError, match="Everybody is in one cluster"):
        model(data=mgus2().assign(centre=1), cluster="centre")
    rows = pd.DataFrame(
        {
            "id": [1, 1, 2],
            "from": [0, 1, 0],
            "to": [1, 2, 3],
            "e": [0, 1, 1],
            "ward": ["a", "b", "b"],
        }
    )
    with pytest.raises(bcr.DataError, match="'ward' changes within a subject in row 1"):
        bcr.Model("1", rows, outcome=bcr.Outcome("to", "e", entry="from", id="id"), cluster="ward")


def test_validation_that_goes_with_the_outcome_is_left_to_the_likelihood():
    whole = nwtco()
    sample = whole[whole["in.subcohort"] | (whole.rel == 1)].assign(
        w=lambda d: np.where(d.rel == 1, 1, 4028 / 668)
    )
    outcome = bcr.Outcome("edrel", "rel")
    misread = bcr.Misclassified("instit", truth="central")
    case_cohort = bcr.Model(
        "instit", sample, outcome=outcome, mechanisms=[misread], weights="w", weighting="sampling"
    )
    estimate = case_cohort.estimate()
    known = bcr.Model("histol", whole, outcome=outcome).estimate()
    assert estimate.method == "mle"
    assert (
        abs(estimate.summary().estimate[0] - known.summary().estimate[0])
        < 2 * estimate.summary().se[0]
    )
    with warns(bcr.AssumptionWarning, "validation_by_outcome"):
        case_cohort.estimate("hybrid")

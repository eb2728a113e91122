"""Counts are repeated rows, and sampling weights have no scale."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.cohort.screening import assumptions
from bayescr.mechanisms.misattribution import rate_bounds
from bayescr.mechanisms.misattribution.bound_mechanism import stated_rates_of
from bayescr.posterior.density import Density
from bayescr.warning import recording
from tests.designs import ANALYSES, OVER, WITHOUT_CURVES, cohort
from tests.helpers import LIMIT, fit, monte_carlo_error, quick, warns

SEEDS = st.integers(0, 2**16)


def both(seed, arguments, **more):
    data = cohort(seed).assign(pair=lambda d: np.minimum(d.index // 2, 150))
    repeated = data.loc[data.index.repeat(data["count"])]
    arguments = arguments | more
    return bcr.Model(data=data, **arguments, weights="count", weighting="counts"), bcr.Model(
        data=repeated, **arguments
    )


def assert_same(first, second):
    pd.testing.assert_frame_equal(pd.DataFrame(first), pd.DataFrame(second), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", ANALYSES)
@quick(2)
@given(SEEDS, st.sampled_from([None, "centre"]))
def test_counts_give_every_estimate_curve_and_sentence_of_repeated_rows(name, seed, cluster):
    arguments, method, options = ANALYSES[name]
    with recording(mute=True):
        models = both(seed, arguments, cluster=cluster)
        counted, repeated = (model.estimate(method, **options) for model in models)
        assert_same(counted.summary(), repeated.summary())
        assert (counted.notes, counted.warnings, repr(models[0])) == (
            repeated.notes,
            repeated.warnings,
            repr(models[1]),
        )
        if method not in WITHOUT_CURVES:
            for curve in (bcr.Estimate.cumulative_incidence, bcr.Estimate.cumulative_hazard):
                assert_same(*(curve(one, [1, 4], start=0.5) for one in (counted, repeated)))
        if method == "hybrid":
            assert_same(*(model.nondifferential() for model in models))


def test_a_hazard_that_the_search_takes_to_zero_comes_back_if_the_likelihood_rises_with_it():
    """From these rows, but not from their counts, the first search overshoots one hazard."""
    with recording(mute=True):
        assert_same(*(model.estimate("mle").summary() for model in both(104, ANALYSES["mle"][0])))


@quick(6)
@given(
    SEEDS,
    st.sampled_from(["naive", "pav", "constrained"]),
    st.sampled_from([{}, {"cluster": "centre"}, {"strata": "pair"}]),
)
def test_counts_give_the_nonparametric_curves_of_repeated_rows(seed, method, design):
    with recording(mute=True):
        results = [
            model.nonparametric(method, by="arm")
            for model in both(seed, ANALYSES["kl"][0], **design)
        ]
        for curve in (bcr.Curves.cumulative_incidence, bcr.Curves.net_survival):
            assert_same(*(curve(one) for one in results))
    assert results[0].warnings == results[1].warnings


@pytest.mark.parametrize("name", ["efron", "kl", "two_stage", "nmar", "mle", "hybrid"])
@quick(2)
@given(SEEDS)
def test_counts_give_the_checks_and_the_log_density_of_repeated_rows(name, seed):
    def findings(model):
        made = model._cohort
        density = Density(model._cohort)
        tests = [
            assumptions.missingness_p(made),
            assumptions.ratio_p(made, causes=True, complete_too=True),
        ]
        tests += [
            assumptions.additive_p(made)[0],
            assumptions.tied_share(made, made.follow_up.cases),
        ]
        found = [
            bound
            for error in stated_rates_of(made)
            for bound in rate_bounds.rate_bounds(made, error)
        ]
        tests += sorted(bound.value for bound in found)
        origin, sd = density.parameters.start()
        z = np.random.default_rng(seed).normal(0, 0.05, origin.size)
        return np.r_[
            tests,
            made.structure.edges,
            *density.log_posterior(exact=True).derivatives(origin + sd * z, second=False)[:2],
        ]

    with recording(mute=True):
        np.testing.assert_allclose(
            *map(findings, both(seed, ANALYSES[name][0])), rtol=1e-6, atol=1e-6
        )


def test_counts_give_the_posterior_and_the_report_of_repeated_rows(simulation, tmp_path):
    data = simulation.data.head(1500).assign(count=np.arange(1500) % 3 + 1)
    counted = fit(simulation.model(data=data, weights="count", weighting="counts"))
    repeated = fit(simulation.model(data=data.loc[data.index.repeat(data["count"])]))
    gaps = counted.summary().estimate - repeated.summary().estimate
    assert np.all(np.abs(gaps) < LIMIT * np.sqrt(2) * monte_carlo_error(counted.summary()))
    assert_same(*(one.crosscheck()[["method", "estimate", "se"]] for one in (counted, repeated)))
    assert counted.log_likelihood(8).log_likelihood.sizes["subject"] == 3000
    counted.report(tmp_path / "report.html")
    assert re.search(
        r"3,000 subjects, with", (tmp_path / "report.html").read_text(encoding="utf-8")
    )


@pytest.mark.parametrize("name", ["kl", "dewanji", "mle", "hybrid"])
def test_the_scale_of_sampling_weights_changes_nothing(name):
    arguments, method, options = ANALYSES[name]
    with recording(mute=True):
        small, large = (
            bcr.Model(
                data=cohort(1).assign(weight=lambda d, s=s: d.weight * s),
                **arguments,
                weights="weight",
                weighting="sampling",
            ).estimate(method, **options)
            for s in (1e-3, 3e4)
        )
    assert_same(small.summary(), large.summary())
    assert small.warnings == large.warnings


@pytest.mark.parametrize(
    "design", [{"weights": "weight", "weighting": "sampling"}, {"cluster": "centre"}]
)
def test_the_tests_of_assumptions_keep_their_level_under_the_design(design):
    def rejects(seed):
        rng = np.random.default_rng(seed)
        data = cohort(seed).assign(weight=rng.lognormal(0, 0.8, 500))
        # Both go with the centre, but not with each other.
        by_centre = rng.normal(size=(2, 60))[:, data.centre]
        data["x"] = data.x / 3 + by_centre[0] if "cluster" in design else data.x
        gap = rng.normal(size=500) + ("cluster" in design) * 2 * by_centre[1] > 0.7
        data["hidden"] = np.where(gap & (data.died == 1), "?", data.cause)
        return (
            assumptions.missingness_p(
                bcr.Model(data=data, **ANALYSES["dewanji"][0], **design)._cohort
            )
            < 0.1
        )

    assert abs(np.mean([rejects(seed) for seed in range(300)]) - 0.1) < LIMIT * np.sqrt(0.09 / 300)


@pytest.mark.parametrize("column", ["count", "weight"])
def test_weights_of_no_stated_meaning_work_as_before_and_ask(column):
    model = bcr.Model(
        "x",
        cohort(1),
        outcome=bcr.Outcome("time", "cause", censored="alive"),
        mechanisms=[OVER],
        weights=column,
    )
    for analysis in (
        bcr.Model.estimate,
        bcr.Model.nonparametric,
        lambda one: fit(one, method="laplace"),
    ):
        with recording(mute=True):
            assert any(
                (each.code, each.values) == ("weighting_unstated", {"column": column})
                for each in analysis(model).warnings
            )
    with warns(bcr.AssumptionWarning, "weighting_unstated"):
        assert_same(
            model.estimate().summary(), model.replace(weighting="sampling").estimate().summary()
        )


def test_bad_counts_are_refused_and_a_count_of_zero_is_nobody():
    def model(**columns):
        outcome = bcr.Outcome("time", "died", entry="entry", id="id")
        table = {
            "id": [1, 1, 2, 3],
            "entry": [0, 1, 0, 0],
            "time": [1, 2, 3, 4],
            "died": [0, 1, 1, 0],
        }
        return bcr.Model(
            "1", pd.DataFrame(table | columns), outcome=outcome, weights="n", weighting="counts"
        )

    with pytest.raises(bcr.DataError, match=r"not whole in row 2.*weighting='sampling'"):
        model(n=[1, 1, 2.5, 1])
    with pytest.raises(bcr.DataError, match="changes within a subject in row 1"):
        model(n=[1, 2, 1, 1])
    with warns(bcr.DataWarning, "rows_dropped", count=1):
        assert repr(model(n=[2, 2, 0, 5])).startswith("7 subjects in 9 rows, with 2 events")
    with pytest.raises(bcr.SpecError, match="Name their column"):
        bcr.Model("x", cohort(1), outcome=bcr.Outcome("time", "died"), weighting="counts")

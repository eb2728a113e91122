"""Unknown causes and missing traits, on both sides."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import bayescr as bcr
from tests.helpers import LIMIT, assert_recovers, errors_in_se, fit, warns


@pytest.fixture(scope="module")
def tumours():
    return bcr.simulate.chatterjee(seed=1)


@pytest.fixture(scope="module")
def posterior(tumours):
    return fit(tumours.model())


def with_traits(**options):
    return bcr.Outcome("time", "case", traits=bcr.Traits(["er", "pr"], **options))


def test_with_nothing_missing_two_stage_is_cox_on_duplicated_data():
    simulation = bcr.simulate.chatterjee(1500, missing=0, seed=1)
    data = simulation.data.assign(time=lambda d: d.time.round())
    long = pd.concat(
        data.assign(
            k=2 * a + b, event=(data.er == a + 1) & (data.pr == b + 1), xa=a * data.x, xb=b * data.x
        )
        for a in (0, 1)
        for b in (0, 1)
    )
    cox = PHReg(long.time, long[["x", "xa", "xb"]], long.event, strata=long.k)
    result = cox.fit(tol=1e-12)
    residuals = np.zeros((len(data), 3))
    # Score residuals by the textbook formula, summed within subjects.
    for _, part in long.groupby("k"):
        x = part[["x", "xa", "xb"]].to_numpy()
        at_risk = part.time.to_numpy() >= part.time[part.event].to_numpy()[:, None]
        shares = at_risk * np.exp(x @ result.params)
        shares /= shares.sum(axis=1, keepdims=True)
        residuals[part.event] += x[part.event] - shares @ x
        residuals -= shares.sum(axis=0)[:, None] * x - shares.T @ shares @ x
    robust = result.cov_params() @ residuals.T @ residuals @ result.cov_params()
    estimate = simulation.model(data=data).estimate("two_stage")
    np.testing.assert_allclose(estimate.summary().estimate, result.params, atol=1e-7)
    np.testing.assert_allclose(estimate.covariance(), robust, atol=1e-8)


def test_the_posterior_and_the_estimators_recover_chatterjees_design(tumours, posterior):
    assert_recovers(posterior, tumours)
    for method in ("two_stage", "dewanji", "mle"):
        assert_recovers(tumours.model().estimate(method), tumours)
    check = posterior.crosscheck()
    assert (
        set(check.method) == {"two_stage"}
        and check.agrees.all()
        and "centred" in check.attrs["note"]
    )


def test_scores_and_subtypes_with_no_cases():
    simulation = bcr.simulate.chatterjee_64(2500, seed=1)
    assert len(simulation.data.dropna().drop_duplicates(["a", "b", "c"])) < 64
    assert_recovers(simulation.model().estimate(), simulation)
    assert_recovers(fit(simulation.model(), method="laplace"), simulation)


def test_under_the_or_rule_two_stage_is_biased_and_says_so_and_the_posterior_is_not():
    """The large-sample bias of the last contrast is -0.036, about four standard errors at this
    size.
    """
    simulation = bcr.simulate.chatterjee(1_500_000, missing=0.78, rule="or", seed=1)
    model = simulation.model()
    with warns(bcr.AssumptionWarning, "missingness_by_covariates"):
        biased = model.estimate("two_stage").summary().iloc[2]
    assert abs(biased.estimate - (0.25 - 0.036)) < LIMIT * biased.se and biased.upper < 0.25
    result = fit(model, method="laplace", draws=250, chains=2)
    assert_recovers(result, simulation)
    assert result.summary().lower[2] < 0.25 < result.summary().upper[2]


def test_the_automatic_choice_avoids_two_stage_when_missingness_depends_on_covariates():
    assert (
        bcr.simulate.chatterjee(missing=0.78, rule="or", seed=1).model().estimate().method
        == "dewanji"
    )


def test_two_stage_depends_on_the_origin_only_when_told_not_to_centre(tumours):
    shifted = tumours.model(data=tumours.data.assign(x=tumours.data.x + 5))
    usual = tumours.model().estimate("two_stage")
    centred = shifted.estimate("two_stage")
    raw = shifted.estimate("two_stage", center=False)
    np.testing.assert_allclose(centred.summary().estimate, usual.summary().estimate, atol=1e-9)
    assert (
        np.abs(raw.summary().estimate - usual.summary().estimate).max() > 1e-3
        and "not centred" in raw.notes[0]
    )
    curves = [one.cumulative_incidence([70], {"x": 5}, outcomes="1") for one in (centred, raw)]
    assert curves[1].estimate[0] == pytest.approx(curves[0].estimate[0], abs=curves[0].se[0])


def test_complete_case_deletes_or_censors(tumours):
    data, model = tumours.data, tumours.model()
    incomplete = (data.case == 1) & (data.er.isna() | data.pr.isna())
    for how, table in {
        "delete": data[~incomplete],
        "censor": data.assign(case=data.case * ~incomplete),
    }.items():
        pd.testing.assert_frame_equal(
            model.estimate("complete_case", incomplete=how).summary(),
            tumours.model(data=table).estimate("two_stage").summary(),
            atol=1e-8,
        )


def test_a_saturated_second_stage_gives_each_subtype_its_own_cox_fit():
    simulation = bcr.simulate.chatterjee(missing=0, seed=2)
    data = simulation.data
    estimate = simulation.model(
        outcome=with_traits(effects="saturated", reference={"er": 2})
    ).estimate()
    assert estimate.summary().outcome.tolist() == ["reference", "er=1", "pr=2", "er=1:pr=2"]
    own = data.assign(case=1 * ((data.er == 1) & (data.pr == 2)))
    alone = bcr.Model("x", own, outcome=bcr.Outcome("time", "case")).estimate().summary()
    np.testing.assert_allclose(
        estimate.hazard_ratios({"er": 1, "pr": 2})[["estimate", "se"]],
        alone[["estimate", "se"]],
        atol=1e-8,
    )


def test_effects_are_chosen_per_term(tumours):
    data = tumours.data.assign(z=np.arange(len(tumours.data)) % 2)
    table = (
        tumours.model(data=data, formula="x + z", outcome=with_traits(effects={"z": "none"}))
        .estimate()
        .summary()
    )
    assert (table.outcome + " " + table.term).tolist() == [
        "reference x",
        "reference z",
        "er=2 x",
        "pr=2 x",
    ]


def test_heterogeneity_on_both_sides(tumours, posterior):
    estimate = tumours.model().estimate()
    wald = estimate.heterogeneity()
    bayes = posterior.heterogeneity()
    summary = estimate.summary()
    assert wald[["term", "trait", "df"]].to_numpy().tolist() == [
        ["x", "er", 1],
        ["x", "pr", 1],
        ["x", "all", 2],
        ["all", "all", 2],
    ]
    np.testing.assert_allclose(wald.p[:2], summary.p[1:])
    contrasts = summary.estimate[1:].to_numpy()
    assert wald.statistic[3] == pytest.approx(
        contrasts @ np.linalg.inv(estimate.covariance().iloc[1:, 1:]) @ contrasts
    )
    assert bayes.prob_positive[1] == np.mean(posterior.idata.posterior["beta"].values[..., 2] > 0)


def test_margins_add_up_and_every_incomplete_case_gets_probabilities(tumours, posterior):
    data = tumours.data
    for result in (posterior, tumours.model().estimate()):
        subtypes = result.cumulative_incidence([70])
        margin = result.cumulative_incidence([70], outcomes=[{"pr": 2}, "pr=1", "1"])
        np.testing.assert_allclose(
            margin.estimate,
            [subtypes.estimate[1::2].sum(), subtypes.estimate[::2].sum(), subtypes.estimate.sum()],
        )
        chance = result.cause_probabilities("pr=2")["pr=2"]
        hidden = data.pr[chance.index].isna()
        np.testing.assert_allclose(chance[~hidden], data.pr.dropna() - 1, atol=1e-12)
        assert abs(
            chance[hidden].sum() - (data.true_pr[chance.index][hidden] - 1).sum()
        ) < LIMIT * np.sqrt(2 * chance[hidden].sum())
        ratios = result.hazard_ratios().estimate
        assert min(ratios[1::2]) <= result.hazard_ratios("pr=2").estimate[0] <= max(ratios[1::2])


def test_shrinkage_pulls_higher_order_contrasts_in(tumours):
    small = tumours.model(
        data=tumours.data.head(4000),
        outcome=with_traits(effects="pairwise"),
        baseline=bcr.Baseline(ratio="constant", ratio_effects="additive"),
    )
    free = fit(small, target_accept=0.99).summary().iloc[3]
    shrunk = (
        fit(small.replace(priors=bcr.Priors(shrink=True)), target_accept=0.99).summary().iloc[3]
    )
    assert shrunk.se < 0.7 * free.se and abs(shrunk.estimate) < abs(free.estimate)


@pytest.mark.parametrize("ratio", ["adaptive", "log", "piecewise", "free"])
def test_a_ratio_that_varies_follows_baselines_that_are_not_proportional(ratio):
    simulation = bcr.simulate.chatterjee(30_000, proportional=False, seed=1)
    result = fit(simulation.model(baseline=bcr.Baseline(ratio=ratio, ratio_effects="saturated")))
    assert_recovers(result, simulation)
    curve = result.cumulative_hazard([55], {"x": 0}, outcomes={"er": 2, "pr": 2})
    assert abs(curve.estimate[0] - (0.0026 * 55) ** 2.692) < LIMIT * curve.se[0]


def test_a_constant_ratio_that_the_cases_contradict_is_reported():
    model = bcr.simulate.chatterjee(proportional=False, seed=1).model(
        baseline=bcr.Baseline(ratio_effects="saturated")
    )
    with warns(
        bcr.AssumptionWarning,
        "mix_changes_with_time",
        match=r"changes with time.*Baseline\(ratio='log'\)",
    ):
        fit(
            model.replace(baseline=bcr.Baseline(ratio="constant", ratio_effects="saturated")),
            method="laplace",
        )
    for wrong in (model, bcr.simulate.nevo(seed=1).model()):
        with warns(
            bcr.AssumptionWarning,
            "mix_changes_with_time",
            match="changes with time.*ratio='log' or 'piecewise'",
        ):
            wrong.estimate()


def test_nevos_design_with_an_auxiliary_variable():
    simulation = bcr.simulate.nevo(seed=1)
    model = simulation.model()
    result = fit(model)
    assert_recovers(result, simulation)
    assert_recovers(model.estimate("auxiliary", ratio="log"), simulation)
    assert errors_in_se(model.estimate("complete_case"), simulation)["2: x"] > 2
    assert set(result.crosscheck().method) == {"auxiliary"} and result.crosscheck().agrees.all()


def test_nevos_design_missing_not_at_random():
    simulation = bcr.simulate.nevo(30_000, odds_ratios=(1, 5), seed=1)
    model = simulation.model(mechanisms=[bcr.Missingness("x + I(time * (time > 50))")])
    result = fit(model)
    assert_recovers(result, simulation)
    assert_recovers(model.estimate("nmar", ratio="log"), simulation)
    assert abs(result.rates().estimate[0] - np.log(5)) < LIMIT * result.rates().se[0]
    assert (
        set(result.crosscheck(ratio="log").method) == {"nmar"}
        and result.crosscheck(ratio="log").agrees.all()
    )


def test_a_shift_fixed_at_zero_is_missing_at_random():
    model = bcr.simulate.nevo(3000, seed=1).model(mechanisms=[bcr.Missingness("x", cause_effect=0)])
    pd.testing.assert_frame_equal(
        model.estimate("nmar", ratio="log").summary(),
        model.estimate("dewanji", ratio="log").summary(),
        atol=1e-8,
    )


def test_a_fitted_missingness_model_cures_goetghebeur_ryan():
    simulation = bcr.simulate.nevo(200_000, odds_ratios=(1, 1), seed=1)
    model = simulation.model(mechanisms=[])
    assert_recovers(
        model.estimate("goetghebeur_ryan", ratio="log", missingness="x + I(time * (time > 50))"),
        simulation,
    )
    with warns(bcr.AssumptionWarning, "missingness_by_covariates"):
        model.estimate("goetghebeur_ryan", ratio="log")


def test_an_unidentified_shift_is_detected():
    rng, n = np.random.default_rng(0), 3000
    x = rng.integers(0, 2, n)
    data = pd.DataFrame(
        {
            "x": x,
            "time": rng.exponential(np.exp(-0.5 * x)),
            "cause": rng.choice(["a", "b", "unknown"], n),
        }
    )
    model = bcr.Model(
        "x",
        data,
        outcome=bcr.Outcome("time", "cause", censored=None, unknown="unknown"),
        mechanisms=[bcr.Missingness()],
    )
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(model, draws=100, chains=2)
    assert any(getattr(one.message, "code", "") == "shift_unidentified" for one in caught)
    with (
        warns(bcr.AssumptionWarning, "shift_unidentified"),
        pytest.raises(bcr.ConvergenceError, match="not identified"),
    ):
        model.replace(common=["x"]).estimate("nmar")


def test_a_continuous_auxiliary_variable_sharpens_the_estimates():
    simulation = bcr.simulate.nevo(observed=(0.3, 0.3), seed=1)
    data = simulation.data.assign(
        size=lambda d: np.random.default_rng(0).normal(3 * d.true_cause + d.x)
    )
    model = simulation.model(data=data, mechanisms=[bcr.Auxiliary("size", "x")])
    estimate = model.estimate(ratio="log")
    assert_recovers(estimate, simulation)
    assert estimate.summary().se[0] < 0.85 * model.estimate("dewanji", ratio="log").summary().se[0]


def test_an_assay_that_misreads_a_marker_is_corrected():
    simulation = bcr.simulate.chatterjee(300_000, missing=0.2, seed=1)
    data = simulation.data
    data = data.assign(
        pr=data.pr.mask(
            (data.pr == 1) & (np.random.default_rng(0).uniform(size=len(data)) < 0.15), 2
        )
    )
    model = simulation.model(data=data, mechanisms=[bcr.Misattribution(1, 2, 0.15, trait="pr")])
    assert_recovers(model.estimate("profile"), simulation)
    assert (
        errors_in_se(model.replace(mechanisms=[]).estimate("dewanji"), simulation)["pr=2: x"]
        < -LIMIT
    )


def test_printing_tabulates_the_patterns(tumours):
    cases = tumours.data.query("case == 1")
    assert f"er, pr {(cases.er.isna() & cases.pr.isna()).sum()}" in " ".join(
        repr(tumours.model()).split()
    )

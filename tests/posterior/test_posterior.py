"""The posterior under misattribution: what it recovers, what it is indifferent to, and when it
warns.
"""

import warnings

import numpy as np
import pytest
import xarray as xr

import bayescr as bcr
from tests.helpers import LIMIT, assert_recovers, errors_in_se, fit, monte_carlo_error, over, warns
from tests.real_data import flchain


def test_a_default_fit_mixes_recovers_the_truth_and_agrees_with_kl(posterior, simulation):
    summary = posterior.summary()
    check = posterior.crosscheck()
    assert list(summary) == [
        "outcome",
        "term",
        "estimate",
        "se",
        "lower",
        "upper",
        "hr",
        "hr_lower",
        "hr_upper",
        "ess",
        "r_hat",
    ]
    assert list(check) == [
        "outcome",
        "term",
        "method",
        "posterior",
        "posterior_sd",
        "estimate",
        "se",
        "z",
        "agrees",
    ]
    assert posterior.diagnostics().ok.all() and isinstance(posterior.idata, xr.DataTree)
    assert_recovers(posterior, simulation)
    assert "Kullback-Leibler estimator ('kl'): they agree on all 8" in " ".join(repr(check).split())


def test_the_crosscheck_says_when_the_two_disagree(simulation):
    check = fit(simulation.model(mechanisms=over(0.3))).crosscheck("cox")
    assert not check.agrees.all() and "they disagree on" in check.attrs["note"]


def test_rates_show_the_prior_beside_the_posterior(posterior):
    rates = posterior.rates()
    assert list(rates) == ["name", "prior_mean", "prior_sd", "estimate", "se", "lower", "upper"]
    assert rates.prior_mean[0] == pytest.approx(8.5 / 149)
    assert rates.prior_sd[0] == pytest.approx(np.sqrt(8.5 * 140.5 / 149**2 / 150))


def test_curves_follow_the_closed_form_of_the_design(posterior, simulation):
    data = simulation.data
    x = data[["advanced", "high_grade", "treated", "age"]].to_numpy() - [0, 0, 0, 67]
    hazards = np.exp(x @ simulation.truth["true"].to_numpy().reshape(2, 4).T) * [0.05, 0.015]
    total = hazards.sum(axis=1, keepdims=True)
    incidence = posterior.cumulative_incidence([10])
    assert np.all(
        np.abs(incidence.estimate - (hazards / total * -np.expm1(-10 * total)).mean(axis=0))
        < LIMIT * incidence.se
    )
    hazard = posterior.cumulative_hazard([10], data.head(1))
    assert np.all(np.abs(hazard.estimate - 10 * hazards[0]) < LIMIT * hazard.se)


def test_cause_probabilities_add_up_to_the_true_count(posterior, simulation):
    chances = posterior.cause_probabilities()
    data = simulation.data
    assert chances.index.equals(data.index[data.status != "alive"])
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    assert chances.prostate[data.status == "other"].max() == 0
    rate = posterior.rates().iloc[0]
    wrong = chances.other[data.status == "prostate"].sum() / chances.other.sum()
    assert wrong == pytest.approx(rate.estimate, abs=rate.se)


def test_the_same_seed_gives_the_same_draws(posterior, simulation):
    again = fit(simulation.model(mechanisms=over(bcr.Validation(8, 148))))
    xr.testing.assert_equal(again.idata.posterior, posterior.idata.posterior)


def test_units_and_origins_change_no_hazard_ratio(simulation):
    formula, data = "age * treated + I(age**2)", simulation.data
    usual = fit(simulation.model(formula=formula)).summary()
    changed = fit(
        simulation.model(
            formula=formula, data=data.assign(years=data.years * 365.25, age=(data.age + 2000) * 12)
        )
    ).summary()
    scale = changed.term.map({"age:treated": 12, "I(age ** 2)": 144})
    assert scale.count() == 4
    gap = (changed.estimate * scale - usual.estimate) / monte_carlo_error(usual) / np.sqrt(2)
    assert gap.abs().max() < LIMIT


def test_on_the_design_of_table_3_1_the_posterior_recovers_the_truth_and_cox_does_not():
    simulation = bcr.simulate.ha_regression(6000, beta=-2, gompertz=True, seed=1)
    assert_recovers(fit(simulation.model()), simulation)
    assert errors_in_se(simulation.model().estimate("cox"), simulation).abs().min() > LIMIT


def test_a_fine_grid_gives_the_cumulative_hazard_of_a_coarse_one():
    """With independent priors on each interval, 60 of them give 0.33 for a truth of 0.216."""
    replicates, found = 12, {5: [], 60: []}
    for seed in range(replicates):
        for intervals, values in found.items():
            model = bcr.simulate.ha_curves(500, rate=0.3, seed=seed).model(
                baseline=bcr.Baseline(intervals=intervals)
            )
            with warnings.catch_warnings(action="ignore", category=bcr.ConvergenceWarning):
                values.append(
                    fit(model, draws=250, chains=2, tune=200)
                    .cumulative_hazard([4.32], outcomes="1")
                    .estimate[0]
                )
    error = np.std(found[5], ddof=1) / np.sqrt(replicates)
    assert abs(np.mean(found[60]) - np.mean(found[5])) < error
    assert abs(np.mean(found[60]) - 0.216) < LIMIT * error


def test_flchain_fits_cleanly():
    outcome = bcr.Outcome("futime", "status", censored="alive", resolution=1)
    mechanisms = [bcr.Misattribution("other", "cancer", bcr.Between(0.01, 0.05))]
    result = fit(
        bcr.Model(
            "age + sex + log(kappa + lambda)", flchain(), outcome=outcome, mechanisms=mechanisms
        )
    )
    assert result.diagnostics().ok.all() and result.crosscheck().agrees.all()


@pytest.mark.parametrize(
    ("rate", "words"), [(0.6, "it is 0.6, above"), (bcr.Beta(4, 6), "of its prior lies above")]
)
def test_a_rate_that_the_data_contradict_is_reported_with_its_bound(simulation, rate, words):
    deaths = simulation.data.query("status != 'alive'")
    words += f" the bound of {np.mean(deaths.status == 'prostate'):.3g}"
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = fit(simulation.model(mechanisms=over(rate)), draws=100, chains=2)
    assert any(one.category is bcr.PriorWarning and words in str(one.message) for one in caught), [
        str(c.message) for c in caught
    ]
    assert any(words in text for text in result.warnings)


def test_poor_sampling_warns_with_the_cure(simulation):
    with pytest.warns(bcr.ConvergenceWarning) as caught:
        result = fit(simulation.model(), method="nuts", draws=20, tune=10, target_accept=0.05)
    text = " ".join(str(one.message) for one in caught)
    assert all(
        words in text
        for words in (
            "divergences is",
            "Raise target_accept",
            "r_hat is",
            "ess_bulk is",
            "Raise draws",
        )
    )
    assert not result.diagnostics().ok.any()


def test_a_stated_prior_is_used_as_it_stands(simulation):
    priors = bcr.Priors(terms={"prostate: age": bcr.Normal(0.05, 1e-4)})
    summary = fit(simulation.model(priors=priors)).summary().set_index(["outcome", "term"])
    assert summary.estimate["prostate", "age"] == pytest.approx(0.05, abs=3e-4)


def test_laplace_agrees_with_nuts(posterior, simulation):
    nuts = posterior.summary()
    laplace = fit(simulation.model(mechanisms=over(bcr.Validation(8, 148))), method="laplace")
    error = np.hypot(monte_carlo_error(nuts), monte_carlo_error(laplace.summary()))
    assert np.all(np.abs(laplace.summary().estimate - nuts.estimate) < LIMIT * error)
    assert "k_hat" in laplace.diagnostics().check.tolist()


def test_pareto_smoothing_sees_a_heavy_tail():
    from bayescr.samplers.psis import pareto_smooth

    # The weights are Pareto with shape 1.
    log_weights = np.random.default_rng(0).exponential(size=20_000)
    weights, k_hat = pareto_smooth(log_weights)
    assert k_hat == pytest.approx(1, abs=LIMIT * 2 / np.sqrt(3 * np.sqrt(20_000)))
    assert weights[log_weights.argmax()] == weights.max()


def test_laplace_warns_when_it_is_not_to_be_trusted():
    model = bcr.simulate.ha_curves(60, rate=0.25, seed=1).model(
        baseline=bcr.Baseline(intervals=30, roughness=20)
    )
    with pytest.warns(bcr.ConvergenceWarning) as caught:
        fit(model, method="laplace")
    assert (caught[0].message.code, caught[0].message.remedy) == ("k_hat", ("method", "nuts"))


def test_under_a_cut_the_rate_keeps_its_prior_and_both_samplers_agree(simulation):
    from scipy import stats

    model = simulation.model(data=simulation.data.head(1500), mechanisms=over(bcr.Beta(8, 140)))
    nuts = fit(model, cut=True)
    laplace = fit(model, cut=True, method="laplace")
    # 100 evenly spaced quantiles are within 1/200 of the distribution
    for result in (nuts, laplace):
        assert (
            stats.kstest(
                result.idata.posterior["rate"].values.ravel(), stats.beta(8, 140).cdf
            ).statistic
            < 0.0051
        )
    error = np.hypot(monte_carlo_error(nuts.summary()), monte_carlo_error(laplace.summary()))
    assert np.all(np.abs(laplace.summary().estimate - nuts.summary().estimate) < LIMIT * error)


def test_with_a_small_misfit_the_joint_fit_warns_and_the_cut_covers_the_truth():
    simulation = bcr.simulate.registry(300_000, curvature=0.12, seed=1)
    model = simulation.model(mechanisms=over(bcr.Beta(8, 140)))
    with warns(bcr.PriorWarning, "rate_updated", name="other -> prostate"):
        joint = fit(model, cut=False)
    binary = simulation.truth.query("outcome == 'prostate' and term != 'age'")
    cut = binary.merge(fit(model).summary())
    assert np.all((cut.lower < cut["true"]) & (cut["true"] < cut.upper))
    assert errors_in_se(joint, simulation)["prostate: advanced"] > LIMIT

"""Model checks, and the sources of a posterior's uncertainty."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.duration.survfunc import CumIncidenceRight

import bayescr as bcr
from tests.helpers import LIMIT, fit, over, warns
from tests.replication.posterior import fading


def test_the_variance_share_and_the_narrowing_match_refits(model):
    cut = {"cut": True, "method": "laplace"}
    today = fit(model.replace(mechanisms=over(bcr.Beta(4, 36))), **cut)
    shares = today.variance_shares([10]).set_index(["outcome", "term"])
    assert (
        shares.bias_share["prostate", "cumulative incidence at 10"]
        > 0.5
        > 0.05
        > shares.bias_share["other", "treated"]
    )
    for column, rate in {"width_x4": bcr.Beta(16, 144), "width_known": 0.1}.items():
        before = today.summary()
        after = fit(model.replace(mechanisms=over(rate)), **cut).summary()
        # Of the log of a ratio of two s.d.s.
        error = np.sqrt(1 / (2 * before.ess) + 1 / (2 * after.ess))
        assert np.all(
            np.abs(np.log(after.se / before.se / shares[column].to_numpy()[:8])) < LIMIT * error
        )


def test_power_scaling_finds_a_prior_that_fights_the_data(model, posterior):
    assert (posterior.prior_sensitivity().coefficients_prior < 0.05).all()
    fought = fit(model.replace(priors=bcr.Priors(terms={"prostate: advanced": bcr.Normal(0, 0.1)})))
    row = fought.prior_sensitivity().set_index(["outcome", "term"]).loc["prostate", "advanced"]
    assert row.coefficients_prior > 0.05 and "coefficients prior" in row.diagnosis


def test_the_predictive_check_follows_the_recorded_causes_and_not_the_true(posterior, simulation):
    data = simulation.data
    reference = CumIncidenceRight(
        data.years, data.status.map({"alive": 0, "other": 1, "prostate": 2})
    )
    table = posterior.predictive_check(reference.times[[300, 1000, 2000]])
    np.testing.assert_allclose(
        table.observed, np.array(reference.cinc)[:, [300, 1000, 2000]].ravel()
    )
    assert np.all(np.abs(table.observed - table.estimate) < LIMIT * table.se)
    assert np.all(
        posterior.cumulative_incidence(table.time[:3], outcomes="prostate").estimate
        < table.estimate[3:].to_numpy()
    )


def test_the_predictive_check_sees_a_baseline_that_cannot_bend():
    simulation = bcr.simulate.ha_regression(15_000, gompertz=True, beta=0, seed=1)
    with warns(bcr.AssumptionWarning, "misfit"):
        table = fit(
            simulation.model(baseline=bcr.Baseline(intervals=1)), method="laplace"
        ).predictive_check([0.3])
    assert np.max(np.abs(table.observed - table.estimate) / table.se) > LIMIT


def test_the_prior_predictive_is_wide_and_holds_the_data(model):
    table = model.prior_predictive([10])
    assert np.all(
        (table.lower < 0.05)
        & (table.upper > 0.8)
        & (table.lower < table.observed)
        & (table.observed < table.upper)
    )


def test_the_check_of_proportional_hazards_names_a_cure_that_works(posterior):
    assert "No hazard ratio differs" in posterior.proportional_hazards().attrs["note"]
    simulation, changes = fading(1)
    check = fit(simulation.model(**changes), method="laplace").proportional_hazards()
    assert (
        "'prostate: advanced' differs" in check.attrs["note"]
        and "time_varying={'advanced': [" in check.attrs["note"]
    )
    cured = (
        fit(simulation.model(**changes, time_varying={"advanced": [5]}), method="laplace")
        .summary()
        .query("outcome == 'prostate'")
    )
    assert np.all(np.abs(cured.estimate[:2] - [1.2, 0]) < LIMIT * cured.se[:2])


def test_a_subjects_log_likelihood_is_the_exponential_models():
    simulation = bcr.simulate.ha_curves(300, seed=1)
    result = fit(simulation.model(baseline=bcr.Baseline(intervals=1)))
    tree = result.log_likelihood(400)
    data = simulation.data
    first, second = np.exp(tree.posterior["log_baseline"].values[0, 0].ravel())
    shares = np.array([1, first + 0.3 * second, 0.7 * second])[data.cause]
    expected = np.log(shares) + stats.expon.logsf(data.time, scale=1 / (first + second))
    np.testing.assert_allclose(tree.log_likelihood["subjects"][0, 0], expected)
    assert result.loo(400).p == pytest.approx(2, abs=LIMIT * 2 * np.sqrt(2 / 400))  # two parameters

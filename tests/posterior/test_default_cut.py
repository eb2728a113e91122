"""The default posterior: what it holds, what it estimates, and what the record tells it."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayescr as bcr
from bayescr.parameters.record_bounds import RecordedShare
from bayescr.posterior.density import Density
from bayescr.spec.sampling import Sampling
from bayescr.warning import recording
from tests import real_data
from tests.helpers import LIMIT, fit, over, quick
from tests.replication import injected

GRID = (np.arange(200_000) + 0.5) / 200_000
LEVELS = np.array([0.025, 0.5, 0.975])


def of_counts(counts, *mechanisms, formula="1", **design):
    data = pd.DataFrame({"cause": np.repeat(list(counts), list(counts.values()))})
    data = data.assign(time=np.linspace(1, 9, len(data)), x=1 * (data.index % 10 == 0), w=50.0)
    outcome = bcr.Outcome("time", "cause", censored="alive")
    with recording(mute=True):
        return bcr.Model(formula, data, outcome=outcome, mechanisms=mechanisms, **design)


def held_draws(model):
    """(draws, bias parameters) on the scale of theta, as a cut holds them."""
    return Density(model._cohort).believed(within_record=True)[:, 1:]


def weighed_cdf(prior, recorded, total, rates):
    """By quadrature, the share of the weighed prior that lies below each of `rates`."""
    log_density = prior.logpdf(GRID) + stats.binom.logcdf(recorded, total + 1, GRID)
    return np.interp(rates, GRID, special.softmax(log_density).cumsum())


def test_the_default_has_the_joints_layout_and_answers_every_call(model, posterior):
    with recording(mute=True):
        joint = fit(model, cut=False)
    assert posterior.cut and not joint.cut
    for name, group in joint.idata.children.items():
        for variable, values in group.data_vars.items():
            assert posterior.idata[name][variable].sizes == values.sizes
    for call in ("rates", "prior_sensitivity", "variance_shares", "diagnostics", "summary"):
        assert getattr(posterior, call)().columns.equals(getattr(joint, call)().columns)
    assert np.isfinite(posterior.loo(200).elpd)
    ends = posterior.rates()[["lower", "upper"]].to_numpy()[0]
    held = posterior.idata.sample_stats.attrs["cut_values"]
    assert np.abs(stats.beta.cdf(ends, 8.5, 140.5) - [0.025, 0.975]).max() < 1 / held


def test_with_no_uncertain_rate_it_is_no_cut(simulation):
    assert not fit(simulation.model(mechanisms=over(0.05))).cut


def test_a_real_misfit_cannot_rewrite_a_stated_accuracy():
    """On rotterdam the effect of ER fades, which the joint takes for misclassification."""
    cohort, _, truth = injected.clean("rotterdam")
    model, _ = injected.corrupted(cohort, "Covariate", np.random.default_rng(0))
    with recording(mute=True):
        result = fit(model)
    row = result.summary().query("outcome == 'cancer' and term == 'exposed'").iloc[0]
    assert row.lower < truth["cancer: exposed"] < row.upper
    np.testing.assert_allclose(result.rates().estimate, 0.9, atol=0.001)


def test_what_the_cohort_measures_is_estimated_beside_a_rate_that_is_held(simulation, tmp_path):
    data, rng = simulation.data, np.random.default_rng(0)
    data = data.assign(
        seen=data.advanced.where(rng.uniform(size=len(data)) < 0.9, 1 - data.advanced),
        checked=data.advanced.where(data.index < 300),
    )
    validated = bcr.Misclassified("seen", truth="checked")
    alone = simulation.model(data=data, formula="seen", mechanisms=[validated])
    both = alone.replace(mechanisms=[validated, *over(bcr.Beta(8, 140))])
    with recording(mute=True):
        estimated, default, all_held = fit(alone), fit(both), fit(both, cut=True)
    assert not estimated.cut and default.cut and default.diagnostics().ok.all()

    def is_held(result):
        rates, group = result.idata.posterior["rate"], result.idata.sample_stats["cut_group"]
        return (np.ptp(rates.values[group.values == 0], axis=0) == 0).tolist()

    assert is_held(default) == [True, False, False] and is_held(all_held) == [True] * 3

    default.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(default) and loaded._inference.cut is None
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        document = json.loads(tree["bayescr"]["json"].values.tobytes())
    assert Sampling(**document["sampling"]).cut is True  # which is all that 0.6.0 reads


def test_a_flat_prior_ends_at_the_recorded_share_and_the_fit_passes():
    table = real_data.mgus2()
    flat = bcr.Misattribution(2, 1, bcr.Beta(1, 1))
    model = bcr.Model("age + sex", table, outcome=bcr.Outcome("time", "cause"), mechanisms=[flat])
    with pytest.warns(bcr.PriorWarning):
        result = fit(model)
    recorded, total, row = (table.cause == 1).sum(), (table.cause > 0).sum(), result.rates().iloc[0]
    below = weighed_cdf(stats.uniform(), recorded, total, [row.lower, row.upper])
    held = result.idata.sample_stats.attrs["cut_values"]
    assert np.abs(below - [0.025, 0.975]).max() < 1 / held and row.prior_mean == 0.5
    # Under a flat prior, the share that is allowed is the mean of the recorded share.
    allowed = float(result.idata.constant_data["rate_prior_allowed"][0])
    assert allowed == pytest.approx((recorded + 1) / (total + 2), abs=0.001)
    assert f"{allowed:.0%}" in result.rates().attrs["note"]
    assert result.method == "metropolis" and result.diagnostics().ok.all()
    at_kept_rate = model.replace(mechanisms=[bcr.Misattribution(2, 1, row.estimate)])
    with recording(mute=True):
        estimate, check = at_kept_rate.estimate().summary(), result.crosscheck()
    assert np.all(np.abs(check.estimate - estimate.estimate) < estimate.se / held**0.5)


@quick(20)
@given(st.floats(0.5, 60), st.floats(60, 300), st.integers(1, 150), st.integers(100, 600))
def test_the_weighed_prior_is_that_of_quadrature(a, b, recorded, others):
    error = bcr.Misattribution("b", "a", bcr.Beta(a, b))
    rates = special.expit(held_draws(of_counts({"a": recorded, "b": others, "alive": 9}, error)))
    below = weighed_cdf(stats.beta(a, b), recorded, recorded + others, np.quantile(rates, LEVELS))
    np.testing.assert_allclose(below, LEVELS, atol=0.01)


def test_a_prior_that_lies_wholly_beyond_the_record_comes_back_to_the_bound():
    error = bcr.Misattribution("b", "a", bcr.Beta(500, 500))
    rates = special.expit(held_draws(of_counts({"a": 10_000, "b": 90_000, "alive": 9}, error)))
    below = weighed_cdf(stats.beta(500, 500), 10_000, 100_000, np.quantile(rates, LEVELS))
    np.testing.assert_allclose(below, LEVELS, atol=0.01)


def test_the_chance_stays_finite_where_it_underflows():
    share, rates = RecordedShare(1000, 10_000), np.array([0.05, 0.1, 0.15, 0.5, 0.9])
    expected = [special.logsumexp(stats.binom.logpmf(range(1001), 10_001, r)) for r in rates]
    np.testing.assert_allclose(share.log_chance(rates), expected, rtol=1e-4, atol=1e-9)


def test_a_false_positive_rate_cannot_exceed_the_recorded_prevalence():
    error = bcr.Misclassified("x", sensitivity=0.9, specificity=bcr.Beta(17, 3))
    model = of_counts({"a": 500, "alive": 500}, error, formula="x")
    false_positive = np.quantile(special.expit(-held_draws(model)[:, 0]), LEVELS)
    below = weighed_cdf(stats.beta(3, 17), 100, 1000, false_positive)
    np.testing.assert_allclose(below, LEVELS, atol=0.01)


def test_sampling_weights_add_no_certainty_to_the_bound():
    counts, error = {"a": 20, "b": 180, "alive": 9}, bcr.Misattribution("b", "a", bcr.Beta(2, 8))
    sampled = of_counts(counts, error, weights="w", weighting="sampling")
    np.testing.assert_allclose(held_draws(sampled), held_draws(of_counts(counts, error)))


def test_a_rate_that_varies_is_bounded_on_average_as_rejection_sampling_finds():
    stated = bcr.Logit({"Intercept": bcr.Normal(-2, 1), "x": bcr.Normal(0, 1)})
    model = of_counts({"a": 200, "b": 1800, "alive": 9}, bcr.Misattribution("b", "a", stated))
    rng = np.random.default_rng(0)
    tried = rng.normal([-2, 0], 1, (200_000, 2))
    wrong = 1620 * np.exp(tried[:, 0]) + 180 * np.exp(tried.sum(axis=1))
    kept = tried[wrong / (wrong + 1800) < rng.beta(201, 1801, len(tried))]
    held = held_draws(model)
    error = kept.std(axis=0) / np.sqrt(len(held))
    assert np.all(np.abs(held.mean(axis=0) - kept.mean(axis=0)) < LIMIT * error)
    assert np.all(np.abs(held.std(axis=0) - kept.std(axis=0)) < LIMIT * error)


def test_errors_from_a_third_cause_do_not_rule_out_a_true_rate():
    """Of 1,000 true b, 200 are recorded as a, which has 100 of its own. 2,000 c are recorded b."""
    main, inflow = bcr.Misattribution("b", "a", bcr.Beta(20, 80)), bcr.Misattribution("c", "b", 0.2)
    model = of_counts({"a": 300, "b": 2800, "c": 8000, "alive": 9}, main, inflow)
    rates = np.quantile(special.expit(held_draws(model)[:, 0]), LEVELS)
    below = weighed_cdf(stats.beta(20, 80), 300, 1100, rates)
    np.testing.assert_allclose(below, LEVELS, atol=0.01)


def test_a_slope_stays_uncertain_beside_a_fixed_intercept():
    stated = bcr.Logit({"Intercept": -2.5, "x": bcr.Normal(0.5, 1.0)})
    model = of_counts({"a": 200, "b": 1800, "alive": 9}, bcr.Misattribution("b", "a", stated))
    slope = np.linspace(-5, 6, 4001)
    wrong = np.exp(-2.5) * (1620 + 180 * np.exp(slope))
    weights = stats.norm.pdf(slope, 0.5) * stats.beta.sf(wrong / (wrong + 1800), 201, 1801)
    with recording(mute=True):
        result = fit(model)
    row, held = result.rates().iloc[1], result.idata.sample_stats.attrs["cut_values"]
    below = np.interp([row.lower, row.upper], slope, weights.cumsum() / weights.sum())
    assert np.abs(below - [0.025, 0.975]).max() < 1 / held


def test_a_cut_of_very_few_draws_still_has_a_prior_sensitivity(model):
    with recording(mute=True):
        assert fit(model, draws=10).prior_sensitivity().bias_prior.notna().all()

"""Misclassified covariates, alone and with the other mechanisms."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayescr as bcr
from tests.helpers import LIMIT, assert_recovers, errors_in_se, fit, warns
from tests.real_data import nwtco

COUNTS = np.array([[575, 24], [15, 54]])


def wilms(column="instit", data=None, **error):
    data = nwtco() if data is None else data
    return bcr.Model(
        column,
        data,
        outcome=bcr.Outcome("edrel", "rel"),
        mechanisms=[bcr.Misclassified(column, **error)] if error else [],
    )


@pytest.mark.parametrize(
    ("make", "method", "expected"),
    [
        (wilms, "cox", (1.41933, 0.09398)),
        (lambda: wilms("histol"), "cox", (1.62981, 0.08848)),
        (lambda: wilms("histol", predictive=np.eye(2)), "transformed_km", (1.60494, 0.08856)),
        (
            lambda: wilms(predictive=COUNTS / COUNTS.sum(axis=1, keepdims=True)),
            "transformed_km",
            (1.78976, 0.12395),
        ),
        (lambda: wilms(counts=COUNTS), "transformed_km", (1.78976, 0.15186)),
        (
            lambda: wilms(
                predictive=pd.crosstab(nwtco().instit, nwtco().histol, normalize="index")
            ),
            "transformed_km",
            (1.72417, 0.11880),
        ),
        (lambda: wilms(truth="central"), "transformed_km", (1.80991, 0.16148)),
        (lambda: wilms("histol", nwtco().dropna(subset="central")), "cox", (1.43046, 0.23323)),
        (lambda: wilms(truth="central"), "hybrid", (1.68696, 0.13276)),
    ],
)
def test_the_wilms_tumour_values(make, method, expected):
    """The reference values come from a separate implementation of the paper's formulas."""
    summary = make().estimate(method).summary(kind="model")
    np.testing.assert_allclose(summary[["estimate", "se"]].iloc[0], expected, atol=1e-5)


def test_the_posterior_with_a_validated_subcohort_is_near_the_full_data_answer():
    result = fit(wilms(truth="central"))
    row = result.summary().iloc[0]
    assert row.lower < 1.630 < row.upper and abs(row.estimate - 1.630) < 1.630 - 1.419
    assert result.crosscheck().agrees.all()
    chance = result.class_probabilities()["instit=2"]
    data = nwtco()
    np.testing.assert_allclose(chance[data.central.notna()], data.central.dropna() - 1, atol=1e-12)
    unsure = chance[data.central.isna() & (data.instit == 2)]
    assert unsure[data.rel == 1].mean() > unsure[data.rel == 0].mean()
    curve = result.cumulative_incidence([1000])
    relapsed = np.mean((data.rel == 1) & (data.edrel <= 1000))
    assert curve.lower[0] < relapsed < curve.upper[0]


def test_the_check_of_nondifferential_error():
    check = wilms(truth="histol").nondifferential().iloc[0]
    np.testing.assert_allclose(
        check[["hr", "hr_lower", "hr_upper", "p"]].astype(float),
        [1.29, 0.97, 1.72, 0.08],
        atol=0.005,
    )
    data = nwtco().assign(instit=lambda d: d.instit.mask((d.rel == 1) & (d.index % 2 == 0), 2))
    with warns(bcr.AssumptionWarning, "differential_exposure_error"):
        wilms(data=data, truth="central").estimate("mle")


def confounded(n=30_000, seed=0):
    rng = np.random.default_rng(seed)
    smoker = rng.integers(0, 2, n)
    true = 1 * (rng.uniform(size=n) < expit(2 * smoker - 2))
    time = rng.exponential(8 * np.exp(-0.7 * true - 0.4 * smoker))
    recorded = 1 * (rng.uniform(size=n) < np.where(true, 0.8, 0.1))
    columns = {
        "x": recorded,
        "smoker": smoker,
        "true_x": true,
        "checked": np.where(rng.uniform(size=n) < 0.1, true, np.nan),
    }
    return pd.DataFrame(
        {"time": np.minimum(time, 5), "event": 1 * (time < 5), "age": rng.normal(size=n), **columns}
    )


def adjusted(data, formula="x + smoker", **error):
    return bcr.Model(
        formula,
        data,
        outcome=bcr.Outcome("time", "event"),
        mechanisms=[bcr.Misclassified("x", **error)],
    )


@pytest.mark.parametrize("method", ["transformed_km", "weibull", "mle"])
@pytest.mark.parametrize("way", ["accuracy", "counts", "truth"])
def test_each_way_to_state_the_error_removes_confounding(way, method):
    data, outside = confounded(), confounded(5000, seed=1)
    error = {
        "accuracy": {"sensitivity": bcr.Validation(200, 1000), "specificity": 0.9},
        "counts": {"counts": pd.crosstab(outside.x, outside.true_x), "prevalence": "smoker"},
        "truth": {"truth": "checked"},
    }[way]
    summary = adjusted(data, **error).estimate(method).summary()
    assert np.all(np.abs(summary.estimate - [0.7, 0.4]) < LIMIT * summary.se)


def test_one_table_of_predictive_values_for_everybody_is_questioned():
    with warns(bcr.AssumptionWarning, "prevalence_varies"):
        adjusted(confounded(), predictive=[[0.9, 0.1], [0.2, 0.8]]).estimate()


def test_the_variance_of_transformed_km_matches_its_spread():
    replicates, rows = 300, []
    for seed in range(replicates):
        data = confounded(2000, seed).assign(time=lambda d: np.ceil(d.time * 4) / 4)
        rows.append(
            adjusted(data, sensitivity=0.8, specificity=0.9)
            .estimate(iterative=seed % 2 == 0)
            .summary()
            .iloc[0]
        )
    table = pd.DataFrame(rows)
    assert abs(table.estimate.mean() - 0.7) < LIMIT * table.estimate.std() / np.sqrt(replicates)
    assert abs(np.log(table.se.mean() / table.estimate.std())) < LIMIT / np.sqrt(2 * replicates)


def test_the_posterior_carries_the_validation_studys_uncertainty():
    data = confounded()
    known, studied = (
        fit(adjusted(data, sensitivity=0.8, specificity=specificity), cut=True, method="laplace")
        for specificity in (0.9, bcr.Validation(20, 200))
    )
    assert studied.summary().se[0] > 1.3 * known.summary().se[0]
    assert studied.rates().set_index("name").estimate["x: specificity"] == pytest.approx(
        180.5 / 201, abs=1e-3
    )
    assert studied.crosscheck().agrees.all()


def test_a_level_whose_follow_up_ends_early_sets_a_common_tau():
    data = confounded()
    limit = np.where(data.x == 1, 2, 5)
    data = data.assign(event=data.event * (data.time < limit), time=np.minimum(data.time, limit))
    model = adjusted(data, sensitivity=0.8, specificity=0.9)
    estimate = model.estimate("transformed_km")
    assert estimate.tau == 2 and "tau = 2" in estimate.notes[0]
    assert abs(estimate.summary().estimate[0] - 0.7) < LIMIT * estimate.summary().se[0]
    with pytest.raises(bcr.SpecError, match="no later than 2"):
        model.estimate("transformed_km", tau=4)


def test_without_censoring_follow_up_is_cut_at_its_80th_percentile():
    data = confounded(3000).assign(
        time=lambda d: np.random.default_rng(1).exponential(np.exp(-0.7 * d.true_x)), event=1
    )
    model = bcr.Model(
        "x",
        data,
        outcome=bcr.Outcome("time", "event", censored=None),
        mechanisms=[bcr.Misclassified("x", sensitivity=0.8, specificity=0.9)],
    )
    assert model.estimate("transformed_km").tau == pytest.approx(data.time.quantile(0.8))


def test_a_general_relative_risk_function():
    model = wilms(data=nwtco().assign(instit=nwtco().instit - 1), counts=COUNTS)
    linear = (
        model.estimate("transformed_km", relative_risk=lambda x, beta: (1 + x @ beta, x))
        .summary()
        .iloc[0]
    )
    usual = model.estimate("transformed_km").summary().iloc[0]
    np.testing.assert_allclose(
        [1 + linear.estimate, linear.se], [usual.hr, usual.hr * usual.se], rtol=1e-6
    )


@pytest.mark.parametrize("method", ["transformed_km", "hybrid", "weibull"])
def test_a_continuous_adjuster_points_to_mle(method):
    model = adjusted(confounded(3000), "x + age", truth="checked")
    with pytest.raises(bcr.SpecError, match=r"'age' is continuous\. Use 'mle'"):
        model.estimate(method)
    assert model.estimate().method == "mle"


def test_a_level_with_too_few_events_is_refused():
    data = confounded(2000).assign(event=lambda d: d.event * (d.x == 0))
    with pytest.raises(bcr.ConvergenceError, match="not positive"):
        adjusted(data, "x", predictive=np.eye(2)).estimate()


def test_two_misclassified_covariates_with_an_interaction():
    rng, n = np.random.default_rng(0), 40_000
    a, b = rng.integers(0, 2, n), rng.integers(0, 3, n)
    time = rng.exponential(np.exp(-0.5 * a - 0.3 * b - 0.4 * a * (b == 2)))
    noisy = np.where(rng.uniform(size=n) < 0.15, rng.integers(0, 3, n), b)
    data = pd.DataFrame(
        {
            "time": np.minimum(time, 0.5),
            "event": time < 0.5,
            "a": a ^ (rng.uniform(size=n) < 0.1),
            "b": np.array(list("pqr"))[noisy],
        }
    )
    mechanisms = [
        bcr.Misclassified("a", sensitivity=0.9, specificity=0.9),
        bcr.Misclassified("b", predictive=0.85 * np.eye(3) + 0.05),
    ]
    model = bcr.Model("a * b", data, outcome=bcr.Outcome("time", "event"), mechanisms=mechanisms)
    for method in ("transformed_km", "mle"):
        summary = model.estimate(method).summary()
        assert np.all(np.abs(summary.estimate - [0.5, 0.3, 0.6, 0, 0.4]) < LIMIT * summary.se)


def test_three_mechanisms_at_once_and_neither_correction_can_be_left_out():
    simulation = bcr.simulate.three_mechanisms(40_000, seed=1)
    model = simulation.model()
    result = fit(model)
    assert_recovers(result, simulation)
    assert_recovers(model.estimate("mle"), simulation)
    assert set(result.crosscheck().method) == {"mle"} and result.crosscheck().agrees.all()
    for kept in model._spec.mechanisms:
        assert (
            errors_in_se(model.replace(mechanisms=[kept]).estimate("mle"), simulation).abs().max()
            > LIMIT
        )


def test_an_uncertain_sensitivity_does_not_blur_the_cohorts_own_incidence():
    """Whoever was exposed, the cohort's incidence is a simple proportion here, with its binomial
    error.
    """
    data = confounded(3000)
    model = adjusted(
        data, "x", sensitivity=bcr.Between(0.65, 0.92), specificity=bcr.Between(0.85, 0.98)
    )
    posterior = fit(model, cut=True, method="laplace")
    share = np.mean(data.time < 4)
    binomial = np.sqrt(share * (1 - share) / len(data))
    for result in (posterior, model.estimate("mle")):
        row = result.cumulative_incidence([4]).iloc[0]
        # The covariates are held fixed, which can take off no more than the share of the variance
        # that they explain.
        explained = np.corrcoef(data.x, data.time < 4)[0, 1] ** 2
        assert abs(row.estimate - share) < binomial
        assert abs(np.log(row.se / binomial / np.sqrt(1 - explained))) < LIMIT / np.sqrt(2 * 1000)
    assert posterior.variance_shares([4]).bias_share.tolist() == [
        pytest.approx(0.75, abs=0.25),
        pytest.approx(0, abs=0.05),
    ]
    check = posterior.predictive_check([4]).iloc[0]
    assert abs(check.observed - check.estimate) < check.se < 2 * binomial


def test_a_specificity_that_the_recorded_prevalence_rules_out_is_reported():
    with (
        warns(bcr.PriorWarning, "accuracy_contradicted", name="x: specificity"),
        suppress(bcr.ConvergenceError),
    ):
        adjusted(confounded(2000), sensitivity=0.85, specificity=0.5).estimate("mle")

"""The estimators for misattributed causes, against R, hand derivations and simulation."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.duration.hazard_regression import PHReg

import bayescr as bcr
from tests.helpers import LIMIT
from tests.real_data import mgus2

R_VALUES = pd.read_csv(Path(__file__).parents[1] / "reference" / "coxph.csv")


@pytest.mark.parametrize("design", R_VALUES.design.unique())
@pytest.mark.parametrize(
    ("method", "options"), [("cox", {}), ("kl", {}), ("cox", {"ties": "efron"})]
)
def test_with_a_rate_of_zero_it_is_r_coxph(design, method, options):
    def used(feature, column):
        return column if design in (feature, "all") else None

    model = bcr.Model(
        "age + male + mspike",
        mgus2(),
        outcome=bcr.Outcome("time", "cause", entry=used("entry", "entry")),
        mechanisms=[bcr.Misattribution(2, 1, 0)],
        strata=used("strata", "era"),
        weights=used("weights", "weight"),
        weighting=used("weights", "sampling"),
    )
    expected = R_VALUES[
        (R_VALUES.design == design) & (R_VALUES.ties == options.get("ties", "breslow"))
    ]
    estimate = model.estimate(method, **options)
    np.testing.assert_allclose(
        estimate.summary()[["estimate", "se"]], expected[["estimate", "robust_se"]], atol=1e-8
    )
    np.testing.assert_allclose(estimate.summary(kind="model").se, expected.model_se, atol=1e-8)


def test_a_common_term_is_a_stacked_cox_fit():
    data = mgus2()
    estimate = bcr.Model(
        "age + male", data, outcome=bcr.Outcome("time", "cause"), common=["male"]
    ).estimate()
    stacked = pd.concat(
        [data.assign(k=k, age1=data.age * (k == 1), age2=data.age * (k == 2)) for k in (1, 2)]
    )
    other = PHReg(
        stacked.time,
        stacked[["age1", "age2", "male"]],
        stacked.cause == stacked.k,
        strata=stacked.k,
    ).fit()
    assert estimate.summary().outcome.tolist() == ["1", "2", "all"]
    np.testing.assert_allclose(
        estimate.summary(kind="model")[["estimate", "se"]].T, [other.params, other.bse], atol=1e-7
    )


def test_a_time_varying_effect_is_a_fit_to_each_period():
    data, outcome = mgus2(), bcr.Outcome("time", "cause")
    both = (
        bcr.Model("age", data, outcome=outcome, time_varying={"age": [60.5]}).estimate().summary()
    )
    early = (
        bcr.Model("age", data.assign(cause=data.cause * (data.time < 60.5)), outcome=outcome)
        .estimate()
        .summary()
    )
    late = bcr.Model("age", data[data.time > 60.5], outcome=outcome).estimate().summary()
    assert both.term.tolist() == ["age @ 0-60.5", "age @ 60.5+"] * 2
    np.testing.assert_allclose(
        both.estimate, np.column_stack([early.estimate, late.estimate]).ravel(), atol=1e-9
    )


def test_kl_solves_the_equations_of_chapter_three_with_their_model_covariance():
    """A literal, quadratic transcription of the triangular system, for a rate that depends on time
    and covariates.
    """
    simulation = bcr.simulate.ha_regression(250, beta=1, seed=2)
    data = simulation.data.assign(time=lambda d: np.ceil(d.time * 20) / 20)
    estimate = simulation.model(data=data, formula={"1": "z", "2": "a"}).estimate("kl")
    beta, gamma = estimate.summary().estimate
    z = data.z.to_numpy()
    x = data.a.to_numpy()
    scores = np.zeros(2)
    information = np.zeros((2, 2))
    spread = 0.0
    for t in np.unique(data.time):
        at_risk = data.time.to_numpy() >= t
        r = expit(0.1 - 0.5 * t - 0.5 * z + 0.1 * x)
        first, second = (((data.time == t) & (data.cause == k)).to_numpy() for k in (1, 2))
        a = at_risk * np.exp(beta * z)
        b = at_risk * np.exp(gamma * x)
        total = (1 - r) @ b
        m = r * b * second.sum() / total
        xc = x - (1 - r) * b @ x / total
        zc = z - a @ z / a.sum()
        scores += [zc @ (first - m), xc @ second]
        own = a @ zc**2 * (first.sum() - m.sum()) / a.sum()
        information += [[own, m @ (zc * xc)], [0, (1 - r) * b @ xc**2 * second.sum() / total]]
        spread += own + m @ zc**2 + second.sum() * (r * b @ zc / total) ** 2
    bread = np.linalg.inv(information)
    np.testing.assert_allclose(scores, 0, atol=1e-8)
    np.testing.assert_allclose(
        estimate.covariance("model"),
        bread @ np.diag([spread, information[1, 1]]) @ bread.T,
        rtol=1e-8,
    )


def test_on_the_design_of_table_3_1_kl_and_profile_are_unbiased_and_cox_is_not():
    models = [bcr.simulate.ha_regression(3000, beta=2, seed=seed).model() for seed in range(30)]
    errors = {
        m: np.array([one.estimate(m).summary().estimate[0] - 2 for one in models])
        for m in ("kl", "profile", "cox")
    }
    z = {
        method: values.mean() / values.std(ddof=1) * np.sqrt(values.size)
        for method, values in errors.items()
    }
    assert abs(z["kl"]) < LIMIT and abs(z["profile"]) < LIMIT and z["cox"] < -10


def test_a_validation_study_adds_its_binomial_error():
    simulation = bcr.simulate.registry(4000, seed=1)

    def kl(rate):
        return (
            simulation.model(mechanisms=[bcr.Misattribution("other", "prostate", rate)])
            .estimate()
            .summary()
        )

    rate = 8 / 148
    slope = (kl(rate + 1e-5).estimate - kl(rate - 1e-5).estimate) / 2e-5
    np.testing.assert_allclose(
        kl(bcr.Validation(8, 148)).se ** 2,
        kl(rate).se ** 2 + slope**2 * rate * (1 - rate) / 148,
        rtol=1e-6,
    )


def test_kl_corrects_both_directions_among_three_causes():
    rng, n = np.random.default_rng(0), 30_000
    z = rng.integers(0, 2, n)
    latent = rng.exponential(np.exp(-np.outer(z, [0.7, -0.5, 0.0])))
    matrix = np.array([[0.85, 0.2, 0.0], [0.15, 0.8, 0.1], [0.0, 0.0, 0.9]])
    recorded = (rng.uniform(size=n) > matrix.cumsum(axis=0)[:, latent.argmin(axis=1)]).sum(
        axis=0
    ) + 1
    model = bcr.Model(
        "z",
        pd.DataFrame({"time": latent.min(axis=1), "cause": recorded, "z": z}),
        outcome=bcr.Outcome("time", "cause", censored=None),
        mechanisms=[
            bcr.Misattribution(1, 2, 0.15),
            bcr.Misattribution(2, 1, 0.2),
            bcr.Misattribution(3, 2, 0.1),
        ],
    )
    errors = {
        m: (lambda s: (s.estimate - [0.7, -0.5, 0]) / s.se)(model.estimate(m).summary())
        for m in ("kl", "cox")
    }
    assert errors["kl"].abs().max() < LIMIT < errors["cox"].abs().max()


@pytest.mark.parametrize("method", ["kl", "profile", "mle"])
def test_the_errors_of_curves_match_their_spread_over_samples(method):
    replicates, patient = 150, {"advanced": 1, "high_grade": 0, "treated": 0, "age": 80}
    estimates = (
        bcr.simulate.registry(1200, rate=0.2, seed=seed).model().estimate(method)
        for seed in range(replicates)
    )
    curves = pd.concat([one.cumulative_incidence([8], patient) for one in estimates])
    hazards = np.array([0.05 * np.exp(0.1 + 0.08 * 13), 0.015 * np.exp(1.2 + 0.01 * 13)])
    truth = hazards / hazards.sum() * -np.expm1(-8 * hazards.sum())
    for (_, curve), true in zip(curves.groupby("outcome"), truth, strict=True):
        assert abs(curve.estimate.mean() - true) < LIMIT * curve.estimate.std() / np.sqrt(
            replicates
        )
        assert abs(np.log(curve.se.mean() / curve.estimate.std())) < LIMIT / np.sqrt(2 * replicates)


def test_the_cohort_average_is_the_mean_of_its_members_curves():
    data = mgus2().head(60)
    estimate = bcr.Model("age", data, outcome=bcr.Outcome("time", "death"), strata="sex").estimate()
    each = estimate.cumulative_incidence([50, 10], data)
    assert each.row.nunique() == 60
    np.testing.assert_allclose(
        each.groupby("time", sort=False).estimate.mean(),
        estimate.cumulative_incidence([50, 10]).estimate,
    )


def test_the_breslow_baseline_and_its_error_by_hand():
    data = pd.DataFrame({"time": [3, 1, 2, 2, 4], "cause": [1, 2, 1, 2, 0]})
    model = bcr.Model(
        "1", data, outcome=bcr.Outcome("time", "cause"), mechanisms=[bcr.Misattribution(2, 1, 0.2)]
    )
    curve = model.estimate("kl").cumulative_hazard([0.5, 3], outcomes="1")
    np.testing.assert_allclose(curve.estimate, [0, -0.25 / 5 + 0.75 / 4 + 1 / 2])
    # Each subject's credit less the increment, over the 5, 4 and 2 at risk, summed over the times
    # when it is at risk.
    at_1 = np.array([0.05, -0.2, 0.05, 0.05, 0.05])
    at_2 = np.array([0, 0, 1, -0.25, 0])
    at_3 = np.array([1, 0, 0, 0, -1])
    influence = at_1 / 5 + (at_2 - 0.75 / 4 * (data.time >= 2)) / 4 + at_3 / 2 / 2
    np.testing.assert_allclose(curve.se**2, [0, influence @ influence])

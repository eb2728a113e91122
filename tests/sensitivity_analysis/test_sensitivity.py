"""Sweeps, tipping points and their workers."""

from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescr as bcr
from bayescr.sensitivity_analysis import scenarios
from bayescr.warning import recording
from tests.helpers import LIMIT, ROUND_OFF, fit, monte_carlo_error, over, quantile_error, warns

sweep = partial(bcr.sensitivity, seed=1, progress=False)


@pytest.fixture(scope="module")
def study(model):
    return sweep(model, [0, 0.05, 0.1, bcr.Beta(8, 140)])


def test_each_fixed_rate_agrees_with_a_full_fit_and_has_kl_beside_it(study, model):
    assert list(study.summary())[:3] == ["scenario", "outcome", "term"] and set(
        study.scenarios().method
    ) == {"laplace"}
    for rate in (0, 0.05, 0.1):
        own = model.replace(mechanisms=over(rate))
        name = f"scenario == '{rate:g}'"
        full = fit(own).summary()
        quick = study.summary().query(name).reset_index()
        assert np.all(
            np.abs(quick.estimate - full.estimate)
            < LIMIT * np.hypot(monte_carlo_error(full), monte_carlo_error(quick))
        )
        np.testing.assert_allclose(
            study.crosscheck().query(name).estimate, own.estimate("kl").summary().estimate
        )


def test_a_prior_is_cut_by_default_and_joint_on_request(study, model):
    kept = study.fit("Beta(8, 140)").rates().iloc[0]
    assert kept.estimate == pytest.approx(8 / 148, rel=0.01) and kept.se == pytest.approx(
        kept.prior_sd, rel=0.02
    )
    assert (
        "cut_group"
        not in sweep(model, [bcr.Beta(8, 140)], cut=False).fit("Beta(8, 140)").idata.sample_stats
    )


def test_curves_fall_as_more_deaths_are_given_to_the_other_cause(study):
    table = study.cumulative_incidence(
        [10], {"advanced": 0, "high_grade": 0, "treated": 0, "age": 70}, outcomes="prostate"
    )
    assert table.estimate[:3].is_monotonic_decreasing


@pytest.mark.parametrize(
    ("options", "end"),
    [({"threshold": 3.0}, "lower"), ({"threshold": 2.6, "versus": "other"}, "lower")],
)
def test_a_refit_at_the_tipping_point_has_its_end_at_the_threshold(study, model, options, end):
    tip = study.tipping_point("advanced", "prostate", **options).iloc[0]
    refit = fit(model.replace(mechanisms=over(tip.rate)))
    beta = refit.idata.posterior["beta"]
    draws = beta.sel(coefficient="prostate: advanced") - ("versus" in options) * beta.sel(
        coefficient="other: advanced"
    )
    error = np.hypot(
        *(
            quantile_error(pd.Series({"se": float(draws.std()), "ess": one.ess.min()}))
            for one in (refit.summary(), study.fit(0.1).summary())
        )
    )
    assert (
        tip.end == end
        and abs(float(draws.quantile(0.025)) - np.log(options["threshold"])) < LIMIT * error
    )
    assert tip.prior_probability == pytest.approx(stats.beta(8.5, 140.5).sf(tip.rate))


def test_the_tipping_points_monte_carlo_error_covers_its_spread_over_seeds(model):
    tips = pd.concat(
        sweep(model, [0], seed=seed).tipping_point("advanced", "prostate", threshold=3)
        for seed in range(4)
    )
    assert (
        3 * tips.rate.var() / (tips.rate_error**2).mean() < stats.chi2.ppf(0.999, 3)
        and tips.rate_error.max() < 0.02
    )


def test_no_tipping_point_is_said_plainly(study, simulation):
    table = study.tipping_point("advanced", "prostate")
    deaths = simulation.data.query("status != 'alive'")
    levels = ("advanced", "high_grade", "treated")
    bound = min((deaths.status == "prostate").groupby(deaths[name]).mean().min() for name in levels)
    assert "the most that the data allow in the group 'advanced=0'" in table.statement[0]
    assert (
        np.isnan(table.rate[0])
        and f"no tipping point: it still does if {bound:.1%} of the events" in table.statement[0]
    )


def test_a_grid_can_add_the_opposite_error(model):
    grid = sweep(model, grid={"other -> prostate": [0, 0.1], "prostate->other": [0, 0.1]})
    both = model.replace(mechanisms=[*over(0.1), bcr.Misattribution("prostate", "other", 0.1)])
    assert grid.scenarios().scenario[3] == "other -> prostate = 0.1, prostate -> other = 0.1"
    np.testing.assert_allclose(grid.crosscheck().estimate[-8:], both.estimate().summary().estimate)
    assert [axes.get_xlabel() for axes in grid.plot_contour("advanced").axes] == [
        "Pr(recorded prostate | truly other)",
        "",
    ]


def test_other_bias_parameters_can_be_swept():
    from bayescr.sensitivity_analysis.bias_parameters import find
    from bayescr.tipping.search import chance_above

    three = bcr.simulate.three_mechanisms(500, seed=1).model()
    three = three.replace(mechanisms=[*three._spec.mechanisms, bcr.Missingness(cause_effect=0.0)])
    varied = three._spec.mechanisms
    for name, value in {"smoker: sensitivity": 0.7, "missingness shift: other": 1.0}.items():
        varied = find(three._cohort, name).with_value(varied, value)
    assert (varied[0].sensitivity, varied[0].specificity, varied[2].cause_effect) == (
        0.7,
        0.9,
        {"other": 1.0},
    )
    chance = chance_above(find(three._cohort, "smoker: sensitivity"), bcr.Validation(20, 100), 0.8)
    assert chance == pytest.approx(stats.beta(80.5, 20.5).sf(0.8))
    with pytest.raises(bcr.SpecError, match="Did you mean 'smoker: specificity'"):
        find(three._cohort, "smoker specifity")


def test_a_failed_scenario_is_reported_and_the_rest_are_kept(model):
    fading = over(bcr.Logit({"Intercept": -2.5, "years": -0.5}))
    with warns(bcr.ConvergenceWarning, "scenarios_troubled", scenarios=["typo"]):
        study = sweep(
            model,
            scenarios={"typo": bcr.Misattribution("other", "prostrate", 0.1), "fading": fading},
        )
    assert (
        set(study.summary().scenario) == {"fading"}
        and "Did you mean 'prostate'" in study.scenarios().error[0]
    )
    assert (
        "Scenario typo failed" in repr(study)
        and study.plot_forest("age").axes[0].get_xscale() == "log"
    )


def test_a_poor_approximation_gives_way_to_the_default_sampler():
    model = bcr.simulate.ha_curves(60, rate=0.25, seed=1).model(
        baseline=bcr.Baseline(intervals=30, roughness=20)
    )
    with recording(mute=True):
        assert sweep(model, [0.25]).scenarios().method.tolist() == ["metropolis"]


def test_workers_change_nothing(study, model):
    from distributed import Client, LocalCluster

    serial = study.summary().head(16)
    pd.testing.assert_frame_equal(sweep(model, [0, 0.05], n_jobs=2).summary(), serial, **ROUND_OFF)
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config("dask"):
        pd.testing.assert_frame_equal(sweep(model, [0, 0.05]).summary(), serial, **ROUND_OFF)


def test_an_interrupted_sweep_resumes_from_its_finished_scenarios(
    study, model, simulation, tmp_path, monkeypatch
):
    draw, fitted = scenarios.draw, []

    def interrupted(cohort, sampling):
        fitted.append(cohort.spec.mechanisms[0].rate)
        if len(fitted) == 2:
            raise KeyboardInterrupt
        return draw(cohort, sampling)

    monkeypatch.setattr(scenarios, "draw", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweep(model, [0, 0.05], store=tmp_path)
    resumed = sweep(model, [0, 0.05], store=tmp_path)
    pd.testing.assert_frame_equal(resumed.summary(), study.summary().head(16))
    pd.testing.assert_frame_equal(resumed.crosscheck(), study.crosscheck().head(16))
    sweep(model.replace(data=simulation.data.head(3999)), [0], store=tmp_path)
    assert fitted == [0, 0.05, 0.05, 0]


def cox_or_failure(seed):
    if seed % 3 == 0:
        raise bcr.ConvergenceError("No root.")
    return bcr.simulate.ha_regression(seed=seed).model().estimate("cox").summary()


def test_replicates_depend_on_their_number_alone_and_failures_are_kept():
    with warns(bcr.ConvergenceWarning, "replicates_failed"):
        whole = bcr.simulate.replicate(cox_or_failure, 12)
        part = bcr.simulate.replicate(cox_or_failure, range(4, 12), n_jobs=2)
    pd.testing.assert_frame_equal(
        part, whole[4:].reset_index(drop=True), check_like=True, check_dtype=False
    )

"""Curves from a later start, and the warning about thin risk sets."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.cli import main
from bayescr.warning import recording
from tests.helpers import LIMIT, fit, over, quick, warns
from tests.replication import cohorts

MAN = {"advanced": 1, "high_grade": 0, "treated": 1, "age": 70}


@pytest.fixture(scope="module")
def one_early():
    """One subject enters at 40 and dies alone at 42. Of the 200 who enter at 60, 50 die by 70."""
    data = pd.DataFrame(
        {"s": [40] + [60] * 200, "t": np.r_[42, np.linspace(60.1, 69.9, 50), [70] * 150]}
    )
    return bcr.Model(
        "1", data.assign(e=[1] * 51 + [0] * 150), outcome=bcr.Outcome("t", "e", entry="s")
    )


def test_a_later_start_matches_rs_survfit():
    reference = pd.read_csv(Path(__file__).parents[1] / "reference" / "survfit.csv")
    model = cohorts.mgus2_by_age()
    model = model.replace(data=model._data.assign(exit=model._data.exit.round(8)))
    table = model.nonparametric().cumulative_incidence(reference.time[:3], start=60)
    np.testing.assert_allclose(table.estimate, reference.estimate, rtol=1e-6)


@quick(15)
@given(
    st.integers(0, 2**16),
    st.sampled_from(["naive", "pav", "sup", "constrained"]),
    st.sampled_from([2, 3.5]),
)
def test_curves_without_a_model_equal_those_of_the_landmark_cohort(seed, method, start):
    simulation = bcr.simulate.registry(300, seed=seed)
    rng = np.random.default_rng(seed)
    data = simulation.data.assign(
        years=lambda d: np.ceil(d.years), entry=rng.uniform(0, 1, 300), w=rng.uniform(1, 2, 300)
    )
    outcome = bcr.Outcome("years", "status", censored="alive", entry="entry")
    with recording(mute=True):
        whole, landmark = (
            simulation.model(
                data=table, outcome=outcome, weights="w", mechanisms=over(bcr.Beta(4, 16))
            ).nonparametric(method, by="treated")
            for table in (data, data[data.years > start])
        )
        for curve in ("cumulative_incidence", "cumulative_hazard", "net_survival"):
            found = getattr(whole, curve)([4, 9], start=start)
            expected = getattr(landmark, curve)([4, 9])
            np.testing.assert_allclose(
                found[["estimate", "se"]], expected[["estimate", "se"]], atol=1e-9
            )


@pytest.mark.parametrize("method", ["cox", "kl", "mle"])
def test_an_estimates_curves_obey_the_laws_of_conditioning(simulation, method):
    estimate = simulation.model(
        strata="treated", formula="advanced + age", time_varying={"advanced": [6]}
    ).estimate(method)
    hazard, risk = (
        curve([3, 10], MAN).estimate.to_numpy().reshape(2, 2)
        for curve in (estimate.cumulative_hazard, estimate.cumulative_incidence)
    )
    np.testing.assert_allclose(
        estimate.cumulative_hazard([10], MAN, start=3).estimate, np.diff(hazard)[:, 0]
    )
    later = estimate.cumulative_incidence([3, 10], MAN, start=3)
    np.testing.assert_allclose(later.estimate[1::2], np.diff(risk)[:, 0] / (1 - risk[:, 0].sum()))
    assert not later.estimate[::2].any() and not later.se[::2].any() and set(later.start) == {3}


def test_with_no_covariates_the_hazards_variances_subtract(simulation):
    estimate = simulation.model(formula="1", mechanisms=[]).estimate("cox")
    variance = estimate.cumulative_hazard([3, 10]).se.to_numpy().reshape(2, 2) ** 2
    np.testing.assert_allclose(
        estimate.cumulative_hazard([10], start=3).se ** 2, np.diff(variance)[:, 0]
    )


def test_the_posteriors_average_is_over_those_who_reach_the_start(posterior, simulation):
    x = simulation.data.query("years > 6")[list(MAN)].to_numpy() - [0, 0, 0, 67]
    hazards = np.exp(x @ simulation.truth["true"].to_numpy().reshape(2, 4).T) * [0.05, 0.015]
    total = hazards.sum(axis=1, keepdims=True)
    curve = posterior.cumulative_incidence([12], start=6)
    assert np.all(
        np.abs(curve.estimate - (hazards / total * -np.expm1(-6 * total)).mean(axis=0))
        < LIMIT * curve.se
    )
    check = posterior.predictive_check([12], start=6)
    assert np.all(np.abs(check.estimate - check.observed) < LIMIT * check.se)


def test_survivors_are_less_often_truly_exposed():
    """With the classes' shares at entry, the average would be far above the survivors' own."""
    simulation = bcr.simulate.zucker_spiegelman(
        8000, prevalence=0.5, error=0.3, relative_risk=8, incidence=0.5, seed=1
    )
    model = simulation.model()
    observed = (
        model.replace(mechanisms=[]).nonparametric().cumulative_incidence([4.8], start=4).iloc[0]
    )
    for result in (model.estimate("mle"), fit(model, method="laplace")):
        assert (
            abs(result.cumulative_incidence([4.8], start=4).estimate[0] - observed.estimate)
            < observed.se
        )


def test_every_side_warns_of_a_thin_risk_set_and_its_start_cures_it(one_early, tmp_path):
    fit(one_early).save(tmp_path / "fit.nc", data=False)
    for result in (one_early.nonparametric(), one_early.estimate(), bcr.load(tmp_path / "fit.nc")):
        with warns(
            bcr.DataWarning,
            "sparse_risk_set",
            match="from 40 to 60 as few as 0 are at risk, with 1 event.*start=60 ",
        ):
            assert "start at 40, the earliest entry" in repr(result.cumulative_incidence([70]))
        cured = result.cumulative_incidence([70], start=60)
        assert abs(cured.estimate[0] - 0.25) < cured.se[0] and "start at 60, and are for" in repr(
            cured
        )


def test_a_thin_stratum_or_group_is_named_and_the_others_are_left_in_peace(one_early):
    full = one_early._data.iloc[1:].assign(s=40, arm="full")
    model = one_early.replace(
        data=pd.concat([one_early._data.assign(arm="thin"), full]), strata="arm"
    )
    model.estimate().cumulative_incidence([70], {"arm": "full"})
    with warns(bcr.DataWarning, "sparse_risk_set", match="at risk in 'thin'"):
        model.estimate().cumulative_incidence([70])
    with warns(bcr.DataWarning, "sparse_risk_set", match="at risk in 'arm=thin'"):
        model.nonparametric(by="arm").cumulative_incidence([70])


def test_plots_reports_and_the_command_line_say_where_the_curve_starts(one_early, tmp_path):
    assert (
        fit(one_early)
        .plot_cumulative_incidence(start=61)
        .axes[0]
        .get_xlabel()
        .endswith("if free of events at 61")
    )
    one_early._data.to_csv(tmp_path / "d.csv", index=False)
    flags = f"fit {tmp_path / 'd.csv'} --time t --event e --entry s --start 60 --out {tmp_path}"
    result = CliRunner().invoke(main, flags.split(), catch_exceptions=False)
    assert "The curves start at 60" in result.stdout and "Warning" not in result.stderr
    page = (tmp_path / "report.html").read_text()
    assert "incidence among those free of events at 60 is 2" in page and "very few" not in page
    assert set(pd.read_csv(tmp_path / "cumulative_incidence.csv").start) == {60}


def test_a_start_that_cannot_be_is_refused_or_moved(one_early):
    curves = one_early.nonparametric()
    with pytest.raises(
        bcr.SpecError, match=r"\[5.0\] lie before start=60.*not counted from the start"
    ):
        curves.cumulative_incidence([5], start=60)
    with pytest.raises(bcr.SpecError, match="before the end of follow-up at 70"):
        curves.cumulative_incidence(start=70)
    with pytest.warns(bcr.DataWarning) as caught:
        assert set(curves.cumulative_incidence([70], start=0).start) == {40}
    assert caught[0].message.code == "start_before_entry"

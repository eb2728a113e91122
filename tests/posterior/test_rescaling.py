"""A posterior under sampling weights or clusters."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import bayescr as bcr
from bayescr.warning import recording
from tests.helpers import LIMIT, fit, over, warns
from tests.replication import sampled
from tests.report.test_opening import read

NEW = {"advanced": 1, "high_grade": 0, "treated": 1, "age": 70}


def spreads(result, time, newdata):
    tables = (
        result.summary(),
        result.cumulative_incidence([time]),
        result.cumulative_incidence([time], newdata),
    )
    return pd.concat(tables)[["estimate", "se"]].to_numpy().T


def assert_alike(first, second, draws):
    """Two s.d.s from this many effective draws each differ by a share of 1 / sqrt(draws)."""
    np.testing.assert_allclose(first, second, rtol=LIMIT / np.sqrt(draws))


@pytest.fixture(scope="module")
def copies(simulation):
    """Every subject four times over, as one cluster, which is worth no more than the subject."""
    data = simulation.data.assign(id=range(4000))
    return pd.concat([data] * 4)


@pytest.mark.parametrize("cut", [False, True])
def test_a_cluster_of_copies_gives_the_posterior_of_one_and_keeps_the_rates_prior(
    model, copies, cut
):
    with recording(mute=True):
        plain, clustered = (
            fit(one, cut=cut, method="laplace")
            for one in (
                model.replace(data=copies[:4000], cluster="id"),
                model.replace(data=copies, cluster="id"),
            )
        )
    assert_alike(spreads(clustered, 10, NEW)[1], spreads(plain, 10, NEW)[1], 1000)
    assert_alike(clustered.rates().se, plain.rates().se, 1000)


def test_rescaling_a_simple_cohort_changes_nothing(model, posterior):
    weighted = fit(model.replace(data=model._data.assign(w=7.0), weights="w", weighting="sampling"))
    assert_alike(weighted.summary().se, posterior.summary().se, 1000)
    assert_alike(weighted.rates().se, posterior.rates().se, 1000)


@pytest.mark.parametrize("name", ["Case-cohort", "Clustered survey"])
def test_ratios_and_curves_have_the_errors_of_maximum_likelihood(name):
    model = sampled.DESIGNS[name](1).model
    (ours, spread), (theirs, error) = (
        spreads(one, 6, {"x": 1}) for one in (fit(model), model.estimate("mle"))
    )
    assert_alike(spread, error, 1000)
    assert np.all(np.abs(ours - theirs) < error / 2)


def test_a_misclassified_exposure_is_rescaled_too():
    simulation = bcr.simulate.three_mechanisms(1500, seed=1)
    data = simulation.data.assign(id=range(1500))
    with recording(mute=True):
        once, twice = (
            fit(simulation.model(data=pd.concat([data] * k), cluster="id")) for k in (1, 2)
        )
    assert_alike(once.summary().se, twice.summary().se, 1000)


def test_it_says_so_keeps_its_curves_when_saved_and_refuses_what_does_not_hold(
    simulation, tmp_path
):
    data = simulation.data.assign(centre=lambda d: d.index // 40, w=lambda d: 1 + d.index % 3)
    model = simulation.model(
        data=data, mechanisms=over(0.05), weights="w", weighting="sampling", cluster="centre"
    )
    result = fit(model, method="laplace")
    sentence = "allow for the sampling weights 'w' and 100 clusters of 'centre'"
    result.save(tmp_path / "fit.nc")
    result.report(tmp_path / "report.html")
    assert sentence in " ".join(repr(result).split())
    opening, page = read(tmp_path / "report.html")
    assert sentence in opening and page.count("Williams") == 2  # the methods, and their source
    pd.testing.assert_frame_equal(
        *(one.cumulative_incidence([5]) for one in (result, bcr.load(tmp_path / "fit.nc")))
    )
    assert bcr.Model.from_spec(tomllib.loads(model.to_toml()), data).to_toml() == model.to_toml()
    with pytest.raises(bcr.SpecError, match="does not hold with sampling weights or clusters"):
        result.loo()
    with warns(bcr.AssumptionWarning, "pymc_not_rescaled"):
        model.pymc()

"""Draws that the user takes from the PyMC model."""

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats

import bayescr as bcr
from bayescr.warning import recording
from tests.designs import cohort
from tests.helpers import LIMIT, assert_labelled, fit, monte_carlo_error, over
from tests.replication import agreement

ADDED = "a trial puts the log hazard ratio of treatment on other deaths at 0.3 <b>(s.d. 0.03)</b>"


@pytest.fixture(scope="module")
def plain():
    return bcr.simulate.registry(1000, seed=1).model(formula="treated + age", mechanisms=over(0.05))


@pytest.fixture(scope="module")
def idata(plain):
    with plain.pymc() as model:
        pm.Potential("trial", pm.logp(pm.Normal.dist(0.3, 0.03), model["beta"][0]))
        return pm.sample(chains=4, cores=1, random_seed=1, progressbar=False)


@pytest.fixture(scope="module")
def adopted(plain, idata):
    with recording(mute=True):
        return plain.from_pymc(idata, added=ADDED)


def test_a_potential_gives_the_posterior_of_the_same_belief_stated_as_a_prior(plain, adopted):
    sd = (0.03**-2 + 2.5**-2) ** -0.5  # the trial, times the default prior
    stated = fit(
        plain.replace(
            priors=bcr.Priors(terms={"other: treated": bcr.Normal(0.3 * sd**2 / 0.03**2, sd)})
        )
    )
    ours, theirs = stated.summary(), adopted.summary()
    error = np.hypot(monte_carlo_error(ours), monte_carlo_error(theirs))
    assert ((ours.estimate - theirs.estimate).abs() < LIMIT * error).all()
    ours, theirs = stated.cumulative_incidence([10]), adopted.cumulative_incidence([10])
    # Neither has fewer effective draws than its worst checked quantity.
    fewest = [one.diagnostics().set_index("check").value["ess_bulk"] for one in (stated, adopted)]
    error = ours.se * np.sqrt(np.sum(1 / np.array(fewest)))
    assert ((ours.estimate - theirs.estimate).abs() < LIMIT * error).all()
    assert adopted.seed is None


def test_the_checks_and_the_report_say_that_something_was_added(adopted, tmp_path):
    assert "The reason is what was added in PyMC" in adopted.crosscheck().attrs["note"]
    assert "without anything that was added" in adopted.proportional_hazards().attrs["note"]
    adopted.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("a trial puts") == 2 and "<b>(s.d." not in page
    assert "model.from_pymc(idata)" in page and "No-U-Turn" not in page
    adopted.save(tmp_path / "fit.nc")
    assert repr(bcr.load(tmp_path / "fit.nc")) == repr(adopted) and "a trial puts" in repr(adopted)


def test_thinned_draws_keep_their_own_statistics(plain, idata):
    posterior, statistics = (
        xr.Dataset(dict(idata[group].data_vars)) for group in ("posterior", "sample_stats")
    )
    some = {"chain": [3, 1], "draw": slice(5, None, 7)}
    with recording(mute=True):
        thinned = plain.from_pymc(
            xr.DataTree.from_dict({"posterior": posterior.isel(some), "sample_stats": statistics})
        )
    np.testing.assert_allclose(
        thinned.idata.posterior["beta"], posterior["beta"].isel(some), atol=1e-12
    )
    np.testing.assert_array_equal(
        thinned.idata.sample_stats["energy"], statistics["energy"].isel(some)
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mechanisms": over(0.06)}, "come from other data, mechanisms or priors"),
        ({"priors": bcr.Priors(scale=1)}, "come from other data, mechanisms or priors"),
        ({"mechanisms": over(bcr.Beta(8, 140))}, "no variable 'other -> prostate'"),
        ({"formula": "advanced + age"}, "'scaled_beta' have other elements"),
        ({"cluster": "age"}, "does not apply with sampling weights or clusters"),
    ],
)
def test_the_draws_of_another_model_are_refused(plain, idata, change, message):
    with recording(mute=True), pytest.raises(bcr.SpecError, match=message):
        plain.replace(**change).from_pymc(idata)


def test_what_is_not_a_posterior_is_refused(plain):
    with pytest.raises(bcr.SpecError, match=r"takes what pm\.sample returns"):
        plain.from_pymc({"beta": [0.0]})


def test_the_method_pymc_agrees_with_the_default_and_is_saved_as_a_fit_of_ours(plain, tmp_path):
    model = plain.replace(cluster="age")  # so its draws are rescaled too
    with recording(mute=True):
        ours, theirs = fit(model), fit(model, method="pymc")
    gaps = agreement.gaps(ours, theirs)
    assert gaps.z.abs().max() < stats.norm.isf(stats.norm.sf(LIMIT) / len(gaps))
    assert (theirs.method, theirs.seed, theirs.cut) == ("pymc", 1, False)
    assert set(theirs.idata.children) == set(ours.idata.children)
    theirs.save(tmp_path / "fit.nc")
    assert repr(bcr.load(tmp_path / "fit.nc")) == repr(theirs)


def test_pymc_draws_no_cut_and_says_so(plain):
    model = plain.replace(mechanisms=over(bcr.Beta(8, 140)))
    with pytest.raises(bcr.SpecError):
        fit(model, method="pymc", cut=True)
    with pytest.raises(bcr.PriorWarning):  # which the tests turn into an error, before any draw
        fit(model, method="pymc")


@pytest.fixture(scope="module")
def everything():
    """Each kind of variable at once."""
    data = cohort(1, 300).assign(
        er=lambda d: d.er.where(d.hidden != "?"), pr=lambda d: d.pr.where(d.hidden != "?")
    )
    traits = bcr.Traits(["er", "pr"], effects="pairwise")
    fading = bcr.Logit({"Intercept": bcr.Normal(-2, 0.2), "time": -0.1})
    mechanisms = [
        bcr.Misattribution("b", "a", fading),
        bcr.Auxiliary("size"),
        bcr.Missingness("x", cause_effect={"b": bcr.Normal(0, 0.2)}),
        bcr.Misclassified("seen", sensitivity=bcr.Beta(90, 10), specificity=0.95),
    ]
    outcome = bcr.Outcome(
        "time", "hidden", censored="alive", unknown="?", entry="entry", traits=traits
    )
    return bcr.Model(
        "x + seen",
        data,
        outcome=outcome,
        mechanisms=mechanisms,
        strata="arm",
        priors=bcr.Priors(shrink=True),
    )


def test_every_variable_is_labelled_and_comes_back_from_another_sampler(everything):
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), everything.pymc() as model:
        for variable in [*model.free_RVs, *model.deterministics, *model.potentials]:
            dimensions = model.named_vars_to_dims.get(variable.name, ())
            assert len(dimensions) == variable.ndim, variable.name
            assert all(model.coords[dimension] for dimension in dimensions)
        assert "a, 0: component 1" in model.coords["baseline_component"]
        step = pm.DEMetropolisZ(scaling=0.01)
        drawn = pm.sample(
            20,
            tune=0,
            chains=1,
            step=step,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    with recording(mute=True):
        result = everything.from_pymc(drawn)
    assert np.ptp(drawn.posterior["beta"].values, axis=1).min() > 0
    for name in ("beta", "log_baseline"):
        np.testing.assert_allclose(result.idata.posterior[name], drawn.posterior[name], atol=1e-12)
    sensitivity = result.idata.posterior["rate"].sel(rate_name="seen: sensitivity")
    np.testing.assert_allclose(sensitivity, drawn.posterior["seen: sensitivity"])
    assert_labelled(result.idata)
    assert (
        "divergences" not in set(result.diagnostics().check) and not result.diagnostics().ok.all()
    )


def test_no_check_blames_the_data_for_what_was_added(adopted):
    scaled = adopted.prior_sensitivity()
    assert "added in PyMC is not scaled" in scaled.attrs["note"]
    assert "no prior matters much" not in scaled.diagnosis.tolist()


def test_runs_can_be_joined_though_their_labels_repeat(plain, idata):
    def joined(groups):
        twice = {
            name: xr.concat([xr.Dataset(dict(idata[name].data_vars))] * 2, "chain")
            for name in groups
        }
        return xr.DataTree.from_dict(twice)

    both = joined(["posterior", "sample_stats"])
    with recording(mute=True):
        assert plain.from_pymc(both).idata.sample_stats["diverging"].shape == (8, 1000)
    both["sample_stats"] = both["sample_stats"].isel(draw=slice(500))
    with pytest.raises(bcr.SpecError, match="have different draws"):
        plain.from_pymc(both)


def test_a_chain_that_never_moved_is_warned_of(plain, idata):
    stuck = xr.Dataset(dict(idata["posterior"].data_vars)).isel(chain=[0], draw=[0] * 50)
    with recording(mute=True) as raised:
        plain.from_pymc(xr.DataTree.from_dict({"posterior": stuck}))
    assert any(warning.startswith("ess_bulk is 1 ") for warning in raised)


def test_with_nothing_added_the_cross_check_still_finds_its_reason(plain):
    model = plain.replace(priors=bcr.Priors(scale=0.02))
    with model.pymc(), recording(mute=True):
        adopted = model.from_pymc(
            pm.sample(300, chains=2, cores=1, random_seed=1, progressbar=False)
        )
    assert "The reason is the prior of the hazard ratios" in adopted.crosscheck().attrs["note"]

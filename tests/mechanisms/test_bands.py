"""A measurement with a heap, or with a threshold in its formula, is modelled in bands."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.mechanisms.incomplete.bands import Bands
from tests import real_data
from tests.helpers import LIMIT, fit, quick, warns

pytestmark = pytest.mark.filterwarnings("ignore:ess_")
DEATH = bcr.Outcome("dtime", "death")


@pytest.fixture(scope="module")
def whole():
    return real_data.data("survival", "rotterdam")


@pytest.fixture(scope="module")
def women(whole):
    """Those who died lack their count of nodes more often."""
    is_lost = np.random.default_rng(1).uniform(size=len(whole)) < 0.2 + 0.25 * whole.death
    return whole.assign(nodes=whole.nodes.mask(is_lost))


def model_of(formula, table, *mechanisms, **changes):
    return bcr.Model(
        formula, table, outcome=DEATH, mechanisms=mechanisms, missing="model", **changes
    )


def test_thresholds_alone_are_the_factor_that_they_make(women):
    steps = model_of(
        "age + I(nodes > 0 & nodes <= 3) + I(nodes > 3)",
        women,
        bcr.Incomplete("nodes", shift={"0": -0.5}),
    )
    table = women.assign(group=pd.cut(women.nodes, [-1, 0, 3, 99], labels=list("abc")))
    factor = model_of("age + group", table, bcr.Incomplete("group", shift={"a": -0.5}))
    assert "summed over the bands 0, 1 to 3, 4 to " in str(steps)
    assert "nan" not in str(steps.estimate().table())
    for numbers in (
        lambda found: found.summary(),
        lambda found: found.cumulative_incidence([2000]),
    ):
        ours, theirs = (numbers(each.estimate())[["estimate", "se"]] for each in (steps, factor))
        np.testing.assert_allclose(ours, theirs, rtol=1e-5)


@pytest.mark.parametrize("terms", ["I(nodes > 0) + log1p(nodes)", "cr(nodes, df=3)"])
def test_a_heap_at_zero_gives_the_whole_cohorts_answer(whole, women, terms):
    """The difference of a less and a fully efficient estimate has the difference of their
    variances.
    """
    profiles = {"nodes": 1}, {"nodes": 0}
    true, found = (
        model_of(f"age + {terms}", table).estimate("mle").contrast(*profiles).iloc[0]
        for table in (whole, women)
    )
    assert abs(found.estimate - true.estimate) < LIMIT * np.sqrt(found.se**2 - true.se**2)


def test_counts_make_the_bands_of_the_repeated_rows_and_a_fit_is_saved(women, tmp_path):
    some = women.iloc[::6].assign(n=lambda table: 1 + table.pid % 3)
    counted = model_of("age + nodes", some, weights="n", weighting="counts")
    repeated = model_of("age + nodes", some.loc[some.index.repeat(some.n)].reset_index())
    ours, theirs = (each.estimate().summary()[["estimate", "se"]] for each in (counted, repeated))
    np.testing.assert_allclose(ours, theirs, rtol=1e-4)

    result = fit(counted, method="laplace", draws=200)
    result.save(tmp_path / "fit.nc")
    loaded = bcr.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(*(each.gap_probabilities("nodes") for each in (result, loaded)))


def test_a_shift_in_the_mean_needs_a_scale(women):
    with pytest.raises(bcr.SpecError, match=r"Unless you state a scale, .* the bands '0', '1'"):
        model_of("nodes", women, bcr.Incomplete("nodes", shift=0.5))
    stated = model_of("nodes", women, bcr.Incomplete("nodes", shift=0.5, scale="log"))
    assert "a normal regression of log(nodes + 1)" in str(stated)


@quick(30)
@given(st.integers(0, 2**16), st.sampled_from([1, 3, 5]))
def test_nodes_are_means_of_equal_shares_of_each_band(seed, each):
    rng = np.random.default_rng(seed)
    values, weight = np.sort(rng.normal(size=12)), rng.integers(1, 9, 12)
    bands = Bands(values, 1.0 * weight, np.r_[0, rng.uniform(size=11) < 0.3].cumsum(), False)
    nodes = bands.nodes(int(bands.size(each)))
    assert nodes.is_likely.sum() == 1
    for band in np.unique(bands.band):
        own, found = bands.band == band, bands.of(nodes.value) == band
        assert np.exp(nodes.log_weight[found]).sum() == pytest.approx(1)
        one_by_one = values[own].repeat(weight[own] * found.sum())
        expected = one_by_one.reshape(found.sum(), -1).mean(axis=1)
        expected[found.sum() // 2] = np.quantile(one_by_one, 0.5, method="inverted_cdf")
        np.testing.assert_allclose(nodes.value[found], expected)


def test_bands_have_probabilities_and_keep_their_own_spread(whole, women):
    found = model_of("age + I(nodes > 3)", women).estimate().gap_probabilities("nodes")
    np.testing.assert_allclose(found.iloc[:, 2:].sum(axis=1), 1)
    chance, recorded = found.iloc[0, -1], women.nodes.dropna()
    weight = np.where(recorded > 3, chance / sum(recorded > 3), (1 - chance) / sum(recorded <= 3))
    mean = weight @ recorded
    np.testing.assert_allclose(found.iloc[0, :2], [mean, np.sqrt(weight @ (recorded - mean) ** 2)])


@pytest.mark.parametrize("ascending", [True, False])
def test_what_shares_a_term_hides_no_threshold_and_is_a_predictor(women, ascending):
    table = women.sort_values("chemo", ascending=ascending)
    printed = " ".join(str(model_of("age + I(nodes > 5 & chemo == 1)", table)).split())
    assert "the bands 0 to 5, 6 to " in printed and "Intercept + age + C(chemo)" in printed
    assert "Intercept + log(er + 1)" in " ".join(
        str(model_of("I(nodes / (er + 1))", table)).split()
    )


def test_a_covariate_that_changes_is_warned_of(women):
    early = women.assign(start=0, dtime=women.dtime / 2, death=0, later=0)
    rows = pd.concat(
        [early, women.assign(start=women.dtime / 2, later=women.recur)], ignore_index=True
    )
    outcome = bcr.Outcome("dtime", "death", entry="start", id="pid")
    with warns(bcr.AssumptionWarning, "gaps_beside_changing_covariate", columns=["later"]):
        bcr.Model("later + I(nodes > 0)", rows, outcome=outcome, missing="model").estimate()

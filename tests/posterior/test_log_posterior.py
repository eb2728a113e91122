"""NumPy's batched values and Louis's derivatives, against PyTensor's graph and its gradient."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescr as bcr
from bayescr.posterior import log_posterior
from bayescr.posterior.density import Density
from bayescr.posterior.likelihood import blocks, collapsing
from bayescr.support.arrays import distinct_rows
from bayescr.warning import recording
from tests.helpers import by_pytensor, quick
from tests.posterior.mixes import FEATURES, random_mix


def assert_same_as_the_graph(model, rng):
    found = Density(model._cohort).log_posterior(exact=True)
    sd, graph = found.prior_sd, by_pytensor(found)
    points = found.prior_centre + 0.1 * sd * rng.normal(size=(3, sd.size))
    np.testing.assert_allclose(found.values(points), [graph(at)[0] for at in points], rtol=1e-11)

    value, score, information = found.derivatives(points[0])
    assert value == pytest.approx(graph(points[0])[0], rel=1e-11)
    np.testing.assert_allclose(score * sd, graph(points[0])[1] * sd, rtol=1e-6, atol=1e-5)
    step = 1e-5 * sd * rng.normal(size=sd.size)
    change = (graph(points[0] - step)[1] - graph(points[0] + step)[1]) / 2 * sd
    # A factor's second derivatives are one-sided differences, with steps of 1e-4.
    np.testing.assert_allclose(information @ step * sd, change, atol=1e-4 * np.abs(change).max())


@quick(25)
@given(st.integers(0, 2**16), FEATURES, st.integers(0, 3), st.sampled_from([0, 10**9]))
def test_any_mix_of_mechanisms_in_small_blocks(seed, features, exposure, largest_table):
    rng = np.random.default_rng(seed)
    with (
        recording(mute=True),
        mock.patch.object(blocks, "ROWS", 64),
        mock.patch.object(log_posterior, "_THREADED", 50),
        mock.patch.object(collapsing, "_LARGE", largest_table),
    ):
        assert_same_as_the_graph(random_mix(rng, features, exposure), rng)


@quick(10)
@given(st.integers(0, 2**16), FEATURES, st.integers(1, 3))
def test_single_precision_serves_only_where_it_is_as_good(seed, features, exposure):
    rng = np.random.default_rng(seed)
    with recording(mute=True), mock.patch.object(log_posterior, "_LARGE", 0):
        found = Density(random_mix(rng, features, exposure)._cohort).log_posterior(exact=True)
        sd = found.prior_sd * found.parameters.free
        points = found.prior_centre + 0.1 * sd * rng.normal(size=(12, sd.size))
        exact = found.values(points)
        # Each term has seven digits, and the terms add up to about the whole.
        np.testing.assert_allclose(found.values(points, single=True), exact, rtol=1e-6)
        with mock.patch.object(log_posterior, "_ROUNDING", 0):
            np.testing.assert_array_equal(found.of_proposals(points), exact)

        points[-1] = found.prior_centre + 30 * sd  # where single precision overflows
        np.testing.assert_allclose(found.of_proposals(points), found.values(points), rtol=1e-5)


def test_shrunk_contrasts_and_no_covariates():
    simulation = bcr.simulate.chatterjee(2000, seed=1)
    traits = bcr.Traits(list(simulation.model()._cohort.states.traits), effects="pairwise")
    outcome = bcr.Outcome("time", "case", traits=traits)
    shrunk = simulation.model(outcome=outcome, priors=bcr.Priors(shrink=True))
    for model in (shrunk, bcr.simulate.ha_curves(seed=1).model()):
        assert_same_as_the_graph(model, np.random.default_rng(0))


@quick(20)
@given(
    st.integers(0, 2**16), st.lists(st.sampled_from([0.0, -0.0, 1.0, 2.0, -1.0, 0.1]), min_size=1)
)
def test_a_wide_table_has_the_groups_of_its_columns(seed, values):
    table = np.random.default_rng(seed).choice(values, (5000, 6))
    np.testing.assert_equal(distinct_rows([table]), distinct_rows(list(table.T)))

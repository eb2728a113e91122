"""The parts of the samplers, on targets whose answers are known."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from bayescr.checks.sampling import cut_effective_size
from bayescr.samplers import block_metropolis, cut_posterior, metropolis, psis
from bayescr.samplers.approximation import skewness
from bayescr.support import progress
from tests.helpers import LIMIT


def test_a_chain_of_wide_proposals_has_the_target_and_the_foreseen_autocorrelation():
    rng, chains, length = np.random.default_rng(0), 400, 1000
    proposals = rng.normal(0, 2.5, (chains, length))
    log_weight = stats.norm.logpdf(proposals, 1) - stats.norm.logpdf(proposals, 0, 2.5)
    draws = np.array(
        [x[metropolis.walk(w, rng)] for x, w in zip(proposals, log_weight, strict=True)]
    )
    for values, true in ((draws, 1), (draws > 2.96, 0.025)):
        means = values.mean(axis=1)
        assert abs(means.mean() - true) < LIMIT * stats.sem(means)
    # Where the chain stays longest the draws are typical, so the foreseen time errs on the long
    # side.
    seen = length * draws.mean(axis=1).var() * (1 - LIMIT * np.sqrt(2 / chains))
    assert 1.5 < seen < metropolis.autocorrelation_time(log_weight, 1)


def test_even_weights_never_stick():
    assert metropolis.autocorrelation_time(np.zeros((1, 50)), 1) == pytest.approx(1)


def test_the_marginal_of_three_events_has_even_weights_far_into_its_long_tail():
    def log_density(z):
        return 3 * (z / np.sqrt(3) - np.exp(z / np.sqrt(3)))

    scores = np.linspace(-4, 4, 2001)
    z, log_slope = skewness.Marginal(log_density(skewness.GRID)).from_normal(scores)
    np.testing.assert_allclose(np.trapezoid(np.exp(log_slope), scores), z[-1] - z[0], rtol=1e-3)
    log_weight = log_density(z) + log_slope - stats.norm.logpdf(scores)
    # A normal proposal would have weights 50 times as heavy at -4.
    assert log_weight.max() - log_weight[1000] < 0.1
    weight, chance = np.exp(log_weight), stats.norm.pdf(scores)
    assert np.average(weight, weights=chance) ** 2 > 0.95 * np.average(weight**2, weights=chance)


@pytest.mark.parametrize("rates", [1, 2, 4])
def test_a_cuts_effective_size_is_that_of_its_variance_between_seeds(rates):
    groups, seeds, ends, sizes = 100, 150, [], []
    group = np.arange(1000) % groups
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        held = stats.norm.ppf(cut_posterior.levels(groups, rates, rng))[group]
        draws = np.expm1(0.3 * held).sum(axis=1) + rng.normal(0, 0.1 * np.sqrt(rates), (4, 1000))
        by_draw = {"cut_group": (("chain", "draw"), np.tile(group, (4, 1)))}
        mechanism = {"mechanism": (("chain", "draw", "parameter"), np.tile(held, (4, 1, 1)))}
        constants = {"is_bias": ("parameter", np.ones(rates, dtype=bool))}
        parts = {"sample_stats": by_draw, "posterior": mechanism, "constant_data": constants}
        tree = xr.DataTree.from_dict({name: xr.Dataset(part) for name, part in parts.items()})
        sizes.append(cut_effective_size.effective_sizes(tree, draws[..., None])[1][0])
        ends.append(np.sort(draws, axis=None))
    true_ends = np.quantile(ends, [0.05, 0.95])
    shares = np.array([draws.searchsorted(true_ends) / draws.size for draws in ends])
    seen = 0.05 * 0.95 / shares.var(axis=0, ddof=1).max()
    # It never claims more than was seen. With one rate it also counts a bias that no seed shows.
    noise = np.exp(LIMIT * np.sqrt(2 / seeds))
    assert seen / (2 * noise) < np.median(sizes) < seen * noise
    assert rates == 1 or seen < 4000 / 2


def test_a_log_gets_a_line_with_the_time_left(monkeypatch, capsys):
    clock = iter(range(0, 1000, 6))
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock))
    assert list(progress.track("abcde", 5, "Drawing", True)) == list("abcde")
    assert capsys.readouterr().err == "Drawing: 40%, about 18 s to go\n"


def test_a_tail_of_equal_weights_fails_the_check_and_does_not_crash():
    log_weight = np.r_[np.zeros(700), np.full(300, 300.0)][None]
    weights, k_hat = psis.pareto_smooth(log_weight)
    assert k_hat == np.inf and np.isfinite(weights).all() and weights[0, -1] > weights[0, 0]


def test_the_autocorrelation_of_walkers_ignores_their_groups_and_counts_those_that_stick():
    rng, shape = np.random.default_rng(0), (500, 4, 1)
    first, group_mean = rng.normal(size=shape), rng.normal(0, 10, (500, 1, 1))
    error = 1 / np.sqrt(first.size)
    autoregressive = 0.6 * first + 0.8 * rng.normal(size=shape)
    half_stuck = np.where(rng.uniform(size=shape) < 0.5, first, rng.normal(size=shape))
    for second, expected in [(autoregressive, 0.6), (half_stuck, 0.5)]:
        found = block_metropolis.autocorrelation(np.array([first, second]) + group_mean)
        assert abs(found - expected) < LIMIT * error

"""Draws as a labelled tree that ArviZ reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayescr.posterior.density import Density
from bayescr.posterior.draws.by_subject import state_probabilities
from bayescr.posterior.draws.flat_draws import FlatDraws
from bayescr.posterior.priors import baseline_components
from bayescr.posterior.priors.hazard_ratio_prior import LOG_SHRINKAGE, SCALED
from bayescr.support.arrays import Array

BASELINE_DIMS = ["state", "stratum", "interval"]
_DRAWS = ("chain", "draw")
_CASE_MIX_DRAWS = 20  # over which the subtypes' expected counts are averaged


def to_tree(
    density: Density,
    theta: Array,
    stats: Mapping[str, Array],
    facts: Mapping[str, float],
    held: Array,
) -> xr.DataTree:
    """Return the draws `theta` (chain, draw, element) as a tree, with their priors and constants.

    `stats` are (chain, draw), and `lp` is among them. `held` marks the elements that a cut holds.
    """
    posterior = natural_draws(density, theta)
    coords = {name: posterior[name] for name in _DRAWS}
    log_prior = density.parameters.prior_table().log_density(theta, np)
    stats = {**stats, "log_likelihood_total": stats["lp"] - log_prior.sum(axis=2)}
    by_group = {name: log_prior[..., own].sum(axis=2) for name, own in _prior_groups(density)}
    groups = {
        "posterior": posterior,
        "sample_stats": _by_draw(stats).assign_coords(coords).assign_attrs(facts),
        "log_prior": _by_draw(by_group).assign_coords(coords),
        "constant_data": _constants(density, FlatDraws.of(posterior), held),
    }
    if density.parameters.quantities:
        rates = _rates(density, density.believed()[None])
        labels = {"chain": [0], "draw": np.arange(rates.shape[1]), "rate_name": posterior.rate_name}
        groups["prior"] = xr.Dataset({"rate": ((*_DRAWS, "rate_name"), rates)}, labels)
    return xr.DataTree.from_dict(groups)


def natural_draws(density: Density, theta: Array) -> xr.Dataset:
    """Turn `theta` (chain, draw, element) into labelled coefficients, baselines and rates."""
    structure, (chains, draws, size) = density.cohort.structure, theta.shape
    slopes = density.hazards.baseline.slopes(size)
    coefficients, by_cell = density.hazards.of_draws(theta.reshape(-1, size).T, slopes)
    beta, log_baseline = coefficients.T, np.ascontiguousarray(by_cell.T)
    by_stratum = (structure.states.size, len(structure.strata), -1)
    is_shrinkage = _in_blocks(density, [LOG_SHRINKAGE])
    variables = {
        "beta": (["coefficient"], beta.reshape(chains, draws, len(structure.coefficients))),
        "log_baseline": (BASELINE_DIMS, log_baseline.reshape(chains, draws, *by_stratum)),
        "rate": (["rate_name"], _rates(density, theta)),
        "mechanism": (["parameter"], theta[..., density.mechanisms]),
        "shrinkage": (["order"], np.exp(theta[..., is_shrinkage])),
    }
    labelled = {name: ((*_DRAWS, *dims), values) for name, (dims, values) in variables.items()}
    return _dataset(labelled, density).assign_coords(chain=np.arange(chains), draw=np.arange(draws))


def coordinates(density: Density) -> dict[str, Sequence[str | float]]:
    """The labels of each dimension. An interval is labelled by its right end."""
    structure, parameters = density.cohort.structure, density.parameters
    return {
        "state": structure.states.names,
        "stratum": [name or "all" for name in structure.stratum_names],
        "interval": structure.edges[1:],
        "order": [item.name for item in parameters.items if item.block == LOG_SHRINKAGE],
        "coefficient": structure.coefficient_names,
        "rate_name": [quantity.name for quantity in parameters.quantities],
        "parameter": density.mechanism_names,
    }


def _dataset(variables: Mapping[str, tuple[Sequence[str], Array]], density: Density) -> xr.Dataset:
    """Return a labelled dataset, without the variables that would be empty."""
    dataset = xr.Dataset({name: pair for name, pair in variables.items() if pair[1].size})
    labels = coordinates(density)
    return dataset.assign_coords({name: labels[name] for name in labels if name in dataset.dims})


def _by_draw(variables: Mapping[str, Array]) -> xr.Dataset:
    return xr.Dataset({name: (_DRAWS, values) for name, values in variables.items()})


def _in_blocks(density: Density, blocks: Sequence[str]) -> Array:
    return np.array([item.block in blocks for item in density.parameters.items])


def _prior_groups(density: Density) -> list[tuple[str, Array]]:
    groups = {
        "coefficients": _in_blocks(density, [SCALED, LOG_SHRINKAGE]),
        "baseline": _in_blocks(density, baseline_components.BLOCKS),
        "bias": density.parameters.bias,
    }
    return [(name, elements) for name, elements in groups.items() if elements.any()]


def _constants(density: Density, points: FlatDraws, held: Array) -> xr.Dataset:
    parameters, cohort, bias = density.parameters, density.cohort, density.parameters.bias
    beta_mean, beta_sd = density.hazards.coefficients.prior_moments(parameters)
    rates = parameters.quantities
    rate_mean, rate_sd = np.reshape([parameters.moments(rate) for rate in rates], (-1, 2)).T
    constants = {
        "beta_prior_mean": (["coefficient"], beta_mean),
        "beta_prior_sd": (["coefficient"], beta_sd),
        "rate_prior_mean": (["rate_name"], rate_mean),
        "rate_prior_sd": (["rate_name"], rate_sd),
        "rate_is_probability": (["rate_name"], np.array([rate.probability for rate in rates])),
        "rate_is_bias": (["rate_name"], np.array([bias[rate.elements].any() for rate in rates])),
        "rate_prior_allowed": (["rate_name"], np.array([*map(parameters.share_allowed, rates)])),
        # Under a cut, one that the cohort measures and the fit estimates does not count.
        "is_bias": (["parameter"], (held if held.any() else bias)[density.mechanisms]),
    }
    if cohort.states.divided is not None:
        weights = cohort.follow_up.weight[cohort.follow_up.cases]
        case_mix = weights @ state_probabilities(density, points, _CASE_MIX_DRAWS)
        constants["case_mix"] = (["state"], case_mix)
    return _dataset(constants, density)


def _rates(density: Density, theta: Array) -> Array:
    """Return the mechanisms' reported quantities, (chain, draw, rate_name)."""
    values = np.array([quantity.value(theta) for quantity in density.parameters.quantities])
    return np.moveaxis(values.reshape(len(values), *theta.shape[:2]), 0, 2)

"""Draws as a labelled tree that ArviZ reads."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bayescr.arrays import Array
from bayescr.posterior import baseline_prior
from bayescr.posterior.density import Density
from bayescr.posterior.hazard_prior import coefficient_moments
from bayescr.posterior.inference import Draws
from bayescr.posterior.parameters import log_prior
from bayescr.posterior.subjects import state_probabilities

_DRAWS = ("chain", "draw")


def to_tree(density: Density, draws: Draws) -> xr.DataTree:
    parameters = density.parameters
    posterior = natural_draws(density, draws.theta)
    blocks = np.array([item.block for item in parameters.items])
    by_element = log_prior(draws.theta, parameters.prior_arrays(), np)
    groups = {
        "coefficients": np.isin(blocks, ["scaled_beta", "log_shrinkage"]),
        "baseline": np.isin(blocks, baseline_prior.BLOCKS),
        "bias": parameters.bias,
    }
    stats = draws.stats | {"log_likelihood_total": draws.stats["lp"] - by_element.sum(axis=2)}
    coords = {name: posterior[name] for name in _DRAWS}

    beta_mean, beta_sd = coefficient_moments(density.hazards["coefficients"], parameters)
    moments = np.array([parameters.moments(one) for one in parameters.quantities]).reshape(-1, 2)
    constants = {
        "beta_prior_mean": ("coefficient", beta_mean),
        "beta_prior_sd": ("coefficient", beta_sd),
        "rate_prior_mean": ("rate_name", moments[:, 0]),
        "rate_prior_sd": ("rate_name", moments[:, 1]),
        "rate_is_probability": (
            "rate_name",
            np.array([one.probability for one in parameters.quantities], dtype=bool),
        ),
        "rate_is_bias": (
            "rate_name",
            np.array(
                [parameters.bias[[*q.of, *q.complement]].any() for q in parameters.quantities],
                dtype=bool,
            ),
        ),
        "is_bias": ("parameter", parameters.bias[density.mechanisms]),
    }
    if density.cohort.states.divided is not None:
        cohort = density.cohort
        constants["case_mix"] = (
            "state",
            cohort.follow_up.weight[cohort.follow_up.cases]
            @ state_probabilities(density, posterior, 20),
        )
    believed = density.believed()
    tree = {
        "posterior": posterior,
        "sample_stats": xr.Dataset(
            {name: (_DRAWS, values) for name, values in stats.items()}, coords, draws.facts
        ),
        "log_prior": xr.Dataset(
            {n: (_DRAWS, by_element[..., at].sum(axis=2)) for n, at in groups.items() if at.any()},
            coords,
        ),
        "constant_data": _without_empty(xr.Dataset(constants, _labels(density))),
    }
    if parameters.quantities:
        rates = {"rate": ((*_DRAWS, "rate_name"), _rates(density, believed[None]))}
        tree["prior"] = xr.Dataset(
            rates,
            {"chain": [0], "draw": np.arange(len(believed)), "rate_name": posterior["rate_name"]},
        )
    return xr.DataTree.from_dict(tree)


def natural_draws(density: Density, theta: Array) -> xr.Dataset:
    """`theta` is (chain, draw, parameter)."""
    structure, shape = density.cohort.structure, theta.shape[:2]
    coefficients, log_hazard = zip(
        *map(density.natural, theta.reshape(-1, theta.shape[2])), strict=True
    )
    by_stratum = np.reshape(log_hazard, (*shape, structure.states.size, len(structure.strata), -1))
    shrinkage = {
        item.name: at
        for at, item in enumerate(density.parameters.items)
        if item.block == "log_shrinkage"
    }
    variables = {
        "beta": (
            (*_DRAWS, "coefficient"),
            np.reshape(coefficients, (*shape, len(structure.coefficients))),
        ),
        "log_baseline": ((*_DRAWS, "state", "stratum", "interval"), by_stratum),
        "rate": ((*_DRAWS, "rate_name"), _rates(density, theta)),
        "mechanism": ((*_DRAWS, "parameter"), theta[..., density.mechanisms]),
        "shrinkage": ((*_DRAWS, "order"), np.exp(theta[..., list(shrinkage.values())])),
    }
    coords = {
        "chain": np.arange(shape[0]),
        "draw": np.arange(shape[1]),
        "state": structure.states.names,
        "stratum": [", ".join(levels) or "all" for levels in structure.strata],
        "interval": structure.edges[1:],
        "order": list(shrinkage),
    }
    return _without_empty(xr.Dataset(variables, coords | _labels(density)))


def _labels(density: Density) -> dict[str, list[str]]:
    return {
        "coefficient": [one.label for one in density.cohort.structure.coefficients],
        "rate_name": [one.name for one in density.parameters.quantities],
        "parameter": [item.name for item in density.parameters.items[density.mechanisms]],
    }


def _rates(density: Density, theta: Array) -> Array:
    values = np.array([one.value(theta) for one in density.parameters.quantities])
    return np.moveaxis(values.reshape(len(values), *theta.shape[:2]), 0, 2)


def _without_empty(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.drop_dims([name for name, size in dataset.sizes.items() if size == 0])

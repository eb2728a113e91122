"""The same priors and likelihood as a `pm.Model`, for those who want PyMC's own tools."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescr.arrays import Array
from bayescr.parameters import Parameters
from bayescr.posterior import trace
from bayescr.posterior.compiling import dtype_of, map_arrays
from bayescr.posterior.density import Density
from bayescr.posterior.likelihood import log_likelihood
from bayescr.posterior.pymc_draws import LOG_DENSITY, Block, blocks
from bayescr.spec.priors import Beta


def pymc_model(density: Density) -> pm.Model:
    structure, labels = density.cohort.structure, trace.coordinates(density)
    prior = map_arrays(_constant, density.parameters.prior_table())
    hazards = map_arrays(_constant, density.hazards)
    tables = map_arrays(_constant, density.collapser.for_total(exact=True).tables)
    coords = {name: labels[name] for name in ("coefficient", *trace.BASELINE_DIMS)}
    coords |= {block.dimension: block.labels for block in blocks(density) if block.is_normal}
    with pm.Model(coords=coords) as model:
        theta = pt.concatenate([_elements(block) for block in blocks(density)])
        point = hazards.point(theta, pt)
        by_stratum = point.log_baseline.reshape((structure.states.size, len(structure.strata), -1))
        pm.Deterministic("beta", point.coefficients, dims="coefficient")
        pm.Deterministic("log_baseline", by_stratum, dims=trace.BASELINE_DIMS)
        likelihood = log_likelihood(point, tables)
        pm.Potential("likelihood", likelihood.outcome)
        if likelihood.covariates is not None:
            pm.Potential("recorded_covariates", likelihood.covariates)
        pm.Deterministic(LOG_DENSITY, likelihood.with_prior(prior.log_density(theta, pt)))
    return model


def _constant(array: Array) -> Any:
    return pt.as_tensor(array, dtype=dtype_of(array))


def _elements(block: Block) -> Any:
    """Its part of theta."""
    first = block.items[0].prior
    if isinstance(first, float):
        return _constant(np.array([first]))
    if isinstance(first, Beta):
        return pm.math.logit(pm.Beta(block.name, first.a, first.b))[None]
    mean, sd = Parameters(block.items).start()
    return pm.Normal(block.name, mean, sd, dims=block.dimension)

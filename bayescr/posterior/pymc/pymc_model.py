"""The same priors and likelihood as a `pm.Model`, for those who want PyMC's own tools."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescr.parameters.vector import Parameters
from bayescr.posterior.density import Density
from bayescr.posterior.draws import trace
from bayescr.posterior.pymc import graph
from bayescr.posterior.pymc.pymc_draws import LOG_DENSITY, Block, blocks
from bayescr.spec.priors import Beta


def pymc_model(density: Density) -> pm.Model:
    """Return the joint posterior as a PyMC model, with the exact likelihood as a potential."""
    structure, labels = density.cohort.structure, trace.coordinates(density)
    tables = density.collapser.for_total(exact=True).tables
    prior = density.parameters.prior_table()
    inputs = graph.as_constants(graph.Inputs(prior, density.hazards, tables))
    coords = {name: labels[name] for name in ("coefficient", *trace.BASELINE_DIMS)}
    coords |= {block.dimension: block.labels for block in blocks(density) if block.is_normal}
    with pm.Model(coords=coords) as model:
        theta = pt.concatenate([_elements(block) for block in blocks(density)])
        point = inputs.hazards.point(theta, pt)
        by_stratum = point.log_baseline.reshape((structure.states.size, len(structure.strata), -1))
        pm.Deterministic("beta", point.coefficients, dims="coefficient")
        pm.Deterministic("log_baseline", by_stratum, dims=trace.BASELINE_DIMS)
        parts = graph.parts_at(theta, inputs)
        recorded = sum(graph.log_likelihood(*part) for part in parts)
        if density.cohort.covariates_in_doubt:
            of_covariates = sum(graph.of_covariates(*part) for part in parts)
            pm.Potential("likelihood", recorded - of_covariates)
            pm.Potential("recorded_covariates", of_covariates)
        else:
            pm.Potential("likelihood", recorded)
        pm.Deterministic(LOG_DENSITY, recorded + inputs.prior.log_density(theta, pt).sum())
    return model


def _elements(block: Block) -> Any:
    """Declare a block's variable, and return its part of theta."""
    first = block.items[0].prior
    if isinstance(first, float):
        return pt.as_tensor(np.array([first]), dtype="float64")
    if isinstance(first, Beta):
        return pm.math.logit(pm.Beta(block.name, first.a, first.b))[None]
    priors = Parameters(block.items).prior_table()  # and not what a cut believes of them
    return pm.Normal(block.name, priors.mean, priors.precision**-0.5, dims=block.dimension)

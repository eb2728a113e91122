"""The same priors and likelihood as a `pm.Model`, for those who want PyMC's own tools."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescr.arrays import Array
from bayescr.parameters import Parameter
from bayescr.posterior.compiling import dtype_of, map_arrays
from bayescr.posterior.density import Density
from bayescr.posterior.likelihood import log_likelihood
from bayescr.spec.priors import Beta, Normal


def pymc_model(density: Density) -> pm.Model:
    structure = density.cohort.structure
    hazards = map_arrays(_constant, density.hazards)
    tables = map_arrays(_constant, density.collapser.for_total(exact=True).tables)
    with pm.Model(coords={"coefficient": structure.coefficient_names}) as model:
        blocks = groupby(density.parameters.items, key=lambda item: item.block)
        theta = pt.concatenate(
            [_variable(name.replace("/", "-"), list(items)) for name, items in blocks]
        )
        point = hazards.point(theta, pt)
        by_stratum = point.log_baseline.reshape((structure.states.size, len(structure.strata), -1))
        pm.Deterministic("beta", point.coefficients, dims="coefficient")
        pm.Deterministic("log_baseline", by_stratum)
        likelihood = log_likelihood(point, tables)
        pm.Potential("likelihood", likelihood.outcome)
        if likelihood.covariates is not None:
            pm.Potential("recorded_covariates", likelihood.covariates)
    return model


def _constant(array: Array) -> Any:
    return pt.as_tensor(array, dtype=dtype_of(array))


def _variable(name: str, items: list[Parameter]) -> Any:
    """A block's elements, unconstrained. Only a block of normal priors has more than one."""
    first = items[0].prior
    if isinstance(first, Beta):
        return pm.math.logit(pm.Beta(name, first.a, first.b))[None]
    normals = [item.prior for item in items if isinstance(item.prior, Normal)]
    if not normals:
        return _constant(np.array([first]))
    mean, sd = np.array([(prior.mean, prior.sd) for prior in normals]).T
    return pm.Normal(name, mean, sd)

"""The same priors and likelihood as a `pm.Model`, for those who want PyMC's own tools."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescr.posterior import hazard_prior
from bayescr.posterior.compiling import map_arrays
from bayescr.posterior.density import Density
from bayescr.posterior.likelihood import likelihood
from bayescr.posterior.parameters import Parameter
from bayescr.spec.priors import Beta, Normal


def pymc_model(density: Density) -> pm.Model:
    structure = density.cohort.structure
    with pm.Model(coords={"coefficient": [one.label for one in structure.coefficients]}) as model:
        blocks = groupby(density.parameters.items, key=lambda item: item.block)
        theta = pt.concatenate(
            [_variable(name.replace("/", "-"), list(items)) for name, items in blocks]
        )
        coefficients, log_hazard = hazard_prior.natural(
            theta, map_arrays(_data, density.hazards), pt
        )
        pm.Deterministic("beta", coefficients, dims="coefficient")
        pm.Deterministic(
            "log_baseline", log_hazard.reshape((structure.states.size, len(structure.strata), -1))
        )
        parts = likelihood(
            coefficients, log_hazard, theta, map_arrays(_data, density.tables.collapsed(exact=True))
        )
        pm.Potential("likelihood", parts["outcome"])
        if "covariates" in parts:
            pm.Potential("recorded_covariates", parts["covariates"])
    return model


def _data(array: np.ndarray) -> Any:
    return pt.as_tensor(array, dtype="float64" if array.dtype.kind == "f" else "int64")


def _variable(name: str, items: list[Parameter]) -> Any:
    """A block's elements, unconstrained. Only a block of normal priors has more than one."""
    first = items[0].prior
    if isinstance(first, Beta):
        return pm.math.logit(pm.Beta(name, first.a, first.b))[None]
    normals = [item.prior for item in items if isinstance(item.prior, Normal)]
    if not normals:
        return _data(np.array([first]))
    return pm.Normal(
        name, np.array([prior.mean for prior in normals]), np.array([prior.sd for prior in normals])
    )

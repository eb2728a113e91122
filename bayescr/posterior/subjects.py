"""Subject-by-subject quantities, worked out on request from the draws and the same likelihood."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayescr.data.columns import Array
from bayescr.posterior.compiling import compile_graph
from bayescr.posterior.density import Density
from bayescr.posterior.likelihood import likelihood


def state_probabilities(density: Density, posterior: xr.Dataset, most: int = 500) -> Array:
    """(cases, K): Pr(true state | everything observed)."""
    tables = density.tables.by_subject()
    shares = _mean(_each_draw(density, tables, "pair_shares", posterior, most))
    table = np.zeros(density.cohort.compatible.shape)
    np.add.at(table, (tables["events"]["event"] // density.tables.x.shape[1], tables["events"]["state"]), shares)
    return table


def class_probabilities(density: Density, posterior: xr.Dataset, *, given_outcome: bool, most: int = 500) -> Array:
    """(subjects, classes): Pr(true class | recorded covariates), and the outcome too if asked."""
    part = "class_shares" if given_outcome else "class_priors"
    return _mean(_each_draw(density, density.tables.by_subject(), part, posterior, most))


def log_likelihoods(density: Density, posterior: xr.Dataset) -> Array:
    """(chain, draw, subject), without the case weights."""
    values = np.array(list(_each_draw(density, density.tables.by_subject(), "by_unit", posterior, None)))
    return values.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)


def _mean(draws: Iterator[Array]) -> Array:
    total, count = next(draws).copy(), 1
    for values in draws:
        total, count = total + values, count + 1
    return total / count


def _each_draw(
    density: Density, tables: dict[str, Any], part: str, posterior: xr.Dataset, most: int | None
) -> Iterator[Array]:
    function = compile_graph(_part, (1, 2, 1), tables, part, fast=False)
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    hazard = posterior["log_baseline"].values.reshape(total, density.cohort.states.size, -1)
    beta = posterior["beta"].values.reshape(total, -1) if "beta" in posterior else np.zeros((total, 0))
    theta = np.zeros((total, density.mechanisms.stop))
    if "mechanism" in posterior:
        names = [item.name for item in density.parameters.items[density.mechanisms]]
        theta[:, density.mechanisms] = posterior["mechanism"].sel(parameter=names).values.reshape(total, -1)
    for at in np.sort(np.random.default_rng(0).permutation(total)[:most]):
        yield function(beta[at], hazard[at], theta[at])[0]


def _part(coefficients: Any, log_hazard: Any, theta: Any, tables: dict[str, Any], part: str) -> list[Any]:
    return [likelihood(coefficients, log_hazard, theta, tables)[part]]

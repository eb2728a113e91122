"""Subject-by-subject quantities, worked out on request from the draws and the same likelihood."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayescr.arrays import Array
from bayescr.posterior.compiling import compile_graph
from bayescr.posterior.density import Density
from bayescr.posterior.likelihood import likelihood

InDraw = Callable[[int], Array]  # of a draw's position, with the chains end to end


def state_probabilities(density: Density, posterior: xr.Dataset, most: int = 500) -> Array:
    """(cases, K): Pr(true state | everything observed)."""
    tables = density.tables.by_subject()
    shares = mean(_in_draw(density, tables, "pair_shares", posterior), posterior, most)
    table = np.zeros(density.cohort.compatible.shape)
    np.add.at(
        table,
        (tables["events"]["event"] // density.tables.x.shape[1], tables["events"]["state"]),
        shares,
    )
    return table


def classes_in_draw(density: Density, posterior: xr.Dataset, *, given_outcome: bool) -> InDraw:
    """(subjects, classes): Pr(true class | recorded covariates), and the outcome too if asked."""
    return _in_draw(
        density,
        density.tables.by_subject(),
        "class_shares" if given_outcome else "class_priors",
        posterior,
    )


def log_likelihoods(density: Density, posterior: xr.Dataset) -> Array:
    """(chain, draw, subject), without the case weights."""
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    in_draw = _in_draw(density, density.tables.by_subject(), "by_unit", posterior)
    return np.array([in_draw(at) for at in range(chains * draws)]).reshape(chains, draws, -1)


def cluster_log_likelihoods(density: Density, posterior: xr.Dataset) -> InDraw:
    """(clusters,), with the weights. Without clusters each subject is one."""
    rows = density.cohort.follow_up
    if density.cohort.classes is None:
        tables = density.tables.by_row()
    else:
        rows = rows.take(rows.first_rows)
        tables = density.tables.by_subject()
    in_draw = _in_draw(density, tables, "both_by_unit", posterior)
    return lambda at: rows.by_cluster(rows.weight * in_draw(at))


def mean(in_draw: InDraw, posterior: xr.Dataset, most: int = 500) -> Array:
    chosen = np.random.default_rng(0).permutation(
        posterior.sizes["chain"] * posterior.sizes["draw"]
    )[:most]
    return np.asarray(sum(map(in_draw, np.sort(chosen)))) / chosen.size


def _in_draw(density: Density, tables: dict[str, Any], part: str, posterior: xr.Dataset) -> InDraw:
    function = compile_graph(_part, (1, 2, 1), tables, part, fast=False)
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    hazard = posterior["log_baseline"].values.reshape(total, density.cohort.states.size, -1)
    beta = (
        posterior["beta"].values.reshape(total, -1) if "beta" in posterior else np.zeros((total, 0))
    )
    theta = np.zeros((total, density.mechanisms.stop))
    if "mechanism" in posterior:
        names = [item.name for item in density.parameters.items[density.mechanisms]]
        theta[:, density.mechanisms] = (
            posterior["mechanism"].sel(parameter=names).values.reshape(total, -1)
        )
    return lambda at: function(beta[at], hazard[at], theta[at])[0]


def _part(
    coefficients: Any, log_hazard: Any, theta: Any, tables: dict[str, Any], part: str
) -> list[Any]:
    return [likelihood(coefficients, log_hazard, theta, tables)[part]]

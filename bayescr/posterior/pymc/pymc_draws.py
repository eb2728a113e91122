"""The PyMC model's variables, and the way back from a user's draws of them to a tree."""

from __future__ import annotations

import math
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayescr.errors import DataWarning, SpecError
from bayescr.parameters.vector import Parameter, logit
from bayescr.posterior.density import Density
from bayescr.posterior.draws import trace
from bayescr.posterior.draws.flat_draws import some_draws
from bayescr.posterior.priors import baseline_components
from bayescr.posterior.priors.hazard_ratio_prior import LOG_SHRINKAGE, SCALED
from bayescr.spec.priors import Normal
from bayescr.support.arrays import Array
from bayescr.warning import warn

LOG_DENSITY = "log_density"  # of the model as it was handed over, without anything added to it
_DRAWS = ("chain", "draw")
_FEWEST_DRAWS, _CHECKED_DRAWS = 10, 8  # in each chain; whose log density is worked out again
_STATS = ("diverging", "energy", "n_steps", "step_size")
_FIX = "Give the draws that pm.sample took from this very model's pymc()."


class Block(NamedTuple):
    """One variable. Only a block of normal priors has more than one element."""

    name: str
    items: list[Parameter]

    @property
    def is_normal(self) -> bool:
        """True if the block's prior is normal, and not a Beta or a fixed value."""
        return isinstance(self.items[0].prior, Normal)

    @property
    def labels(self) -> list[str]:
        """The names of the block's elements."""
        return [item.name for item in self.items]

    @property
    def dimension(self) -> str:
        """The name of the variable's dimension in the PyMC model."""
        if self.name in baseline_components.BLOCKS:
            return f"{self.name}_component"
        shared = {SCALED: "coefficient", LOG_SHRINKAGE: "order"}
        return shared.get(self.name, f"{self.name} term")


def blocks(density: Density) -> list[Block]:
    """Return the model's variables, in the order of theta.

    PyMC allows no slash in a name, so a division sign stands in.
    """
    grouped = groupby(density.parameters.items, key=lambda item: item.block)
    return [Block(name.replace("/", "\N{DIVISION SLASH}"), list(items)) for name, items in grouped]


def to_tree(density: Density, idata: Any) -> xr.DataTree:
    """Label a user's draws. Everything is worked out again from the free variables."""
    return trace.to_tree(density, *read(density, idata), {}, density.parameters.held(cut=False))


def read(density: Density, idata: Any) -> tuple[Array, dict[str, Array]]:
    """Return theta (chain, draw, element), and the sampler's statistics (chain, draw)."""
    posterior = _group(idata, "posterior")
    if posterior is None:
        raise SpecError(
            f"from_pymc takes what pm.sample returns, whole. This {type(idata).__name__} has no "
            "group 'posterior'."
        )
    if not set(_DRAWS) <= set(posterior.dims):
        raise SpecError(
            "from_pymc needs the dimensions chain and draw in the group 'posterior'. To keep one "
            "chain, select it with a list, as in sel(chain=[1])."
        )
    posterior = posterior.transpose(*_DRAWS, ...)
    if posterior.sizes["draw"] < _FEWEST_DRAWS or not posterior.sizes["chain"]:
        raise SpecError(
            f"from_pymc needs at least {_FEWEST_DRAWS} draws in each chain. Take more draws."
        )
    theta = np.concatenate([_elements(block, posterior) for block in blocks(density)], axis=2)
    stats = _sampler_stats(_group(idata, "sample_stats"), posterior)
    stats["lp"] = _log_densities(density, theta, posterior)
    return theta, stats


def _group(idata: Any, name: str) -> xr.Dataset | None:
    """Return a group of a `DataTree`, or of the `InferenceData` of ArviZ before 1.0, or None."""
    group = getattr(idata, name, None)
    if isinstance(group, xr.DataTree):
        return group.to_dataset()
    return group if isinstance(group, xr.Dataset) else None


def _elements(block: Block, posterior: xr.Dataset) -> Array:
    """Return a block's draws, (chain, draw, elements), on the unconstrained scale."""
    shape = (posterior.sizes["chain"], posterior.sizes["draw"], len(block.items))
    prior = block.items[0].prior
    if isinstance(prior, float):
        return np.full(shape, prior)
    if block.name not in posterior:
        raise SpecError(
            f"The draws have no variable {block.name!r}, which this model has. {_FIX} Keep every "
            "free variable: do not leave one out with var_names, or fix it with pm.do."
        )
    variable = posterior[block.name]
    if variable.size != math.prod(shape) or not _is_labelled(variable, block):
        raise SpecError(
            f"The draws of {block.name!r} have other elements than this model's. {_FIX}"
        )
    values = variable.values.reshape(shape).astype(float)
    elements = values if block.is_normal else logit(values)
    if not np.isfinite(elements).all():
        raise SpecError(
            f"The draws of {block.name!r} have values that are missing or impossible. Sample again."
        )
    return elements


def _is_labelled(variable: xr.DataArray, block: Block) -> bool:
    """Return True if the variable has the block's labels, or the sampler dropped them."""
    if block.dimension not in variable.coords:
        return True
    return variable[block.dimension].values.tolist() == block.labels


def _sampler_stats(stats: xr.Dataset | None, posterior: xr.Dataset) -> dict[str, Array]:
    """Return the statistics that `fit` keeps too, for the draws that are in the posterior."""
    if stats is None or not set(_DRAWS) <= set(stats.dims):
        return {}
    kept = {}
    for dimension in _DRAWS:
        wanted, present = posterior[dimension].to_index(), stats[dimension].to_index()
        if wanted.equals(present):  # as in runs that were joined, whose labels repeat
            continue
        if not (present.is_unique and wanted.isin(present).all()):
            raise SpecError(
                f"The groups 'posterior' and 'sample_stats' have different {dimension}s, so "
                "divergences cannot be counted. Join or thin both groups in the same way."
            )
        stats = stats.sel({dimension: wanted})
    for name in _STATS:
        if name in stats and set(_DRAWS) <= set(stats[name].dims):
            values = stats[name]
            # Several step methods each give their own.
            others = [dimension for dimension in values.dims if dimension not in _DRAWS]
            kept[name] = values.max(others).transpose(*_DRAWS).values
    return kept


def _log_densities(density: Density, theta: Array, posterior: xr.Dataset) -> Array:
    """Return the log densities (chain, draw), and check any that the draws hold against ours."""
    log_posterior = density.log_posterior(exact=True)
    flat = theta.reshape(-1, theta.shape[2])
    if LOG_DENSITY not in posterior:
        warn(
            DataWarning,
            "draws_unconfirmed",
            f"The draws have no variable {LOG_DENSITY!r}, so nothing confirms that they come from "
            "this cohort and these priors. Keep it among var_names.",
        )
        return log_posterior.values(flat).reshape(theta.shape[:2])
    theirs = posterior[LOG_DENSITY].values.astype(float)
    checked = some_draws(len(flat), _CHECKED_DRAWS)
    ours = log_posterior.values(flat[checked])
    if not np.allclose(theirs.ravel()[checked], ours, rtol=1e-8, atol=1e-3):
        raise SpecError(f"The draws come from other data, mechanisms or priors. {_FIX}")
    return theirs

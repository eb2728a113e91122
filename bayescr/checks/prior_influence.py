"""How much of a posterior is owed to the bias parameters, and to each prior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.checks.sampling import diagnostics
from bayescr.errors import SpecError
from bayescr.estimands import tracked_estimands
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common.fitted_regression import names_of
from bayescr.estimands.tracked_estimands import TargetQuantity
from bayescr.spec import fields
from bayescr.spec.estimand import Estimand
from bayescr.support.arrays import Array
from bayescr.support.printing import with_note
from bayescr.support.settings import ignoring

SENSITIVE = 0.05  # Kallioinen et al.'s (2024) threshold
_MOST_CROSSED = 8  # bias parameters whose products enter the regression
_NUDGE = 1e-9  # breaks ties between log densities
_NOT_SCALED = "Whatever was added in PyMC is not scaled here, and may decide a result by itself."


def variance_shares(
    posterior: Posterior,
    asked: tracked_estimands.Resolved | Estimand | None,
    larger: Sequence[float] = (2, 4, 10),
) -> pd.DataFrame:
    """Tabulate the share of each estimand's posterior variance that the bias parameters explain.

    A resolved target is tabulated alone. Otherwise the coefficients come first, and then any
    `Estimand`.
    """
    uncertain = posterior.constant("rate_is_bias").astype(bool)
    if not uncertain.any():
        raise SpecError(
            "No bias parameter is uncertain in this model. Give a rate a prior in place of a "
            "number."
        )
    multiples = [
        fields.number("A study's relative size", size, above=1) for size in fields.several(larger)
    ]
    structure, points = posterior.structure, posterior.points
    bias, prior_sd = points.rates[:, uncertain], posterior.constant("rate_prior_sd")[uncertain]

    names = np.array(points.rate_names)[uncertain]
    sizes = {f"x{size:g}": np.full(names.size, size) for size in multiples}
    for words in posterior.cohort.words if posterior.has_rows else ():
        for study, by_rate in words.further_studies.items():
            sizes[study] = np.array([by_rate.get(name, 1.0) for name in names])

    def of_target(resolved: tracked_estimands.Resolved) -> pd.DataFrame:
        values, kept = resolved.draws(posterior)
        if np.isnan(values).any():
            raise SpecError("A ratio has no value where a curve is 0. Ask for a later time.")
        labels = pd.DataFrame(resolved.quantities, columns=TargetQuantity._fields)
        return labels[["outcome", "term"]].assign(**_shares(values, bias[kept], prior_sd, sizes))

    if isinstance(asked, tracked_estimands.Linear | tracked_estimands.OfCurve):
        return of_target(asked)
    parts = [pd.DataFrame(structure.labels | _shares(points.beta, bias, prior_sd, sizes))]
    if asked is not None:
        parts.append(
            of_target(tracked_estimands.of_estimand(asked, None, names_of(posterior), posterior))
        )
    return pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)


def _shares(
    values: Array, bias: Array, prior_sd: Array, larger: Mapping[str, Array]
) -> dict[str, Array]:
    """Return the table's columns, from draws of estimands (draws, m) and of `bias` (draws, q).

    The share is Var(E[estimand | bias]) / Var(estimand), by cubic regression. A validation study
    `size` times as large, with the same result, adds `size - 1` times the prior's precision to the
    bias parameters' own.
    """
    count = len(values)
    centred = values - values.mean(axis=0)
    standard = (bias - bias.mean(axis=0)) / bias.std(axis=0)
    terms = [np.ones(count), standard, standard**2, standard**3]
    if bias.shape[1] <= _MOST_CROSSED:
        terms += [first * second for first, second in combinations(standard.T, 2)]
    design = np.column_stack(terms)
    residual = centred - design @ np.linalg.lstsq(design, centred, rcond=None)[0]
    unexplained = (residual**2).sum(axis=0) / (count - design.shape[1])
    total = np.maximum(centred.var(axis=0, ddof=1), 1e-300)
    share = np.clip(1 - unexplained / total, 0, 1) * (total > 1e-300)
    by_column = {"se": centred.std(axis=0, ddof=1), "bias_share": share}

    among, towards = standard.T @ standard / count, standard.T @ centred / count  # covariances
    linear = np.maximum((towards * (np.linalg.pinv(among) @ towards)).sum(axis=0), 1e-300)
    for study, size in larger.items():
        of_study = np.diag((prior_sd / bias.std(axis=0)) ** 2 / np.maximum(size - 1, 1e-9))
        removed = (towards * np.linalg.solve(among + of_study, towards)).sum(axis=0) / linear
        by_column[f"width_{study}"] = np.sqrt(1 - share * removed)
    return by_column | {"width_known": np.sqrt(1 - share)}


def power_scaling(posterior: Posterior) -> pd.DataFrame:
    """Tabulate each coefficient's sensitivity to a power near 1 on each prior or the likelihood."""
    if not posterior.structure.coefficients:
        raise SpecError("The model has no coefficients whose sensitivity could be measured.")
    tree = posterior.tree
    by_prior = {
        f"{name}_prior": _sensitivity(tree, log_density, is_bias=name == "bias")
        for name, log_density in tree["log_prior"].data_vars.items()
    }
    priors = pd.DataFrame(by_prior)
    likelihood = _sensitivity(tree, tree["sample_stats"]["log_likelihood_total"], is_bias=False)
    words = np.where(
        likelihood > SENSITIVE, " and the likelihood both matter", " outweighs the likelihood"
    )
    diagnosis = "the " + priors.idxmax(axis=1).str.replace("_", " ") + words
    none = "none of these priors matters much" if posterior.origin else "no prior matters much"
    diagnosis = diagnosis.where(priors.max(axis=1) > SENSITIVE, none)
    table = pd.DataFrame(posterior.structure.labels).join(priors)
    table = table.assign(likelihood=likelihood, diagnosis=diagnosis)
    return with_note(table, _NOT_SCALED) if posterior.origin else table


def _sensitivity(tree: xr.DataTree, log_density: xr.DataArray, *, is_bias: bool) -> Array:
    """Return the coefficients' power-scaling sensitivity (C,) to one part of the log posterior."""
    from arviz_stats import psense

    stats = tree["sample_stats"]
    if "cut_group" in stats and not is_bias:  # nothing else may reweight a cut's bias parameters
        centred = diagnostics.within_cut_groups(stats, log_density.values[..., None])
        log_density = log_density.copy(data=centred[..., 0])
    # A cut's draws share their bias parameters, and ArviZ cannot smooth a tail of equal weights.
    log_density = log_density + _NUDGE * np.arange(log_density.size).reshape(log_density.shape)
    groups = {
        "posterior": tree["posterior"].to_dataset()[["beta"]],
        "log_prior": log_density.to_dataset(name="part"),
    }
    with ignoring(FutureWarning):  # from ArviZ's own code
        return psense(xr.DataTree.from_dict(groups), group="prior")["beta"].values

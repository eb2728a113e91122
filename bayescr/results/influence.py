"""How much of a posterior is owed to the bias parameters, and to each prior."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.arrays import Array
from bayescr.results.diagnostics import within_cut_groups

SENSITIVE = 0.05  # Kallioinen et al.'s (2024) threshold


def variance_shares(
    values: Array, rates: Array, prior_sd: Array, larger: Sequence[float]
) -> dict[str, Array]:
    """From draws of estimands (draws, m) and of the uncertain bias parameters (draws, q).

    The share is Var(E[estimand | bias]) / Var(estimand), by cubic regression. A validation study
    `size` times as large, with the same result, adds `size - 1` times the prior's precision to the
    bias parameters' own.
    """
    centred = values - values.mean(axis=0)
    standard = (rates - rates.mean(axis=0)) / rates.std(axis=0)
    products = [a * b for a, b in combinations(standard.T, 2)] if rates.shape[1] <= 8 else []
    design = np.column_stack([np.ones(len(values)), standard, standard**2, standard**3, *products])
    residual = centred - design @ np.linalg.lstsq(design, centred, rcond=None)[0]
    total = np.maximum(centred.var(axis=0, ddof=1), 1e-300)
    share = np.clip(
        1 - (residual**2).sum(axis=0) / (len(values) - design.shape[1]) / total, 0, 1
    ) * (total > 1e-300)
    found = {"se": centred.std(axis=0, ddof=1), "bias_share": share}
    among = standard.T @ standard / len(values)
    towards = standard.T @ centred / len(values)
    linear = np.maximum((towards * (np.linalg.pinv(among) @ towards)).sum(axis=0), 1e-300)
    for size in larger:
        study = np.diag((prior_sd / rates.std(axis=0)) ** 2) / (size - 1)
        removed = (towards * np.linalg.solve(among + study, towards)).sum(axis=0) / linear
        found[f"width_x{size:g}"] = np.sqrt(1 - share * removed)
    return found | {"width_known": np.sqrt(1 - share)}


def power_scaling(tree: xr.DataTree) -> pd.DataFrame:
    """Each coefficient's sensitivity to raising a group of priors, or the likelihood, to a power
    near one.
    """
    from arviz_stats import psense

    stats = tree["sample_stats"]
    parts = {str(name): values for name, values in tree["log_prior"].data_vars.items()}
    parts["likelihood"] = stats["log_likelihood_total"]
    found = {}
    for name, values in parts.items():
        # Under a cut, nothing else may reweight the bias parameters.
        if "cut_group" in stats and name != "bias":
            values = values.copy(data=within_cut_groups(stats, values.values[..., None])[..., 0])
        one = xr.DataTree.from_dict(
            {
                "posterior": tree["posterior"].to_dataset()[["beta"]],
                "log_prior": values.to_dataset(name="part"),
            }
        )
        # ArviZ's own use of xarray
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            found[name if name == "likelihood" else f"{name}_prior"] = psense(one, group="prior")[
                "beta"
            ].values
    table = pd.DataFrame(found)
    priors = table.drop(columns="likelihood")
    words = np.where(
        table["likelihood"] > SENSITIVE,
        " and the likelihood both matter",
        " outweighs the likelihood",
    )
    diagnosis = "the " + priors.idxmax(axis=1).str.replace("_", " ") + words
    return table.assign(
        diagnosis=diagnosis.where(priors.max(axis=1) > SENSITIVE, "no prior matters much")
    )

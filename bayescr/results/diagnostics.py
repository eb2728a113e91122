"""Whether a posterior's draws can be trusted, and whether its priors did more than the analyst
meant.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.arrays import Array
from bayescr.cohort import assumptions
from bayescr.cohort.cohort import Cohort
from bayescr.errors import ConvergenceWarning, PriorWarning, listing, warn

R_HAT, ESS, K_HAT = 1.01, 400, 0.7
_MOVED, _NARROWED = 1.5, 0.5  # prior s.d.s; posterior s.d. over prior s.d.
_UNINFORMED = 0.5

_CURES = {
    "divergences": (
        "Raise target_accept to 0.99. If they remain, use fewer intervals or a narrower prior on "
        "the rate."
    ),
    "r_hat": (
        "Raise draws and tune. If it stays high, the chains disagree: simplify the model or "
        "narrow its priors."
    ),
    "ess_bulk": "Raise draws.",
    "ess_tail": "Raise draws, or the ends of the intervals will be rough.",
    "k_hat": "The normal approximation is poor, so do not trust these numbers. Use method='nuts'.",
}


def mixing(tree: xr.DataTree, draws: Array) -> dict[str, Array]:
    """Effective sample sizes and R-hat of `draws` (chain, draw, quantities)."""
    from arviz_stats.base import array_stats

    stats, size = tree["sample_stats"], draws.shape[2]
    if "k_hat" in stats.attrs or size == 0:
        ess = np.full(size, stats.attrs.get("ess", np.nan))
        return {"ess_bulk": ess, "ess_tail": ess, "r_hat": np.full(size, np.nan)}
    if "cut_group" in stats:
        # Each value of the bias parameters has its own short run: judge the runs, laid end to end
        # and centred.
        draws = within_cut_groups(stats, draws)[
            :, np.argsort(stats["cut_group"].values[0], kind="stable")
        ]
    if len(draws) == 1:
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, size)
    axes = {"chain_axis": 0, "draw_axis": 1}
    return {
        "ess_bulk": array_stats.ess(draws, method="bulk", **axes),
        "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes),
        "r_hat": array_stats.rhat(draws, **axes),
    }


def within_cut_groups(stats: xr.DataTree, draws: Array) -> Array:
    """`draws` (chain, draw, quantities), each less the mean of those that share its bias
    parameters.
    """
    group = stats["cut_group"].values[0]
    return (
        draws
        - np.array([draws[:, group == one].mean(axis=(0, 1)) for one in range(group.max() + 1)])[
            group
        ]
    )


def checks(tree: xr.DataTree) -> pd.DataFrame:
    """The worst value of each diagnostic over the coefficients, rates and baseline hazards."""
    posterior, stats = tree["posterior"], tree["sample_stats"]
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    parts = {"baseline hazards": posterior["log_baseline"].values.mean(axis=(3, 4))}
    names = [f"baseline: {state}" for state in posterior["state"].values]
    for variable, labels in {"beta": "coefficient", "rate": "rate_name"}.items():
        if variable in posterior and not (variable == "rate" and "cut_group" in stats):
            parts[variable] = posterior[variable].values
            names += list(posterior[labels].values)
    draws = np.concatenate([values.reshape(*shape, -1) for values in parts.values()], axis=2)
    varies = np.ptp(draws, axis=(0, 1)) > 0
    found = mixing(tree, draws[..., varies])
    labels_kept = np.array(names)[varies]
    if "k_hat" in stats.attrs:
        rows = [
            ("k_hat", stats.attrs["k_hat"], K_HAT, ""),
            ("ess_bulk", stats.attrs["ess"], ESS, ""),
        ]
    else:
        worst = {
            name: int(np.argmax(values if name == "r_hat" else -values))
            for name, values in found.items()
        }
        rows = [("divergences", float(stats["diverging"].sum()), 0, "")]
        rows += [
            (n, found[n][at], R_HAT if n == "r_hat" else ESS, str(labels_kept[at]))
            for n, at in worst.items()
        ]
    table = pd.DataFrame(rows, columns=["check", "value", "limit", "parameter"])
    ok = np.where(
        table["check"].str.startswith("ess"),
        table["value"] >= table["limit"],
        table["value"] <= table["limit"],
    )
    return table.assign(ok=ok)


def problems(table: pd.DataFrame) -> list[str]:
    return [
        f"{row.check} is {row.value:.4g}{f' for {row.parameter!r}' if row.parameter else ''} "
        f"(limit {row.limit:g}). {_CURES[row.check]}"
        for row in table[~table["ok"]].itertuples()
    ]


def warn_about(cohort: Cohort, tree: xr.DataTree) -> None:
    for problem in problems(checks(tree)):
        warn(ConvergenceWarning, problem)
    posterior, constants = tree["posterior"], tree["constant_data"]
    if "beta" in posterior:
        beta, spread = posterior["beta"].values, constants["beta_prior_sd"].values
        far = np.abs(beta.mean(axis=(0, 1)) - constants["beta_prior_mean"].values) > 3 * spread
        vague = (beta.std(axis=(0, 1)) > _UNINFORMED * spread) | far
        priors = cohort.spec.priors
        separated = assumptions.separated(cohort)
        default = [
            not (priors.shrink and len(one.traits) > 1) and not priors.terms
            for one in cohort.structure.coefficients
        ]
        labels = posterior["coefficient"].values[vague & default]
        if driven := list(dict.fromkeys([*separated, *labels])):
            reason = (
                "there is complete separation"
                if separated
                else "the data say little about it, or lie far in its tail"
            )
            warn(
                PriorWarning,
                f"The prior drives the result for {listing(driven)}: {reason}. Merge levels or "
                "drop the term for that cause, or state a prior that you can defend with "
                "Priors(terms=...).",
            )


def warn_of_moved_rates(tree: xr.DataTree) -> bool:
    """Of a joint posterior. Says whether it warned."""
    posterior, constants = tree["posterior"], tree["constant_data"]
    if "rate" not in posterior:
        return False
    mean = posterior["rate"].values.mean(axis=(0, 1))
    sd = posterior["rate"].values.std(axis=(0, 1))
    before = constants["rate_prior_mean"].values
    spread = constants["rate_prior_sd"].values
    changed = ((np.abs(mean - before) > _MOVED * spread) | (sd < _NARROWED * spread)) & constants[
        "rate_is_bias"
    ].values
    for at in np.flatnonzero(changed):
        warn(
            PriorWarning,
            f"The data moved or narrowed {str(posterior['rate_name'].values[at])!r} from "
            f"{before[at]:.3g} (s.d. {spread[at]:.2g}) to {mean[at]:.3g} (s.d. {sd[at]:.2g}). "
            "Only the model's form identifies it, so a small misfit can do this, and bias the "
            "hazard ratios. Use fit(cut=True), which keeps the prior.",
        )
    return bool(changed.any())

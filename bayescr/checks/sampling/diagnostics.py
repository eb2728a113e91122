"""Whether a posterior's draws can be trusted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayescr import advice
from bayescr.checks.sampling import cut_effective_size
from bayescr.estimands import hazard_ratios
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.messages import Finding, named
from bayescr.samplers.block_metropolis import MOST_AUTOCORRELATION
from bayescr.support.arrays import Array
from bayescr.support.printing import with_note

R_HAT, ESS, K_HAT = 1.01, 400, 0.7  # the largest R-hat, least effective size and largest k-hat

_CURES = {
    "divergences": (
        f"Raise {advice.argument('target_accept')} to 0.99. If they remain, use fewer intervals "
        "or a narrower prior on the rate."
    ),
    "r_hat": (
        f"Raise {advice.argument('draws')} and {advice.argument('tune')}. If it stays high, the "
        "chains disagree: simplify the model or narrow its priors."
    ),
    "ess_bulk": f"Raise {advice.argument('draws')}.",
    "ess_tail": f"Raise {advice.argument('draws')}, or the ends of the intervals will be rough.",
    "k_hat": (
        "The normal approximation is poor, so do not trust these numbers. Use "
        f"{advice.option('method', 'nuts')}."
    ),
    "autocorrelation": (
        f"The chains stick, so do not trust these numbers. Use {advice.option('method', 'nuts')}."
    ),
}


class Mixing(NamedTuple):
    """Effective sample sizes and R-hat, each (quantities,)."""

    ess_bulk: Array
    ess_tail: Array
    r_hat: Array


class _Check(NamedTuple):
    check: str
    value: float
    limit: float
    parameter: str = ""


def with_mixing(posterior: Posterior, level: float = 0.95) -> pd.DataFrame:
    """Tabulate the hazard ratios, with each one's effective size and R-hat."""
    sampling = posterior.sampling
    by_chain = posterior.points.beta.reshape(sampling.chains, sampling.draws, -1)
    found = posterior.cache.once("mixing", lambda: mixing(posterior.tree, by_chain))
    table = hazard_ratios.summary(posterior, level)
    table["ess"], table["r_hat"] = found.ess_bulk, found.r_hat
    return table


def contrast(
    posterior: Posterior, profile: object, reference: object, outcomes: Outcomes, level: float
) -> pd.DataFrame:
    """Tabulate the hazard ratios between two profiles, with the columns of `with_mixing`."""
    table, rows = hazard_ratios.between(posterior, profile, reference, outcomes, level)
    varies, sampling = rows.any(axis=1), posterior.sampling
    by_chain = posterior.points.beta.reshape(sampling.chains, sampling.draws, -1) @ rows[varies].T
    found = mixing(posterior.tree, by_chain)
    by_row = pd.DataFrame({"ess": found.ess_bulk, "r_hat": found.r_hat}, table.index[varies])
    return table.join(by_row)


def mixing(tree: xr.DataTree, draws: Array) -> Mixing:
    """Return the effective sizes and R-hat of `draws` (chain, draw, quantities).

    A cut's effective sizes also allow for its finite set of values of the bias parameters.
    """
    found = _of_chains(tree["sample_stats"], draws)
    if not _has_cut_values(tree["sample_stats"]) or not draws.size:
        return found
    bulk, tail = cut_effective_size.effective_sizes(tree, draws)
    return Mixing(np.minimum(found.ess_bulk, bulk), np.minimum(found.ess_tail, tail), found.r_hat)


def _of_chains(stats: xr.DataTree, draws: Array) -> Mixing:
    from arviz_stats.base import array_stats

    size = draws.shape[2]
    if _is_resampled(stats) or size == 0:
        ess = np.full(size, stats.attrs.get("ess", np.nan))
        return Mixing(ess, ess, np.full(size, np.nan))
    if "cut_group" in stats:
        # Each value of the bias parameters has its own short run: judge them end to end, centred.
        by_run = np.argsort(stats["cut_group"].values[0], kind="stable")
        draws = within_cut_groups(stats, draws)[:, by_run]
    if len(draws) == 1:
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, size)
    axes = {"chain_axis": 0, "draw_axis": 1}
    return Mixing(
        ess_bulk=array_stats.ess(draws, method="bulk", **axes),
        ess_tail=array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes),
        r_hat=array_stats.rhat(draws, **axes),
    )


def _is_resampled(stats: xr.DataTree) -> bool:
    """Tell whether the draws come from Laplace's method, which has no chains."""
    return "ess" in stats.attrs


def _has_cut_values(stats: xr.DataTree) -> bool:
    """Tell whether this is a cut whose effective sizes allow for its finite set of values.

    One that was saved before format 4 keeps the effective sizes that it had.
    """
    return "cut_values" in stats.attrs


def within_cut_groups(stats: xr.DataTree, draws: Array) -> Array:
    """Centre `draws` (chain, draw, quantities) among those with the same bias parameters."""
    group = stats["cut_group"].values[0]
    in_group = 1.0 * (group == np.arange(group.max() + 1)[:, None])
    means = in_group @ draws.mean(axis=0) / in_group.sum(axis=1, keepdims=True)
    return draws - means[group]


def checks(tree: xr.DataTree) -> pd.DataFrame:
    """Tabulate each diagnostic's worst value over the coefficients, rates and baseline hazards."""
    stats = tree["sample_stats"]
    rows = [_Check("k_hat", stats.attrs["k_hat"], K_HAT)] if "k_hat" in stats.attrs else []
    if "block_autocorrelation" in stats.attrs:
        lag_one = stats.attrs["block_autocorrelation"]
        rows.append(_Check("autocorrelation", lag_one, MOST_AUTOCORRELATION))
    if "diverging" in stats:  # not every sampler has divergences
        rows.insert(0, _Check("divergences", float(stats["diverging"].sum()), 0))
    if not _is_resampled(stats):
        rows += _worst_mixing(tree)
    elif _has_cut_values(stats):
        rows += _worst_mixing(tree)[:2]
    else:
        rows.append(_Check("ess_bulk", stats.attrs["ess"], ESS))
    table = pd.DataFrame(rows)
    value, limit = table["value"], table["limit"]
    more_is_better = table["check"].str.startswith("ess")
    return table.assign(ok=np.where(more_is_better, value >= limit, value <= limit))


def problems(table: pd.DataFrame) -> list[Finding]:
    """Return a finding for each failed check, whose code is the check's name."""
    found = []
    for row in table[~table["ok"]].itertuples():
        whose = f" for {named(row.parameter)}" if row.parameter else ""
        text = f"{named(row.check, row.check)} is {row.value:.4g}{whose} (limit {row.limit:g})."
        text += f" {_CURES[row.check]}"
        found.append(Finding.make(row.check, text, value=row.value, limit=row.limit))
    return found


def verdict(tree: xr.DataTree) -> pd.DataFrame:
    """Return the table of `checks`, with a note that says what failed."""
    table = checks(tree)
    failures = " ".join(problem.packed for problem in problems(table))
    return with_note(table, failures or "The sampler passed every check.")


def _worst_mixing(tree: xr.DataTree) -> list[_Check]:
    posterior = tree["posterior"]
    parts = [posterior["log_baseline"].values.mean(axis=(3, 4))]
    names = [f"baseline: {state}" for state in posterior["state"].values]
    if "beta" in posterior:
        parts.append(posterior["beta"].values)
        names += list(posterior["coefficient"].values)
    if "rate" in posterior and "cut_group" not in tree["sample_stats"]:
        parts.append(posterior["rate"].values)
        names += list(posterior["rate_name"].values)
    draws = np.concatenate(parts, axis=2)
    varies = np.ptp(draws, axis=(0, 1)) > 0
    if "cut_group" in (stats := tree["sample_stats"]):  # a cut holds a background hazard too
        varies &= np.ptp(within_cut_groups(stats, draws), axis=(0, 1)) > 1e-9
    if not varies.any():
        return [_Check("ess_bulk", 1, ESS), _Check("ess_tail", 1, ESS)]  # a chain that never moved
    found, judged = mixing(tree, draws[..., varies]), np.array(names)[varies]

    def worst(check: str, values: Array, position: np.intp, limit: float) -> _Check:
        return _Check(check, values[position], limit, str(judged[position]))

    return [
        worst("ess_bulk", found.ess_bulk, found.ess_bulk.argmin(), ESS),
        worst("ess_tail", found.ess_tail, found.ess_tail.argmin(), ESS),
        worst("r_hat", found.r_hat, found.r_hat.argmax(), R_HAT),
    ]

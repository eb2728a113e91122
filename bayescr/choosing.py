"""Which sampler a fit gets. The choice rests on the cohort and the seed, and never on the clock."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import pandas as pd
import xarray as xr

from bayescr.checks import diagnostics
from bayescr.cohort.cohort import Cohort
from bayescr.errors import ConvergenceError
from bayescr.posterior.density import Density
from bayescr.progress import say
from bayescr.samplers import correcting
from bayescr.samplers.inference import Draws, Sampler, labelled
from bayescr.spec.sampling import Sampling

LARGE_ROWS = 10_000  # counted once for each version of their covariates
LARGE_PRODUCTS = 500_000  # those rows x columns x states
_JUDGED = 2000  # draws, from which the chains are expected to pass their diagnostics
_MANY_EVENTS = 1000
_BOLD, _CAREFUL = 0.8, 0.9  # NUTS's acceptance rates
_HARDER = 4  # times the thinning, for a second attempt


class Drawn(NamedTuple):
    sampling: Sampling  # with the method that was used
    tree: xr.DataTree
    checks: pd.DataFrame  # the sampler's diagnostics

    @classmethod
    def of(cls, density: Density, sampling: Sampling, draws: Draws) -> Drawn:
        tree = labelled(density, draws)
        return cls(sampling, tree, diagnostics.checks(tree))


def is_large(cohort: Cohort) -> bool:
    x = cohort.versions.x
    return len(x) >= LARGE_ROWS or x.size * cohort.states.size >= LARGE_PRODUCTS


def draw(density: Density, sampling: Sampling) -> Drawn:
    sampler, method = Sampler(density, cut=sampling.cut), sampling.method
    if method == "laplace":
        return Drawn.of(density, sampling, sampler.draw(sampling))
    if method == "metropolis":
        return _metropolis(density, sampler, sampling, give_up=False)
    if method == "nuts" or not is_large(density.cohort):
        return _nuts(
            density, sampler, sampling, density.cohort.follow_up.cases.size >= _MANY_EVENTS
        )
    try:
        drawn = _metropolis(density, sampler, replace(sampling, method="metropolis"), give_up=True)
        # NUTS would do worse between separate peaks, so such a fit stands, with its warnings.
        if not (fault := _fault(drawn, sampler)) or "modes" in drawn.tree["sample_stats"].attrs:
            return drawn
    except ConvergenceError:
        fault = "its weights are very uneven"
    reason = f"The normal approximation is too poor to correct ({fault})"
    say(f"{reason}, so NUTS takes over. It is much slower.", sampling.progress)
    drawn = _nuts(density, sampler, sampling, near_normal=False)
    drawn.tree["sample_stats"].attrs["fallback"] = f"{reason}, so NUTS was used."
    return drawn


def _nuts(density: Density, sampler: Sampler, sampling: Sampling, near_normal: bool) -> Drawn:
    """A posterior that is near normal takes longer steps, and so about half as many."""

    def at(target_accept: float) -> Drawn:
        stated = replace(sampling, method="nuts", target_accept=target_accept)
        return Drawn.of(density, stated, sampler.draw(stated))

    if sampling.target_accept is None and near_normal:
        drawn = at(_BOLD)
        if not _fault(drawn, sampler):
            return drawn
    return at(sampling.target_accept or _CAREFUL)


def _metropolis(density: Density, sampler: Sampler, sampling: Sampling, give_up: bool) -> Drawn:
    """More proposals cost far less than NUTS, so chains that just fail get a second attempt."""
    drawn = Drawn.of(density, sampling, sampler.draw(sampling, give_up=give_up))
    thinning = int(drawn.tree["sample_stats"].attrs["thinning"])
    if thinning == correcting.MOST_THINNING or not _fault(drawn, sampler):
        return drawn
    harder = min(_HARDER * thinning, correcting.MOST_THINNING)
    return Drawn.of(density, sampling, sampler.draw(sampling, least_thinning=harder))


def _fault(drawn: Drawn, sampler: Sampler) -> str:
    """Too few draws are no fault of the method's, and nor is a cut's finite set of values."""
    stats, failed = drawn.tree["sample_stats"], drawn.checks[~drawn.checks["ok"]]
    if stats["lp"].size < _JUDGED:
        failed = failed[failed["check"].isin(["k_hat", "divergences"])]
    if "cut_group" in stats:
        failed = failed[~failed["check"].str.startswith("ess")]
    if len(failed):
        return f"{failed['check'].iloc[0]} is {failed['value'].iloc[0]:.4g}"
    is_sticky = stats.attrs.get("autocorrelation_time", 1) > correcting.stickiest(sampler.surface)
    return "its chains stick" if is_sticky else ""

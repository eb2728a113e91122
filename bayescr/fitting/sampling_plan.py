"""Which sampler a fit gets: each in turn, the quickest first, until one passes its checks.

The choice rests on the cohort and the seed, and never on the clock.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import pandas as pd
import xarray as xr

from bayescr.checks.sampling import diagnostics
from bayescr.errors import ConvergenceError
from bayescr.posterior.density import Density
from bayescr.samplers import metropolis
from bayescr.samplers.sampler import Draws, Sampler, labelled
from bayescr.spec.sampling import Sampling
from bayescr.support.progress import say

_JUDGED = 2000  # draws, from which the chains are expected to pass their diagnostics
_FINITE_VARIANCE = 0.5  # the k-hat below which the proposals' weights have one
_MANY_EVENTS = 1000  # from which NUTS takes the posterior to be near normal
_BOLD, _CAREFUL = 0.8, 0.9  # NUTS's acceptance rates


class Drawn(NamedTuple):
    """A posterior's draws, with how they were made and their diagnostics."""

    sampling: Sampling  # with the method that was used
    tree: xr.DataTree
    checks: pd.DataFrame  # the sampler's diagnostics

    @classmethod
    def of(cls, density: Density, sampling: Sampling, draws: Draws) -> Drawn:
        """Label a sampler's draws, and compute their diagnostics."""
        tree = labelled(density, draws)
        return cls(sampling, tree, diagnostics.checks(tree))


def draw(density: Density, sampling: Sampling) -> Drawn:
    """Draw by the stated method. The default is Metropolis's, and NUTS if that fails its checks."""
    sampler = Sampler(density, cut=sampling.cut)
    if sampling.method == "auto":
        return _metropolis_or_nuts(sampler, sampling)
    if sampling.method == "metropolis":
        return _metropolis(sampler, sampling)
    if sampling.method == "nuts":
        return _nuts(sampler, sampling, density.cohort.follow_up.cases.size >= _MANY_EVENTS)
    return Drawn.of(density, sampling, sampler.draw(sampling))


def draw_one_of_many(density: Density, sampling: Sampling) -> Drawn:
    """Draw for a sweep or a search, where Laplace's method gives way to the default if it fails."""
    if sampling.method != "laplace":
        return draw(density, sampling)
    sampler = Sampler(density, cut=sampling.cut)
    with suppress(ConvergenceError):
        drawn = Drawn.of(density, sampling, sampler.draw(sampling))
        if drawn.checks["ok"].all():
            return drawn
    return _metropolis_or_nuts(sampler, sampling)


def _metropolis_or_nuts(sampler: Sampler, sampling: Sampling) -> Drawn:
    try:
        drawn = _metropolis(sampler, replace(sampling, method="metropolis"))
        if not (fault := _fault(drawn, sampler)) or _has_separate_peaks(drawn):
            return drawn
    except ConvergenceError:
        fault = "it misses the posterior"
    reason = f"The normal approximation is too poor to correct ({fault})"
    say(f"{reason}, so NUTS takes over. It is much slower.", sampling.progress)
    drawn = _nuts(sampler, sampling, near_normal=False)
    drawn.tree["sample_stats"].attrs["fallback"] = f"{reason}, so NUTS was used."
    return drawn


def _metropolis(sampler: Sampler, sampling: Sampling) -> Drawn:
    """Propose all the parameters at once, and in blocks if those chains fail their checks.

    Weights whose variance may be infinite pass the checks, but still cut a long tail a little
    short. So blocks are tried then too, unless the model is large.
    """

    def by_chains(in_blocks: bool) -> Drawn:
        return Drawn.of(sampler.density, sampling, sampler.draw(sampling, in_blocks=in_blocks))

    try:
        at_once = by_chains(in_blocks=False)
    except ConvergenceError:
        return by_chains(in_blocks=True)
    if _has_separate_peaks(at_once):
        return at_once
    if _fault(at_once, sampler):
        return by_chains(in_blocks=True)
    k_hat = at_once.tree["sample_stats"].attrs["k_hat"]
    if k_hat < _FINITE_VARIANCE or sampler.log_posterior.is_large:
        return at_once
    in_blocks = by_chains(in_blocks=True)
    return at_once if _fault(in_blocks, sampler) else in_blocks


def _nuts(sampler: Sampler, sampling: Sampling, near_normal: bool) -> Drawn:
    """Draw by NUTS. If `near_normal`, first try longer steps, which need about half as many."""

    def at(target_accept: float) -> Drawn:
        stated = replace(sampling, method="nuts", target_accept=target_accept)
        return Drawn.of(sampler.density, stated, sampler.draw(stated))

    if sampling.target_accept is None and near_normal:
        drawn = at(_BOLD)
        if not _fault(drawn, sampler):
            return drawn
    return at(sampling.target_accept or _CAREFUL)


def _has_separate_peaks(drawn: Drawn) -> bool:
    """Tell whether the posterior has several modes, which only independence chains cross."""
    return "modes" in drawn.tree["sample_stats"].attrs


def _fault(drawn: Drawn, sampler: Sampler) -> str:
    """Name the first check that another sampler might pass, if there is one.

    Too few draws are no fault of the method's, and nor is a cut's finite set of values.
    """
    stats, failed = drawn.tree["sample_stats"], drawn.checks[~drawn.checks["ok"]]
    if stats["lp"].size < _JUDGED:
        failed = failed[failed["check"].isin(["k_hat", "autocorrelation", "divergences"])]
    if "cut_group" in stats:
        failed = failed[~failed["check"].str.startswith("ess")]
    if len(failed):
        return f"{failed['check'].iloc[0]} is {failed['value'].iloc[0]:.4g}"
    limit = metropolis.target_autocorrelation_time(sampler.log_posterior)
    return "its chains stick" if stats.attrs.get("autocorrelation_time", 1) > limit else ""

"""The checks that every fit gets, before and after its draws."""

from __future__ import annotations

from itertools import compress

import numpy as np
import pandas as pd
import xarray as xr

from bayescr import advice
from bayescr.checks import cut_feedback, incomplete_covariates
from bayescr.checks.model_fit import recorded_curves
from bayescr.checks.sampling import diagnostics
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import weights
from bayescr.cohort.screening import assumptions, few_events
from bayescr.cohort.survival import small_strata
from bayescr.errors import ConvergenceWarning, PriorWarning, listing
from bayescr.messages import named
from bayescr.posterior.density import Density
from bayescr.posterior.draws.flat_draws import FlatDraws
from bayescr.warning import announce, warn

_UNINFORMED = 0.5  # the prior drives a coefficient that keeps more than this share of its s.d.
_IN_PYMC = (
    "These draws were taken in PyMC, so what was added there, or its sampler, may explain this. If "
    "not: "
)


def check_cohort(cohort: Cohort) -> None:
    """Check a cohort before sampling: its design, its mechanisms and the baseline's assumptions."""
    _check_design(cohort)
    for bound_mechanism in cohort.bound_mechanisms.values():
        bound_mechanism.check(cohort)
    assumptions.check_rounding(cohort)
    ratio = cohort.spec.baseline.ratio
    if ratio == "constant":
        cure = f"{advice.declared('Baseline', 'ratio', 'log')}, or better the default"
        assumptions.check_ratio(cohort, cure, causes=False, complete_too=True)
    if ratio not in ("adaptive", "free"):
        saturated = advice.declared("Baseline", "ratio_effects", "saturated")
        assumptions.check_additive(cohort, f"the default Baseline, or {saturated}")
    if cohort.spec.is_complex:
        few_events.check_events(cohort, few_events.UNDER_DESIGN)


def check_draws(
    density: Density, tree: xr.DataTree, sampler: pd.DataFrame, *, imported: bool = False
) -> None:
    """Check the draws: convergence, the priors' influence, feedback, and the fitted curves.

    `sampler` is the table of `diagnostics.checks`. `imported` draws come from a PyMC model that the
    user may have altered.
    """
    points = FlatDraws.of(tree["posterior"].to_dataset())
    for problem in diagnostics.problems(sampler):
        announce(ConvergenceWarning, problem)
    if "modes" in tree["sample_stats"].attrs:
        _warn_of_modes(by_nuts="k_hat" not in tree["sample_stats"].attrs)
    _check_priors(density, points)
    incomplete_covariates.check_quadrature(density, points, tree)
    caveat = _IN_PYMC if imported else ""
    is_joint = "cut_group" not in tree["sample_stats"]
    if is_joint and not cut_feedback.check_moved(density, points, caveat):
        cut_feedback.check_cut(density, points, caveat)
    recorded_curves.check_curves(density, points, caveat)


def _check_design(cohort: Cohort) -> None:
    cohort.require_events()
    small_strata.refuse_matched(cohort.small_strata, cohort.spec, "The posterior")
    taken_as = (
        f"The posterior takes them as counts, but {advice.ESTIMATE} takes them as sampling weights."
    )
    if np.any(cohort.follow_up.evidence % 1):
        taken_as += " They are not whole, so its intervals are probably not valid."
    weights.ask_meaning(cohort.spec, taken_as)


def _warn_of_modes(*, by_nuts: bool) -> None:
    danger = " NUTS seldom crosses between them, so its draws may miss one." if by_nuts else ""
    warn(
        ConvergenceWarning if by_nuts else PriorWarning,
        "separate_peaks",
        "The posterior of the bias parameters has separate peaks, which no mean or interval sums "
        f"up well.{danger} Only the model's form decides between them. Use {advice.FIT_CUT}, "
        "which keeps their prior.",
    )


def _check_priors(density: Density, points: FlatDraws) -> None:
    """Warn where a default prior, and not the data, decides a hazard ratio."""
    cohort, priors = density.cohort, density.cohort.spec.priors
    prior_mean, prior_sd = density.hazards.coefficients.prior_moments(density.parameters)
    in_the_tail = np.abs(points.beta.mean(axis=0) - prior_mean) > 3 * prior_sd
    uninformed = points.beta.std(axis=0) > _UNINFORMED * prior_sd
    driven = [
        coefficient.label
        for coefficient in compress(cohort.structure.coefficients, in_the_tail | uninformed)
        if not priors.terms and not (priors.shrink and len(coefficient.traits) > 1)
    ]
    separated = assumptions.separated(cohort)
    if not separated and not driven:
        return
    labels = list(dict.fromkeys([*separated, *driven]))
    reason = "the data say little about it, or lie far in its tail"
    if separated:
        reason = "there is complete separation"
    warn(
        PriorWarning,
        "prior_driven",
        f"The prior drives the result for {listing(labels, quote=named)}: {reason}. Merge levels "
        "or drop the term for that cause, or state a prior that you can defend with "
        f"{advice.declared('Priors', 'terms')}.",
        coefficients=labels,
    )

"""Drawing a posterior, with the checks that come before and after."""

from __future__ import annotations

from importlib import metadata
from typing import NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import bayescr
from bayescr.classical import methods
from bayescr.cohort import assumptions, few_events, matching, rate_checks, weights
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.structure import Structure
from bayescr.errors import recording
from bayescr.results import diagnostics
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Specification


class Record(NamedTuple):
    """Everything about a fit but the patients' rows."""

    spec: Specification
    structure: Structure
    sampling: Sampling
    idata: xr.DataTree
    warnings: tuple[str, ...]
    versions: dict[str, str]


def sample(cohort: Cohort, sampling: Sampling) -> Record:
    """The draws, and every warning about them and the data."""
    with recording() as raised:
        _check_design(cohort)
        _check_data(cohort)
        from bayescr.posterior import density, inference, rescaling, trace
        from bayescr.results import agreement, feedback

        # With one BLAS thread the chains do not compete, and a seed gives the same draws in any
        # worker.
        with threadpool_limits(1, "blas"):
            target = density.Density(cohort)
            draws = inference.draw(target, sampling)
            tree = trace.to_tree(target, draws)
            if cohort.spec.is_complex:
                rescaling.rescale(target, draws, tree)
            posterior = tree["posterior"].to_dataset()
            diagnostics.warn_about(cohort, tree)
            if not sampling.cut and not diagnostics.warn_of_moved_rates(tree):
                feedback.check_cut(target, posterior)
            agreement.check_curves(target, posterior)
    names = ("pymc", "pytensor", "nutpie", "arviz-stats", "numpy", "scipy", "pandas")
    versions = {"bayescr": bayescr.__version__} | {name: metadata.version(name) for name in names}
    return Record(
        cohort.spec, cohort.structure, sampling, tree, (*cohort.warnings, *raised), versions
    )


def _check_data(cohort: Cohort) -> None:
    rate_checks.check_rates(cohort)
    assumptions.check_identified(cohort)
    assumptions.check_rounding(cohort)
    methods.check_exposures(cohort)
    if cohort.spec.baseline.ratio == "constant":
        assumptions.check_ratio(
            cohort, "Baseline(ratio='log'), or better the default", causes=False, complete_too=True
        )
    if cohort.spec.baseline.ratio not in ("adaptive", "free"):
        assumptions.check_additive(
            cohort, "the default Baseline, or Baseline(ratio_effects='saturated')"
        )
    if cohort.spec.is_complex:
        few_events.check_events(cohort, few_events.UNDER_DESIGN)


def _check_design(cohort: Cohort) -> None:
    cohort.require_events()
    matching.refuse_matched(cohort.small_strata, cohort.spec, "The posterior")
    taken = "The posterior takes them as counts, but estimate() takes them as sampling weights."
    if np.any(cohort.follow_up.evidence % 1):
        taken += " They are not whole, so its intervals are probably not valid."
    weights.ask_meaning(cohort.spec, taken)

"""Drawing a posterior, with the checks that come before and after."""

from __future__ import annotations

from importlib import metadata
from typing import NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import bayescr
from bayescr.classical import methods
from bayescr.data import assumptions, rate_checks
from bayescr.data.cohort import Cohort
from bayescr.data.structure import Structure
from bayescr.errors import AssumptionWarning, recording, warn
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
        _check_data(cohort)
        from bayescr.posterior import density, inference, trace
        from bayescr.results import agreement, feedback

        # With one BLAS thread the chains do not compete, and a seed gives the same draws in any worker.
        with threadpool_limits(1, "blas"):
            target = density.Density(cohort)
            tree = trace.to_tree(target, inference.draw(target, sampling))
            posterior = tree["posterior"].to_dataset()
            diagnostics.warn_about(cohort, tree)
            if not sampling.cut and not diagnostics.warn_of_moved_rates(tree):
                feedback.check_cut(target, posterior)
            agreement.check_curves(target, posterior)
    names = ("pymc", "pytensor", "nutpie", "arviz-stats", "numpy", "scipy", "pandas")
    versions = {"bayescr": bayescr.__version__} | {name: metadata.version(name) for name in names}
    return Record(cohort.spec, cohort.structure, sampling, tree, (*cohort.warnings, *raised), versions)


def _check_data(cohort: Cohort) -> None:
    rate_checks.check_rates(cohort)
    assumptions.check_identified(cohort)
    assumptions.check_rounding(cohort)
    methods.check_exposures(cohort)
    if cohort.spec.baseline.ratio == "constant":
        assumptions.check_ratio(cohort, "Baseline(ratio='log'), or better the default", causes=False, complete_too=True)
    if cohort.spec.baseline.ratio not in ("adaptive", "free"):
        assumptions.check_additive(cohort, "the default Baseline, or Baseline(ratio_effects='saturated')")
    if np.any(cohort.follow_up.weight % 1):
        warn(
            AssumptionWarning,
            f"The posterior counts a row of weight w as w subjects, but {cohort.spec.weights!r} is not whole. "
            "If these are sampling weights, its intervals are not valid: report those of estimate().",
        )

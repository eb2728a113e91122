"""Drawing a posterior, between the checks that come before and after."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from importlib import metadata
from typing import Any

import xarray as xr

import bayescr
from bayescr import advice
from bayescr.checks import routine
from bayescr.checks.sampling import diagnostics
from bayescr.cohort.cohort import Cohort
from bayescr.errors import PriorWarning, SpecError
from bayescr.estimands.bayesian.posterior import Record
from bayescr.fitting import sampling_plan
from bayescr.fitting.sampling_plan import Drawn
from bayescr.messages import Finding
from bayescr.posterior.density import Density
from bayescr.posterior.pymc import pymc_draws
from bayescr.spec.sampling import Imported, Sampling
from bayescr.support.settings import one_thread
from bayescr.warning import recording, warn

_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz-stats", "numpy", "scipy", "pandas")


def sample(
    cohort: Cohort,
    sampling: Sampling,
    draw: Callable[[Density, Sampling], Drawn] = sampling_plan.draw,
) -> Record:
    """Draw the posterior, and return it with every warning about the draws and the data."""
    sampling.check_size(cohort.structure.hazard_parameters)
    with recording() as raised:
        routine.check_cohort(cohort)
        with one_thread():
            density = Density(cohort)
            sampling, tree, checks = draw(density, _settle_cut(density, sampling))
            routine.check_draws(density, tree, checks)
    return _record(cohort, sampling, tree, raised)


def _settle_cut(density: Density, sampling: Sampling) -> Sampling:
    """Turn the default `cut` into a flag, unless it holds some bias parameters and not others."""
    parameters = density.parameters
    held = parameters.held(sampling.cut)
    if sampling.method == "pymc" and held.any():
        if sampling.cut:
            raise SpecError(
                f"PyMC has no cut posterior. Use {advice.option('method', 'pymc')} with "
                f"{advice.NO_CUT} or with each rate fixed at a number, or leave out the method."
            )
        warn(
            PriorWarning,
            "pymc_is_joint",
            "PyMC has no cut posterior, so this is the joint one, in which a misfit of the "
            "hazards can rewrite the rates. Leave out the method for the default, or confirm with "
            f"{advice.NO_CUT}.",
        )
        return replace(sampling, cut=False)
    if sampling.cut is None and (not held.any() or (held == parameters.bias).all()):
        return replace(sampling, cut=bool(held.any()))
    return sampling


def adopt(cohort: Cohort, idata: Any, added: str | None) -> Record:
    """Check and record draws that the user took from the PyMC model, as `sample` does its own."""
    if cohort.spec.is_complex:
        raise SpecError(
            "from_pymc does not apply with sampling weights or clusters: the draws would have to "
            "be rescaled to the sandwich, which would undo anything that was added to the model. "
            f"Use {advice.FIT}."
        )
    with recording() as raised:
        routine.check_cohort(cohort)
        density = Density(cohort)
        tree = pymc_draws.to_tree(density, idata)
        routine.check_draws(density, tree, diagnostics.checks(tree), imported=True)
    sizes = tree["posterior"].sizes
    return _record(cohort, Imported(sizes["chain"], sizes["draw"], added), tree, raised)


def _record(
    cohort: Cohort, sampling: Sampling | Imported, tree: xr.DataTree, raised: list[Finding]
) -> Record:
    versions = {"bayescr": bayescr.__version__}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    warnings = (*cohort.warnings, *raised)
    return Record(cohort.spec, cohort.structure, sampling, tree, warnings, versions)

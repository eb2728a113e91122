"""Drawing a posterior, between the checks that come before and after."""

from __future__ import annotations

from importlib import metadata

import bayescr
from bayescr.checks import routine
from bayescr.cohort.cohort import Cohort
from bayescr.errors import recording
from bayescr.estimands.posterior import Record
from bayescr.spec.sampling import Sampling

_PACKAGES = ("pymc", "pytensor", "nutpie", "arviz-stats", "numpy", "scipy", "pandas")


def sample(cohort: Cohort, sampling: Sampling) -> Record:
    """The draws, and every warning about them and the data."""
    with recording() as raised:
        routine.before(cohort)
        from bayescr.posterior import drawing  # only now, so that a refusal comes at once
        from bayescr.posterior.density import Density

        with drawing.one_thread():
            density = Density(cohort)
            tree = drawing.draw_tree(density, sampling)
            routine.after(density, tree, cut=sampling.cut)
    versions = {"bayescr": bayescr.__version__} | {
        name: metadata.version(name) for name in _PACKAGES
    }
    warnings = (*cohort.warnings, *raised)
    return Record(cohort.spec, cohort.structure, sampling, tree, warnings, versions)

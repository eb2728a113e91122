"""What each result shows when it is printed."""

from __future__ import annotations

import numpy as np

from bayescr.checks import diagnostics
from bayescr.classical.methods import METHODS
from bayescr.errors import recording
from bayescr.estimands import hazard_ratios, rates, step_curves
from bayescr.estimands.estimated import Estimated
from bayescr.estimands.posterior import Posterior
from bayescr.printing import Page, cautions, note_of
from bayescr.report import description
from bayescr.spec.sampling import Imported, Sampling

_WAYS = {
    "nuts": "NUTS",
    "metropolis": "Metropolis chains",
    "pymc": "PyMC's NUTS",
    "laplace": "Laplace approximation with importance resampling",
}


def title(sampling: Sampling | Imported) -> str:
    if isinstance(sampling, Imported):
        return f"Joint posterior from PyMC: {sampling.chains * sampling.draws} draws"
    kind = "Joint" if sampling.cut is False else "Cut"
    way = _WAYS[sampling.method]
    return (
        f"{kind} posterior by {way}: {sampling.chains * sampling.draws} draws, seed {sampling.seed}"
    )


def of_posterior(posterior: Posterior) -> Page:
    return [
        title(posterior.sampling),
        posterior.origin or posterior.fallback,
        diagnostics.with_mixing(posterior),
        description.reading_guide(posterior.spec, posterior.structure),
        description.rescaled(posterior.spec, posterior.structure),
        rates.table(posterior),
        *cautions(posterior.record.warnings),
    ]


def of_estimate(estimated: Estimated, kind: str = "sandwich") -> Page:
    """Without its warnings."""
    method, result = METHODS[estimated.method], estimated.result
    table = hazard_ratios.wald_summary(estimated, kind=kind)
    guide = description.reading_guide(estimated.spec, estimated.structure)
    notes = [guide, *estimated.solution.notes]
    if method.corrects:
        notes += [f"Assumed: {line}." for line in description.mechanisms(estimated.cohort)]
    if kind == "model":
        notes += ["Standard errors are model-based.", note_of(table)]
    elif result.influence is not None:
        has_other = result.model is not None and not estimated.spec.is_complex
        other = "; summary(kind='model') has the model-based ones" if has_other else ""
        notes.append(f"Standard errors are robust (sandwich){other}.")
    return [f"Estimate by {method.title} ({estimated.method!r})", table, " ".join(notes).strip()]


def of_step_curves(steps: step_curves.Steps) -> Page:
    times = np.linspace(steps.first, steps.ends.min(), 5)[1:]
    with recording(mute=True) as raised:
        table = step_curves.curves(steps, times, 0.95, None)
    heading = f"Nonparametric cumulative incidence ({steps.method!r})"
    return [heading, table, note_of(table), *cautions([*steps.warnings, *raised])]

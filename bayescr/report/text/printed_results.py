"""What each result shows when it is printed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.checks.sampling import diagnostics
from bayescr.estimands import background_ratios, hazard_ratios, main_cause
from bayescr.estimands.bayesian import rates
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.nonparametric import step_curves
from bayescr.estimands.wald.estimated import Estimated
from bayescr.estimators.methods import METHODS
from bayescr.messages import Message
from bayescr.report.text import description
from bayescr.spec.sampling import Imported, Sampling
from bayescr.support.printing import Page, cautions, note_of
from bayescr.warning import recording

_WAYS = {
    "nuts": "NUTS",
    "metropolis": "Metropolis chains",
    "pymc": "PyMC's NUTS",
    "laplace": "Laplace approximation with importance resampling",
}


def title(sampling: Sampling | Imported) -> str:
    """Name the posterior, its sampler and its number of draws."""
    count = sampling.chains * sampling.draws
    if isinstance(sampling, Imported):
        return f"Joint posterior from PyMC: {count} draws"
    kind = "Joint" if sampling.cut is False else "Cut"
    return f"{kind} posterior by {_WAYS[sampling.method]}: {count} draws, seed {sampling.seed}"


def in_order(inference: Inference, table: pd.DataFrame) -> pd.DataFrame:
    """Put the rows of the cause of interest first."""
    return main_cause.first_in(table, inference.structure, main_cause.of_inference(inference))


def of_posterior(posterior: Posterior) -> Page:
    """Return the page that a fit prints, with its warnings."""
    return [
        title(posterior.sampling),
        posterior.origin or posterior.fallback,
        in_order(posterior, diagnostics.with_mixing(posterior)),
        description.reading_guide(posterior.spec, posterior.structure),
        background_ratios.note(posterior),
        description.rescaled(posterior.spec, posterior.structure),
        rates.table(posterior),
        *cautions(posterior.record.warnings),
    ]


def of_estimate(estimated: Estimated, kind: str = "sandwich") -> Page:
    """Return the page that a frequentist estimate prints, without its warnings."""
    method, result = METHODS[estimated.method], estimated.result
    table = hazard_ratios.wald_summary(estimated, kind=kind)
    guide = description.reading_guide(estimated.spec, estimated.structure)
    notes = [guide, note_of(table), *estimated.solution.notes]
    if method.corrects:
        notes += [f"Assumed: {line}." for line in description.mechanisms(estimated.cohort)]
    if kind == "model":
        notes.append("Standard errors are model-based.")
    elif result.influence is not None:
        has_other = result.model is not None and not estimated.spec.is_complex
        other = f"; {Message.of(advice.MODEL_BASED)} has the model-based ones" if has_other else ""
        notes.append(f"Standard errors are robust (sandwich){other}.")
    return [
        f"Estimate by {method.title} ({estimated.method!r})",
        in_order(estimated, table),
        " ".join(filter(None, notes)),
    ]


def of_step_curves(steps: step_curves.NonparametricCurves) -> Page:
    """Return the page that nonparametric curves print, at four times, with their warnings."""
    times = np.linspace(steps.first, steps.ends.min(), 5)[1:]
    with recording(mute=True) as raised:
        table = step_curves.curves(steps, times, 0.95, None)
    heading = f"Nonparametric cumulative incidence ({steps.method!r})"
    shown = main_cause.first_in(table, steps.cohort.structure, main_cause.of_cohort(steps.cohort))
    return [heading, shown, note_of(table), *cautions([*steps.warnings, *raised])]

"""A posterior beside the matching estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayescr.classical import methods
from bayescr.data.cohort import Cohort
from bayescr.errors import ConvergenceError, SpecError, listing, recording
from bayescr.results.estimate import Estimate
from bayescr.results.tables import with_note


def matching_estimate(cohort: Cohort, method: str | None, options: dict[str, Any], *, cut: bool) -> Estimate:
    """The estimator whose assumptions are nearest to the posterior's. If that has no solution, "mle" stands in."""
    chosen = methods.suitable_method(cohort) if method is None else method
    if cut and method is None and chosen in ("transformed_km", "hybrid"):
        chosen = "mle"  # those two let the cohort update an uncertain error matrix, which a cut forbids
    free = cohort.states.divided is None and chosen in methods.METHODS and "ratio" in methods.options_of(chosen)
    if (
        free and method is None
    ):  # the posterior gives each cause its own baseline, so the estimator's ratio must bend too
        options = {"ratio": "piecewise", **options}
    try:
        return Estimate(cohort, chosen, options)
    except (ConvergenceError, SpecError) as failure:
        if method is not None or chosen == "mle":
            raise
        try:
            estimate = Estimate(cohort, "mle", {})
        except ConvergenceError:
            raise failure from None
        estimate.notes = (f"{chosen!r} had no solution here, so 'mle' stands in.", *estimate.notes)
        return estimate


def crosscheck(
    cohort: Cohort, posterior: pd.DataFrame, method: str | None, options: dict[str, Any], *, cut: bool
) -> pd.DataFrame:
    with recording(mute=method is None):
        estimate = matching_estimate(cohort, method, options, cut=cut)
    other = estimate.summary()
    z = (posterior["estimate"] - other["estimate"]) / other["se"]
    # Both come from the same data. If the posterior is the more precise, their difference has variance
    # se^2 - sd^2 (Hausman 1978), and a gap of more than one standard error can be mere noise.
    slack = np.sqrt(np.maximum(1 - (posterior["se"] / other["se"]) ** 2, 0))
    agrees = z.abs() <= np.maximum(1.0, -scipy.special.ndtri(0.025 / max(len(z), 1)) * slack)
    table = posterior[["outcome", "term"]].assign(
        method=estimate.method,
        posterior=posterior["estimate"],
        posterior_sd=posterior["se"],
        estimate=other["estimate"],
        se=other["se"],
        z=z,
        agrees=agrees,
    )
    compared = (
        f"The {'cut ' * cut}posterior means were compared with {methods.METHODS[estimate.method].title} "
        f"({estimate.method!r})"
    )
    if not len(table):
        verdict = "the model has no coefficients"
    elif agrees.all():
        verdict = (
            f"they agree on {'the coefficient' if len(z) == 1 else f'all {len(z)} coefficients'} (largest gap "
            f"{z.abs().max():.2f} standard errors)"
        )
    else:
        labels = listing(table["outcome"][~agrees] + ": " + table["term"][~agrees])
        verdict = (
            f"they disagree on {labels} (largest gap {z.abs().max():.2f} standard errors). Check proportional hazards, "
            "the ratio of baselines and the priors" + (", and try fit(cut=True)" if cohort.errors and not cut else "")
        )
    own = [text for text in estimate.warnings if text not in cohort.warnings]
    return with_note(
        table, " ".join([f"{compared}: {verdict}.", *estimate.notes, *own]), verdict=f"{compared}: {verdict}."
    )

"""A posterior beside the matching estimator."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr.classical import methods
from bayescr.cohort.coefficients import ratio_order
from bayescr.cohort.cohort import Cohort
from bayescr.errors import ConvergenceError, SpecError, listing, recording
from bayescr.results.estimate import Estimate
from bayescr.results.tables import with_note
from bayescr.spec.outcome import EFFECT_ORDERS

_CASES_EACH = 5  # the fewest fully typed cases for each parameter of a ratio that is worth trying


class Request(NamedTuple):
    method: str | None
    options: dict[str, Any]
    cut: bool  # the posterior is a cut one


def matching_estimate(cohort: Cohort, request: Request) -> Estimate:
    """The estimator whose assumptions are nearest to the posterior's.

    If that has no solution, "mle" stands in.
    """
    method, options, cut = request
    chosen = methods.suitable_method(cohort) if method is None else method
    if cut and method is None and chosen in ("transformed_km", "hybrid"):
        # Those two let the cohort update an uncertain error matrix, which a cut forbids.
        chosen = "mle"
    free = (
        cohort.states.divided is None
        and chosen in methods.METHODS
        and "ratio" in methods.options_of(chosen)
    )
    # The posterior gives each cause its own baseline, so the ratio must bend too.
    if free and method is None:
        options = {"ratio": "piecewise", **options}
    try:
        return _richest(cohort, chosen, options)
    except (ConvergenceError, SpecError) as failure:
        if method is not None or chosen == "mle":
            raise
        try:
            estimate = _richest(cohort, "mle", {})
        except ConvergenceError:
            raise failure from None
        estimate.notes = (f"{chosen!r} had no solution here, so 'mle' stands in.", *estimate.notes)
        return estimate


def _richest(cohort: Cohort, method: str, options: dict[str, Any]) -> Estimate:
    """The posterior gives each subtype its own baseline, so the estimator gets the richest ratio
    that it can solve.
    """
    tied = method == "mle" or (method in methods.METHODS and "ratio" in methods.options_of(method))
    if tied and cohort.states.divided is not None and cohort.spec.baseline.ratio == "adaptive":
        for design, over_time in _ratios(cohort):
            baseline = replace(cohort.spec.baseline, ratio=over_time, ratio_effects=design)
            with suppress(ConvergenceError), recording(mute=True):
                estimate = Estimate(
                    replace(cohort, spec=replace(cohort.spec, baseline=baseline)), method, options
                )
                estimate.notes = (
                    *estimate.notes,
                    f"The subtypes' baselines had the {design} design.",
                )
                return estimate
    return Estimate(cohort, method, options)


def _ratios(cohort: Cohort) -> Iterator[tuple[str, str]]:
    """Designs and courses in time, the richest first, less those that the typed cases clearly
    cannot support.
    """
    states, rows = cohort.states, cohort.follow_up
    typed = (rows.repeats[rows.cases] * cohort.complete) @ cohort.compatible
    typed = typed * (states.cause == states.divided)
    designs = {
        min(order, len(states.traits)): name for name, order in EFFECT_ORDERS.items() if order
    }
    for order in sorted(designs, reverse=True):
        contrasts = states.contrasts(order, scored=False)
        if order < min(ratio_order(cohort.spec), len(states.traits)) or not all(
            typed @ c.loading for c in contrasts
        ):
            continue
        for over_time, each in {"piecewise": 3, "log": 2, "constant": 1}.items():
            if order == 1 or typed.sum() >= _CASES_EACH * each * len(contrasts) * len(
                cohort.structure.strata
            ):
                yield designs[order], over_time


def crosscheck(cohort: Cohort, posterior: pd.DataFrame, request: Request) -> pd.DataFrame:
    cut = request.cut
    with recording(mute=request.method is None):
        estimate = matching_estimate(cohort, request)
    other = estimate.summary()
    z = (posterior["estimate"] - other["estimate"]) / other["se"]
    # Both come from the same data. If the posterior is the more precise, their difference has
    # variance se^2 - sd^2 (Hausman 1978), and a gap of more than one standard error can be mere
    # noise.
    slack = np.sqrt(np.maximum(1 - (posterior["se"] / other["se"]) ** 2, 0))
    agrees = z.abs() <= np.maximum(1.0, -scipy.special.ndtri(0.025 / max(len(z), 1)) * slack)
    # A cause for which the estimator has no solution neither agrees nor disagrees.
    if z.isna().any():
        agrees = agrees.astype("boolean").mask(z.isna())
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
        f"The {'cut ' * cut}posterior means were compared with "
        f"{methods.METHODS[estimate.method].title} ({estimate.method!r})"
    )
    counted = "the coefficient" if len(z) == 1 else f"all {z.count()} coefficients"
    if not len(table):
        verdict = "the model has no coefficients"
    elif agrees.all():
        verdict = (
            f"they agree on {counted}{' that have an estimate' * bool(z.isna().any())} (largest "
            f"gap {z.abs().max():.2f} standard errors)"
        )
    else:
        labels = listing(table["outcome"][~agrees] + ": " + table["term"][~agrees])
        verdict = f"they disagree on {labels} (largest gap {z.abs().max():.2f} standard errors)"
    own = [text for text in estimate.warnings if text not in cohort.warnings]
    return with_note(
        table,
        " ".join([f"{compared}: {verdict}.", *estimate.notes, *own]),
        verdict=f"{compared}: {verdict}.",
    )


def with_reason(table: pd.DataFrame, reason: str) -> pd.DataFrame:
    """The reason follows the verdict."""
    verdict = table.attrs["verdict"]
    return with_note(
        table,
        table.attrs["note"].replace(verdict, f"{verdict} {reason}"),
        verdict=f"{verdict} {reason}",
    )

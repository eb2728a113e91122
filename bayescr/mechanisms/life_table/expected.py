"""Recorded deaths against those that the life table expects, and what that says of the rates."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy

from bayescr.cohort.background import BackgroundHazard
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import working_models
from bayescr.mechanisms.life_table.lexis import LexisPaths
from bayescr.support.arrays import Array
from bayescr.support.printing import with_note

_AGES = (0, 50, 60, 70, 80, 90, np.inf)  # the edges of the groups of attained age
_YEARS = (0, 1, 2, 5, 10, 20, np.inf)  # and of those of follow-up
_TAILS = np.array([0.025, 0.975])


def table(cohort: Cohort, lives: LexisPaths, hazard: BackgroundHazard) -> pd.DataFrame:
    """Tabulate observed against expected deaths: in all, by attained age and by follow-up."""
    rows, counted = cohort.follow_up, counted_as(cohort, hazard)
    found = []
    for name, since, until in _groups(cohort, lives):
        ends = (np.clip(edge, rows.entry, rows.time) for edge in (since, until))
        inside = ((rows.time > since) & (rows.time <= until))[rows.cases]
        by_row = np.bincount(rows.cases, counted * inside, rows.time.size)
        expected = lives.between(*ends)
        if rows.weight @ expected > 0:
            found.append((name, *_ratio(cohort, by_row, expected)))
    made = pd.DataFrame(found, columns=["group", "observed", "expected", "ratio", "lower", "upper"])
    if np.allclose(made["observed"], made["observed"].round(), rtol=0, atol=1e-9):
        made["observed"] = made["observed"].round().astype(int)
    if not cohort.axes[0].known.any():
        return with_note(
            made,
            "No cause is on record, so all deaths are counted, and the excess is what the model "
            "explains.",
        )
    implied_rate = 1 - made["ratio"] / np.exp(hazard.log_multiplier[0])
    return with_note(made.assign(implied_rate=implied_rate), _implied(cohort, hazard, made))


def counted_as(cohort: Cohort, hazard: BackgroundHazard) -> Array:
    """Return (cases,): each one's share in the table's cause, or 1 if no cause is on record."""
    if not cohort.axes[0].known.any():
        return np.ones(cohort.follow_up.cases.size)
    return recorded_shares(cohort, hazard)[:, cohort.states.cause[hazard.state]]


def recorded_shares(cohort: Cohort, hazard: BackgroundHazard) -> Array:
    """Return (cases, causes): each case's share in each recorded cause.

    An unknown cause is shared out as among like events whose cause is known.
    """
    causes, rows = cohort.axes[0], cohort.follow_up
    if causes.known.all() or not causes.known.any():
        return 1.0 * causes.allowed
    terms = working_models.terms_of(cohort) | {"life table": np.log(hazard.at_events)[:, None]}
    design = working_models.of_terms(cohort, terms, np.arange(rows.cases.size)).design
    seen, weight = causes.allowed[causes.known], rows.weight[rows.cases][causes.known]

    def loss(flat: Array) -> tuple[float, Array]:
        """Return a multinomial logit's loss and its gradient, with Normal(0, 2.5) priors."""
        log = scipy.special.log_softmax(design[causes.known] @ flat.reshape(-1, seen.shape[1]), 1)
        score = design[causes.known].T @ (weight[:, None] * (seen - np.exp(log)))
        return flat @ flat / 12.5 - weight @ log[seen], flat / 6.25 - score.ravel()

    start = np.zeros(design.shape[1] * seen.shape[1])
    best = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B").x
    shares = causes.allowed * scipy.special.softmax(design @ best.reshape(-1, seen.shape[1]), 1)
    return shares / shares.sum(axis=1, keepdims=True)


def _groups(
    cohort: Cohort, lives: LexisPaths
) -> Iterator[tuple[str, Array | float, Array | float]]:
    """Yield each group's name, and the times at which a row enters it and leaves it."""
    yield "all", -np.inf, np.inf
    for low, high in pairwise(_AGES):
        name = f"age {low}+" if np.isinf(high) else f"age {low}-{high - 1}"
        name = name if low else f"age under {high}"
        yield name, (low - lives.age) * lives.per_year, (high - lives.age) * lives.per_year
    rows, what = cohort.follow_up, "of follow-up"
    origin: Array | float = 0.0
    if lives.age.max() < 1:  # time is age
        origin, what = rows.entry[rows.first_rows][rows.subject], "since entry"
    for low, high in pairwise(_YEARS):
        name = f"{low}+ years {what}" if np.isinf(high) else f"{low}-{high} years {what}"
        yield name, origin + low * lives.per_year, origin + high * lives.per_year


def _ratio(cohort: Cohort, observed: Array, expected: Array) -> Array:
    """Return the observed and expected deaths, their ratio, and its 95% limits.

    The arguments are (rows,). The interval is Poisson's exact one, for the effective deaths.
    """
    rows = cohort.follow_up
    deaths, due = rows.stated_weight @ observed, rows.stated_weight @ expected
    worth = variance_of_a_death(cohort, observed, expected)
    ends = scipy.special.gammaincinv(np.maximum(deaths / worth + np.array([0, 1]), 1e-300), _TAILS)
    return np.r_[deaths, due, deaths / due, worth * ends / due]


def variance_of_a_death(cohort: Cohort, observed: Array, expected: Array) -> float:
    """Return the variance of the observed deaths over their number, which is 1 for a plain count.

    The arguments are (rows,). Sampling weights, clusters and shared-out deaths change it.
    """
    rows = cohort.follow_up
    weight = rows.stated_weight
    deaths = weight @ observed
    if not rows.is_complex:  # one that was shared out adds the error of its share
        known = np.average(cohort.axes[0].known, weights=weight[rows.cases]) if deaths else 0
        return float(1 + weight @ (observed * (1 - observed)) / known / deaths) if known else 1.0
    if not deaths:
        return float(weight.sum() / rows.repeats.sum())
    residuals = weight * (observed - expected * deaths / (weight @ expected))
    least = (weight / rows.repeats) @ (weight * observed) / 4
    return float(max(np.sum(rows.by_cluster(residuals) ** 2), least) / deaths)


def _implied(cohort: Cohort, hazard: BackgroundHazard, made: pd.DataFrame) -> str:
    cause, multiplier = cohort.states.names[hazard.state], np.exp(hazard.log_multiplier[0])
    whole = made.iloc[0]
    rate, high, low = 1 - whole[["ratio", "lower", "upper"]].to_numpy(dtype=float) / multiplier
    text = f"At the multiplier {multiplier:.3g}, "
    if rate >= 0:
        text += (
            f"the shortfall implies that {rate:.1%} of the deaths that are truly {cause!r} are "
            f"recorded as something else (95% interval {max(low, 0):.1%} to {high:.1%}), or more "
            "if some go the other way."
        )
    else:
        surplus = f"{-rate:.1%} more deaths recorded as {cause!r} than expected"
        text += f"there is no shortfall, but {surplus}. "
        if high > 0:
            text += f"That allows a misattribution rate of up to {high:.1%}."
        else:
            text += "Only errors into it could explain that."
    text += (
        f" This is only as good as the multiplier: with no error at all, {whole['ratio']:.3g} "
        "would give the same deaths. A negative implied rate is a surplus."
    )
    if not cohort.axes[0].known.all():
        text += " Deaths of unknown cause are shared out as like deaths of known cause are."
    if cohort.spec.weighting == "sampling":
        text += " The deaths are weighted up to the population."
    return text

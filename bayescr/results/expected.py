"""The events that a draw expects in the observed risk sets, and those that were recorded there."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayescr.arrays import Array, distinct_rows
from bayescr.classical import inputs
from bayescr.cohort import ties
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.structure import Structure
from bayescr.posterior import subjects
from bayescr.posterior.density import Density

_CHUNK = 20_000  # covariate patterns whose person-time is held at once


class Draw(NamedTuple):
    beta: Array  # (P, K)
    hazard: Array  # (K, strata, bins)
    rates: dict[str, float]
    classes: Array  # (rows, classes), of the rows whose events are wanted

    @classmethod
    def at(
        cls, draws: xr.Dataset, at: int, structure: Structure, bounds: Array, classes: Array
    ) -> Draw:
        """`at` is a position with the chains end to end."""
        place = divmod(at, draws.sizes["draw"])
        interval = np.array(structure.edges[1:-1]).searchsorted(bounds[1:])
        coefficients = draws["beta"].values[place] if "beta" in draws else np.zeros(0)
        names = draws["rate_name"].values if "rate" in draws else []
        return cls(
            structure.by_state(coefficients),
            np.exp(draws["log_baseline"].values[place][:, :, interval]),
            {name: draws["rate"].values[place][position] for position, name in enumerate(names)},
            classes,
        )


class Expected(NamedTuple):
    recorded: Array  # (draws, bins, causes)
    true: Array  # (draws, bins, K)
    exposure: Array  # (bins,)


def class_shares(density: Density, draws: xr.Dataset, *, given_outcome: bool) -> subjects.InDraw:
    if density.cohort.classes is not None:
        return subjects.classes_in_draw(density, draws, given_outcome=given_outcome)
    certain = np.ones((density.cohort.follow_up.subject.max() + 1, 1))
    return lambda _: certain


def expected_events(cohort: Cohort, rows: Array, bounds: Array, draws: list[Draw]) -> Expected:
    """Among `rows`, in the bins between `bounds`. The rows that are alike are taken together."""
    follow_up, states, errors = cohort.follow_up, cohort.states, cohort.axes[0].errors
    keys = [
        cohort.x[rows],
        follow_up.stratum[rows],
        *(key[rows] for e in errors for key in (e.covariates, e.where)),
    ]
    first, pattern = distinct_rows(keys if cohort.classes is None else [rows])
    middles = (bounds[:-1] + bounds[1:]) / 2
    true = np.zeros((len(draws), middles.size, states.size))
    exposure = np.zeros(middles.size)
    moved = np.zeros((len(draws), middles.size, len(states.causes)))
    for chunk in range(0, first.size, _CHUNK):
        places = first[chunk : chunk + _CHUNK]
        inside = (chunk <= pattern) & (pattern < chunk + _CHUNK)
        examples = rows[places]
        person_time = follow_up.take(rows[inside]).person_time(
            bounds, pattern[inside] - chunk, examples.size
        )
        exposure += person_time.sum(axis=0)
        for stratum in np.unique(follow_up.stratum[examples]):
            own = follow_up.stratum[examples] == stratum
            alike, time = examples[own], person_time[own]
            x = cohort.x[alike, None] if cohort.classes is None else cohort.classes.x[alike]
            for at, draw in enumerate(draws):
                by_class = np.exp(np.minimum(np.tensordot(x, draw.beta, 1), 100))
                risk = np.einsum("nc,nck->nk", draw.classes[places[own]], by_class)
                hazard = draw.hazard[:, stratum].T
                true[at] += (time.T @ risk) * hazard
                for error in errors:
                    at_fault = time * error.rate(draw.rates, alike[:, None], middles)
                    wrong = ((at_fault.T @ risk) * hazard)[:, states.cause == error.true].sum(
                        axis=1
                    )
                    moved[at, :, error.recorded] += wrong
                    moved[at, :, error.true] -= wrong
    recorded = true @ np.eye(len(states.causes))[states.cause] + moved
    return Expected(np.maximum(recorded, 0), true, exposure)


def recorded_causes(density: Density, draws: xr.Dataset) -> Array:
    """(cases, causes): the recorded cause.

    One that is hidden is shared out by its probability under the model.
    """
    cohort, rows = density.cohort, density.cohort.follow_up
    allowed = cohort.axes[0].allowed
    if np.all(allowed.sum(axis=1) == 1):
        return 1.0 * allowed
    count = allowed.shape[1]
    true = subjects.state_probabilities(density, draws, 50) @ np.eye(count)[cohort.states.cause]
    matrix = np.tile(np.eye(count), (len(allowed), 1, 1))
    for error in cohort.axes[0].errors:
        rate = error.rate(
            draws["rate"].mean(("chain", "draw")).to_series().to_dict(),
            rows.cases,
            rows.time[rows.cases],
        )
        matrix[:, error.recorded, error.true] += rate
        matrix[:, error.true, error.true] -= rate
    matrix *= allowed[:, :, None]
    return np.einsum("ijk,ik->ij", matrix, true / np.maximum(matrix.sum(axis=1), 1e-300))


def binned_incidence(events: Array, all_causes: Array, exposure: Array, bounds: Array) -> Array:
    """(..., bounds, outcomes), if the hazards are constant in each bin.

    `events` is (..., bins, outcomes).
    """
    per_event = np.divide(
        np.diff(bounds), exposure, out=np.zeros(exposure.shape), where=exposure > 0
    )[:, None]
    total = np.maximum(all_causes[..., None] * per_event, 1e-300)
    surviving = np.exp(total - total.cumsum(axis=-2))
    gained = surviving * -np.expm1(-total) * events * per_event / total
    return np.concatenate([0 * gained[..., :1, :], gained.cumsum(axis=-2)], axis=-2)


def aalen_johansen(cohort: Cohort, shares: Array, start: float, times: Array) -> Array:
    """(times, outcomes) from `start`, where each case counts towards the outcomes by its
    `shares`.
    """
    sets = inputs.risk_sets(cohort, strata=np.zeros(cohort.follow_up.time.size, dtype=int))
    at_risk = sets.total(np.ones(sets.size), np.ones((sets.size, 1)))
    steps = (
        sets.by_time(np.column_stack([np.ones(len(shares)), shares]))
        / at_risk
        * (sets.times > ties.just_after(start))[:, None]
    )
    before = np.cumprod(np.r_[1, 1 - steps[:, 0]])[:-1, None]
    passed = sets.times.searchsorted(ties.just_after(times), "right")
    return np.pad((before * steps[:, 1:]).cumsum(axis=0), ((1, 0), (0, 0)))[passed]

"""The curves of the *recorded* causes that draws predict, beside Aalen and Johansen's.

Events are simulated in the observed risk sets. No model for censoring or entry is then needed, and
both curves describe the same people at every time.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr.checks.model_fit import expected_counts
from bayescr.checks.model_fit.expected_counts import Draw, Expected, expected_events
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.survival import sparse_risk_sets
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common import horizon, intervals
from bayescr.estimands.common.curve_request import curve_table
from bayescr.estimands.common.horizon import Horizon
from bayescr.posterior.density import Density
from bayescr.posterior.draws import by_subject, trace
from bayescr.posterior.draws.flat_draws import FlatDraws
from bayescr.support.arrays import Array

_DRAWS = 400  # the most from which events are simulated
_SAMPLE = 1000  # the most rows whose expected events are computed for every draw


class _Source(NamedTuple):
    density: Density
    points: FlatDraws
    typical: FlatDraws  # whose mean sets the level of a large cohort's curves
    given_outcome: bool  # the true classes are those that the outcomes suggest


def posterior_predictive(
    posterior: Posterior, times: ArrayLike | None, level: float, start: float | None
) -> pd.DataFrame:
    """Tabulate the posterior predictive incidence of each recorded cause, and the observed."""
    source = _Source(posterior.density, posterior.points, posterior.points, given_outcome=True)
    span = horizon.of_model(posterior.structure, times, start)
    return _curves(source, span, level, np.random.default_rng(posterior.sampling.seed))


def prior_predictive(
    cohort: Cohort, times: ArrayLike | None, level: float, start: float | None, seed: int
) -> pd.DataFrame:
    """Tabulate the prior predictive incidence of each recorded cause, and the observed."""
    density, rng = Density(cohort), np.random.default_rng(seed)
    span, parameters = horizon.of_model(cohort.structure, times, start), density.parameters
    theta = parameters.quantiles(rng.uniform(size=(1, _DRAWS, len(parameters.items))))
    centre, _ = parameters.start()
    points = FlatDraws.of(trace.natural_draws(density, theta))
    typical = FlatDraws.of(trace.natural_draws(density, centre[None, None]))
    return _curves(_Source(density, points, typical, given_outcome=False), span, level, rng)


def _curves(source: _Source, span: Horizon, level: float, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate Poisson counts in each bin for each draw, and summarise their incidence curves."""
    cohort, edges = source.density.cohort, np.array(source.density.cohort.structure.edges)
    sparse = sparse_risk_sets.pooled_spans(cohort.follow_up)
    sparse_risk_sets.check_curve(sparse, [""], span.start, span.times.max())
    times = np.clip(span.times, span.start, edges[-1])
    evenly = np.linspace(span.start, edges[-1], 51)
    bounds = np.unique(np.r_[edges[edges > span.start], evenly, times])
    events, exposure = _expected(source, span.start, bounds, rng)
    weight = cohort.follow_up.event_weights(cohort.axes[0].allowed)
    counts = weight * rng.poisson(np.minimum(np.nan_to_num(events) / weight, 1e15))
    incidence = expected_counts.binned_incidence(counts, counts.sum(axis=2), exposure, bounds)
    values = incidence[:, bounds.searchsorted(times)].mT.reshape(len(counts), -1)
    table = curve_table(cohort.states.causes, span.times, intervals.from_draws(values, level))
    shares = expected_counts.recorded_causes(source.density, source.typical)
    observed = expected_counts.aalen_johansen(cohort, shares, span.start, span.times)
    return span.label(table.assign(observed=observed.T.ravel()), "For the subjects as observed.")


def _expected(
    source: _Source, start: float, bounds: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the expected recorded events (draws, bins, causes), and each bin's person-time."""
    density, points, typical, given_outcome = source
    cohort, structure = density.cohort, density.cohort.structure
    chosen = rng.permutation(len(points))[:_DRAWS]
    followed = np.flatnonzero(cohort.follow_up.time > start)
    sample = followed if followed.size <= _SAMPLE else rng.choice(followed, _SAMPLE, replace=False)
    shares_of = partial(
        by_subject.candidate_rows_in_draw, density, points, given_outcome=given_outcome
    )
    shares = shares_of(sample)
    draws = [Draw.of(points, draw, structure, bounds, shares(draw)) for draw in chosen]
    events, _, exposure = expected_events(cohort, sample, bounds, draws)
    if followed.size <= _SAMPLE:
        return events, exposure

    # The sample carries the spread between draws, and the whole cohort sets the level.
    def at_mean(rows: Array) -> Expected:
        usual = by_subject.mean(shares_of(rows), points, 50)
        centre = Draw.of(typical.mean(), 0, structure, bounds, usual)
        return expected_events(cohort, rows, bounds, [centre])

    whole, rough = at_mean(followed), at_mean(sample).recorded
    relative = np.divide(events, rough, out=np.ones(events.shape), where=rough > 0)
    return whole.recorded * relative, whole.exposure

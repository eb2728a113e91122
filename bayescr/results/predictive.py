"""The curves of the *recorded* causes that draws predict, beside Aalen and Johansen's estimate of
them.

Events are simulated in the observed risk sets. No model for censoring or entry is then needed, and
both curves describe the same people at every time.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.cohort import thin
from bayescr.posterior import subjects, trace
from bayescr.posterior.density import Density
from bayescr.results import curves, expected, tables
from bayescr.results.horizon import Horizon

_DRAWS, _SAMPLE = 400, 1000


def prior_draws(density: Density, rng: np.random.Generator) -> xr.Dataset:
    levels = rng.uniform(size=(1, _DRAWS, len(density.parameters.items)))
    return trace.natural_draws(density, density.parameters.quantiles(levels))


def predictive_curves(
    density: Density,
    draws: xr.Dataset,
    span: Horizon,
    level: float,
    rng: np.random.Generator,
    *,
    prior: bool,
) -> pd.DataFrame:
    cohort = density.cohort
    structure = density.cohort.structure
    edges = np.array(density.cohort.structure.edges)
    thin.check_curve(thin.pooled_spans(cohort.follow_up), [""], span.start, span.times.max())
    times = np.clip(span.times, span.start, edges[-1])
    bounds = np.unique(
        np.r_[edges[edges > span.start], np.linspace(span.start, edges[-1], 51), times]
    )
    chosen = rng.permutation(draws.sizes["chain"] * draws.sizes["draw"])[:_DRAWS]
    typical = (
        trace.natural_draws(density, density.parameters.start()[0][None, None]) if prior else draws
    )
    classes = expected.class_shares(density, draws, given_outcome=not prior)

    subject = cohort.follow_up.subject
    followed = np.flatnonzero(cohort.follow_up.time > span.start)
    sample = followed if followed.size <= _SAMPLE else rng.choice(followed, _SAMPLE, replace=False)
    points = [
        expected.Draw.at(draws, at, structure, bounds, classes(at)[subject[sample]])
        for at in chosen
    ]
    events, _, exposure = expected.expected_events(cohort, sample, bounds, points)
    # The sample carries the spread between draws, and the whole cohort sets the level.
    if followed.size > _SAMPLE:
        mean = typical.mean(("chain", "draw"), keepdims=True)
        usual = subjects.mean(classes, draws, 50)[subject]
        centre = expected.Draw.at(mean, 0, structure, bounds, usual[followed])
        whole, _, exposure = expected.expected_events(cohort, followed, bounds, [centre])
        rough = expected.expected_events(
            cohort, sample, bounds, [centre._replace(classes=usual[sample])]
        ).recorded
        events = whole * np.divide(events, rough, out=np.ones(events.shape), where=rough > 0)
    each = cohort.follow_up.event_weights(cohort.axes[0].allowed)
    counts = each * rng.poisson(np.minimum(np.nan_to_num(events) / each, 1e15))
    incidence = expected.binned_incidence(counts, counts.sum(axis=2), exposure, bounds)
    values = incidence[:, bounds.searchsorted(times)].mT.reshape(len(chosen), -1)
    table = curves.curve_table(
        cohort.states.causes, span.times, [tables.from_draws(values, level)], None
    )
    observed = expected.aalen_johansen(
        cohort, expected.recorded_causes(density, typical), span.start, span.times
    )
    return span.label(table.assign(observed=observed.T.ravel()))

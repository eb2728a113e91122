"""The curves of the *recorded* causes that draws predict, beside Aalen and Johansen's estimate of them.

Events are simulated in the observed risk sets. No model for censoring or entry is then needed, and both
curves describe the same people at every time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from bayescr.classical import inputs
from bayescr.data.cohort import Cohort
from bayescr.data.columns import Array, distinct_rows
from bayescr.posterior import subjects, trace
from bayescr.posterior.density import Density
from bayescr.results import curves, profiles, tables

_DRAWS, _SAMPLE, _CHUNK = 400, 1000, 20_000


class _Draw(NamedTuple):
    beta: Array  # (P, K)
    hazard: Array  # (K, strata, bins)
    rates: dict[str, float]


def prior_draws(density: Density, rng: np.random.Generator) -> xr.Dataset:
    levels = rng.uniform(size=(1, _DRAWS, len(density.parameters.items)))
    return trace.natural_draws(density, density.parameters.quantiles(levels))


def predictive_curves(
    density: Density, draws: xr.Dataset, times: ArrayLike | None, level: float, rng: np.random.Generator, *, prior: bool
) -> pd.DataFrame:
    cohort, edges = density.cohort, np.array(density.cohort.structure.edges)
    grid = profiles.read_times(times, edges[0], edges[-1])
    request = curves.Request(cohort.structure, grid, np.eye(cohort.states.size), True, level)
    bounds = np.unique(np.r_[edges, np.linspace(edges[0], edges[-1], 51), np.clip(grid, edges[0], edges[-1])])
    flat = draws.stack(sample=("chain", "draw")).transpose("sample", ...)
    chosen = rng.permutation(flat.sizes["sample"])[:_DRAWS]
    typical = trace.natural_draws(density, density.parameters.start()[0][None, None]) if prior else draws
    certain = np.ones((cohort.follow_up.subject.max() + 1, 1))
    shares = (
        (lambda _: certain)
        if cohort.classes is None
        else subjects.classes_in_draw(density, draws, given_outcome=not prior)
    )

    everyone, size = np.arange(cohort.follow_up.time.size), cohort.follow_up.time.size
    sample = _AtRisk(cohort, everyone if size <= _SAMPLE else rng.choice(size, _SAMPLE, replace=False), bounds)
    expected = np.array([sample.events(_draw(flat, at, request, bounds), shares(at)) for at in chosen])
    exposure = sample.time.sum(axis=0)
    if size > _SAMPLE:  # the sample carries the spread between draws, and the whole cohort sets the level
        mean = typical.mean(("chain", "draw")).expand_dims("sample")
        centre, whole, exposure = (
            _draw(mean, 0, request, bounds),
            np.zeros(expected.shape[1:]),
            np.zeros(exposure.shape),
        )
        usual = subjects.mean(shares, draws, 50)
        for rows in np.array_split(everyone, -(-size // _CHUNK)):
            part = _AtRisk(cohort, rows, bounds)
            whole, exposure = whole + part.events(centre, usual), exposure + part.time.sum(axis=0)
        rough = sample.events(centre, usual)
        expected = whole * np.divide(expected, rough, out=np.ones(expected.shape), where=rough > 0)
    counts = rng.poisson(np.minimum(np.nan_to_num(expected), 1e15))
    steps = counts * np.divide(np.diff(bounds), exposure, out=np.zeros(exposure.shape), where=exposure > 0)[:, None]
    total = np.maximum(steps.sum(axis=2, keepdims=True), 1e-300)
    before = np.exp(-np.pad(total.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))[:, :-1])
    incidence = np.pad((before * -np.expm1(-total) * steps / total).cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    values = incidence[:, bounds.searchsorted(np.minimum(grid, edges[-1]))].transpose(0, 2, 1).reshape(len(chosen), -1)
    table = curves.curve_table(cohort.states.causes, grid, [tables.from_draws(values, level)], None)
    return table.assign(observed=_aalen_johansen(cohort, _recorded(density, typical), grid).T.ravel())


def _draw(flat: xr.Dataset, at: int, request: curves.Request, bounds: Array) -> _Draw:
    interval = np.array(request.structure.edges[1:-1]).searchsorted(bounds[1:])
    beta = request.beta(flat["beta"].values[at] if "beta" in flat else np.zeros(0))
    rates = dict(zip(flat["rate_name"].values, flat["rate"].values[at], strict=True)) if "rate" in flat else {}
    return _Draw(beta, np.exp(flat["log_baseline"].values[at][:, :, interval]), rates)


class _AtRisk:
    """Some rows' person-time in each bin, summed over the rows that are alike."""

    def __init__(self, cohort: Cohort, rows: Array, bounds: Array) -> None:
        follow_up, self.cohort, self.middles = cohort.follow_up, cohort, (bounds[:-1] + bounds[1:]) / 2
        x = cohort.x[rows, None] if cohort.classes is None else cohort.classes.x[rows]
        keys = [key[rows] for error in cohort.axes[0].errors for key in (error.covariates, error.where)]
        first, group = distinct_rows([x, follow_up.stratum[rows], *keys] if cohort.classes is None else [rows])
        self.rows, self.x = rows[first], x[first]
        spans = np.minimum(follow_up.time[rows, None], bounds[1:]) - np.maximum(
            follow_up.entry[rows, None], bounds[:-1]
        )
        self.time = scipy.sparse.csr_array((follow_up.weight[rows], (group, np.arange(rows.size)))) @ np.maximum(
            spans, 0
        )

    def events(self, draw: _Draw, shares: Array) -> Array:
        """(bins, causes): how many events are expected to be recorded. `shares` is (subjects, classes)."""
        states, stratum = self.cohort.states, self.cohort.follow_up.stratum[self.rows]
        risk = np.einsum(
            "nc,nck->nk", shares[self.cohort.follow_up.subject[self.rows]], np.exp(np.minimum(self.x @ draw.beta, 100))
        )
        true = np.zeros((len(states.causes), *self.time.shape))
        for state, cause in enumerate(states.cause):
            true[cause] += risk[:, [state]] * draw.hazard[state][stratum]
        true *= self.time
        recorded = true.sum(axis=1)
        for error in self.cohort.axes[0].errors:
            moved = (true[error.true] * error.rate(draw.rates, self.rows[:, None], self.middles)).sum(axis=0)
            recorded[error.recorded] += moved
            recorded[error.true] -= moved
        return np.maximum(recorded.T, 0)


def _recorded(density: Density, draws: xr.Dataset) -> Array:
    """(cases, causes): the recorded cause. One that is hidden is shared out by its probability under the model."""
    cohort, rows = density.cohort, density.cohort.follow_up
    allowed = cohort.axes[0].allowed
    if np.all(allowed.sum(axis=1) == 1):
        return 1.0 * allowed
    count = allowed.shape[1]
    true = subjects.state_probabilities(density, draws, 50) @ np.eye(count)[cohort.states.cause]
    matrix = np.tile(np.eye(count), (len(allowed), 1, 1))
    for error in cohort.axes[0].errors:
        rate = error.rate(
            draws["rate"].mean(("chain", "draw")).to_series().to_dict(), rows.cases, rows.time[rows.cases]
        )
        matrix[:, error.recorded, error.true] += rate
        matrix[:, error.true, error.true] -= rate
    matrix *= allowed[:, :, None]
    return np.einsum("ijk,ik->ij", matrix, true / np.maximum(matrix.sum(axis=1), 1e-300))


def _aalen_johansen(cohort: Cohort, recorded: Array, times: Array) -> Array:
    sets = inputs.risk_sets(cohort, strata=np.zeros(cohort.follow_up.time.size, dtype=int))
    steps = sets.by_time(recorded) / sets.total(np.ones(sets.size), np.ones((sets.size, 1)))
    before = np.cumprod(np.r_[1, 1 - steps.sum(axis=1)])[:-1, None]
    return np.pad((before * steps).cumsum(axis=0), ((1, 0), (0, 0)))[sets.times.searchsorted(times, "right")]

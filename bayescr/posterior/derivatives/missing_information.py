"""Var[S] in Louis's formula: what the information loses because the truth is not seen.

S is the complete score. Its variance is the mean of its variance over the states, given the
candidate, plus the variance of E[S | candidate] over each unit's candidates.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.cohort.mechanism_protocol.factors import CovariateRegression
from bayescr.posterior.likelihood.array_backend import membership, time_by_span
from bayescr.posterior.likelihood.log_likelihood import SharedTerms
from bayescr.posterior.likelihood.tables import EventTable, SharedFactor, UnitTables
from bayescr.support.arrays import Array


class OfFactor(NamedTuple):
    """The gradient of the log of one factor, in the q elements that it uses."""

    elements: Array  # (q,)
    slopes: Array  # (q, rows of its table) of its log


class SharedDerivatives(NamedTuple):
    """The derivatives of `SharedTerms` in the d elements of theta."""

    beta: Array  # (K, P, d)
    log_baseline: scipy.sparse.csr_array  # (cells x K, d)
    of_events: list[OfFactor]
    of_classes: list[OfFactor]


class Stretches(NamedTuple):
    """The make-up of each stretch of time at risk, by cell and by state."""

    widths: scipy.sparse.csr_array  # (stretches, cells) each one's time in each cell
    counts: Array  # (stretches, K) 1 where it is time at risk of that state


class MissingInformation:
    """Var[S], summed over blocks whose units all have these `regressions` of covariates.

    The scores in those regressions' elements are laid after the others, which nothing else moves.
    """

    def __init__(
        self,
        shared: SharedTerms,
        slopes: SharedDerivatives,
        stretches: Stretches,
        regressions: Sequence[CovariateRegression],
    ) -> None:
        self.shared, self.slopes, self.stretches = shared, slopes, stretches
        of_regressions = [table.elements for table in regressions]
        size = slopes.beta.shape[2]
        self.others = np.setdiff1d(np.arange(size), np.concatenate([[], *of_regressions]))
        self.order = np.concatenate([self.others, *of_regressions])
        self.beta = slopes.beta[..., self.others]
        self.log_baseline = slopes.log_baseline[:, self.others]
        self.variance = np.zeros((size, size))

    def total(self) -> Array:
        """Return Var[S], (d, d), in theta's order."""
        place = np.argsort(self.order)
        return self.variance[np.ix_(place, place)]

    def add_events(self, events: EventTable, share: Array, count: Array) -> Array:
        """Add the variance over the states, and return E[S | candidate] for each event.

        Each pair has a `share` of its event, and a `count`.
        """
        pairs, states = events.pairs, len(self.beta)
        pattern = events.pattern_state[pairs.risk] // states
        scores = self.log_baseline[pairs.cell_state].toarray()
        for state in np.unique(pairs.state):
            chosen = np.flatnonzero(pairs.state == state)
            scores[chosen] += events.x[pattern[chosen]] @ self.beta[state]
        self._add_factors(scores, self.slopes.of_events, pairs.factors)
        mean = membership(pairs.event, events.weight.size, share) @ scores
        unsure = np.flatnonzero(share < 1)
        self._add(scores[unsure] - mean[pairs.event[unsure]], count[unsure])
        return mean

    def add_units(self, tables: UnitTables, of_events: Array, share: Array) -> None:
        """Add the variance of E[S | candidate] over each unit's candidates.

        Each candidate has a `share` of its unit. `of_events` is from `add_events`.
        """
        units = tables.units
        scores = membership(units.event_candidate, share.size) @ of_events
        scores -= membership(units.span_candidate, share.size) @ self._of_cumulative(tables)
        self._add_factors(scores, self.slopes.of_classes, units.factors)
        of_regressions = [table.scores(self.shared.theta) for table in units.regressions]
        scores = np.hstack([scores, *of_regressions])
        scores -= (membership(units.unit, units.weight.size, share) @ scores).take(units.unit, 0)
        self._add(scores, units.weight[units.unit] * share)

    def _of_cumulative(self, tables: UnitTables) -> Array:
        """Return the derivatives of sum_k H_k, (spans, other elements)."""
        spans, shared = tables.at_risk, self.shared
        x, time = spans.x[spans.pattern], time_by_span(spans, len(shared.baseline)).T
        relative_risk = np.exp(x @ shared.beta)
        cumulative = relative_risk * (time @ shared.baseline)
        found = np.zeros((len(x), self.others.size))
        for state, of_integrals in enumerate(self._integral_slopes):
            found += (cumulative[:, [state]] * x) @ self.beta[state]
            found += (time.multiply(relative_risk[:, [state]]) @ of_integrals).toarray()
        return found

    @cached_property
    def _integral_slopes(self) -> list[scipy.sparse.csr_array]:
        """The derivatives of `SharedTerms.baseline`, (stretches, other elements) for each state."""
        widths, counts = self.stretches
        of_hazard = self.log_baseline.multiply(self.shared.hazard.reshape(-1, 1)).tocsr()
        return [
            (widths @ of_hazard[state :: len(self.beta)]).multiply(own[:, None]).tocsr()
            for state, own in enumerate(counts.T)
        ]

    def _add_factors(
        self, scores: Array, slopes: list[OfFactor], factors: list[SharedFactor]
    ) -> None:
        for of_factor, factor in zip(slopes, factors, strict=True):
            if of_factor.elements.size:
                columns = self.others.searchsorted(of_factor.elements)
                scores[:, columns] += of_factor.slopes[:, factor.row].T

    def _add(self, departures: Array, count: Array) -> None:
        """Add the outer products of the rows of `departures`, each taken `count` times.

        A matrix times its own transpose is half the work, but a quadrature's count can be negative.
        `departures` is overwritten.
        """
        departures *= np.sqrt(np.abs(count))[:, None]
        negative, own = departures[count < 0], slice(departures.shape[1])
        self.variance[own, own] += departures.T @ departures
        if negative.size:
            self.variance[own, own] -= 2 * negative.T @ negative

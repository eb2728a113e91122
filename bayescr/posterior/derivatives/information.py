"""The log-likelihood's score and observed information in theta, by Louis's (1982) formula.

If the true covariates and state were seen, the log-likelihood would be a Poisson regression's, plus
the logs of the factors. With S for that complete score, and expectations given the data,

    score = E[S]        information = E[complete information] - Var[S]

They only shape the proposals and NUTS's coordinates, and the sandwich of a complex design.
"""

from __future__ import annotations

import numpy as np

from bayescr.cohort.mechanism_protocol.factors import CovariateRegression
from bayescr.posterior.derivatives.missing_information import (
    MissingInformation,
    SharedDerivatives,
    Stretches,
)
from bayescr.posterior.likelihood import log_likelihood
from bayescr.posterior.likelihood.array_backend import time_by_span
from bayescr.posterior.likelihood.blocks import Blocks
from bayescr.posterior.likelihood.log_likelihood import SharedTerms
from bayescr.posterior.likelihood.tables import EventTable, PersonTime, SharedFactor, UnitTables
from bayescr.support.arrays import Array


class DerivativeSums:
    """The sums over some blocks from which the score and the information follow.

    Attributes:
        event_rows, class_rows: For each factor, the expected count of each row of its table.
    """

    def __init__(
        self,
        shared: SharedTerms,
        slopes: SharedDerivatives,
        stretches: Stretches,
        blocks: Blocks,
        *,
        second: bool,
    ) -> None:
        self.shared, self.slopes, self.second = shared, slopes, second
        self.widths, self.counts = stretches
        self.states, columns, self.size = slopes.beta.shape
        count, cells = self.widths.shape
        self.hazard = shared.hazard

        self.value = 0.0
        self.residual_x = np.zeros((columns, self.states))  # events less expected, times x
        self.events = np.zeros(cells * self.states)
        self.event_rows = [np.zeros(len(rows)) for rows in shared.event_factors]
        self.class_rows = [np.zeros(len(rows)) for rows in shared.log_class_factors]
        self.risk = np.zeros((count, self.states))  # time x relative risk
        self.risk_x = np.zeros((self.states, count, columns if second else 0))
        self.expected_xx = np.zeros((self.states, columns, columns))
        self.regression_score = np.zeros(self.size)
        self.regression_information = np.zeros((self.size, self.size) if second else (0, 0))
        regressions = blocks.units[0].units.regressions if blocks.units else []
        self._lost = MissingInformation(shared, slopes, stretches, regressions) if second else None

        for events in blocks.events:
            self.value += float(log_likelihood.of_events(shared, events))
            self._add_events(events, events.weight)
        for at_risk in blocks.at_risk:
            self.value -= self._add_time(at_risk)
        for units in blocks.units:
            self._add_units(units)
        for counted in blocks.regressions:
            self.value += float(log_likelihood.of_regression(shared, counted))
            self._add_regression(*counted)
        self.missing = self._lost.total() if self._lost else np.zeros((0, 0))  # Var[S]

    def add(self, other: DerivativeSums) -> None:
        """Add the sums of other blocks at the same theta, in place."""
        self.value += other.value
        for total, more in zip(self.tables(), other.tables(), strict=True):
            total += more

    def tables(self) -> list[Array]:
        """Return every array that adds up over blocks."""
        of_events = [self.residual_x, self.events, *self.event_rows, *self.class_rows]
        of_regressions = [self.regression_score, self.regression_information]
        return [*of_events, *of_regressions, self.risk, self.risk_x, self.expected_xx, self.missing]

    def expected(self) -> Array:
        """Return the expected events, (cells, K)."""
        return self.hazard * (self.widths.T @ (self.counts * self.risk))

    def residuals(self) -> Array:
        """Return the events attributed to each state less those expected, (cells, K)."""
        return self.events.reshape(self.hazard.shape) - self.expected()

    def score(self) -> Array:
        """Return the score E[S], (elements,)."""
        slopes = self.slopes
        score = np.einsum("pk,kpd->d", self.residual_x, slopes.beta) + self.regression_score
        score += self.residuals().ravel() @ slopes.log_baseline
        factors, counts = slopes.of_events + slopes.of_classes, self.event_rows + self.class_rows
        for factor, count in zip(factors, counts, strict=True):
            if factor.elements.size:
                score[factor.elements] += factor.slopes @ count
        return score

    def information(self) -> Array:
        """Return the information, without the second derivatives of the factors and of beta."""
        complete, by_state = np.zeros((self.size, self.size)), self.expected()
        for state, of_beta in enumerate(self.slopes.beta):
            of_baseline = self.slopes.log_baseline[state :: self.states]  # (cells, d)
            expected, risk_x = by_state[:, [state]], self.counts[:, [state]] * self.risk_x[state]
            expected_x = self.hazard[:, [state]] * (self.widths.T @ risk_x)  # (cells, P)
            crossed = (of_baseline.T @ expected_x) @ of_beta
            complete += of_beta.T @ self.expected_xx[state] @ of_beta + crossed + crossed.T
            complete += (of_baseline.T @ of_baseline.multiply(expected)).toarray()
        return complete + self.regression_information - self.missing

    def _add_events(self, events: EventTable, weight: Array) -> Array | None:
        """Add the events, and return E[S | candidate] for each if second derivatives are wanted."""
        pairs, hazards = events.pairs, log_likelihood.event_hazards(self.shared, events)
        share = hazards.of_pair / hazards.recorded[pairs.event]  # Pr(k | candidate, its record)
        count = weight[pairs.event] * share
        pattern_state = events.pattern_state[pairs.risk]
        by_pattern = np.bincount(pattern_state, count, len(events.x) * self.states)
        self.residual_x += events.x.T @ by_pattern.reshape(len(events.x), self.states)
        self.events += np.bincount(pairs.cell_state, count, self.events.size)
        _count_rows(self.event_rows, pairs.factors, count)
        return self._lost.add_events(events, share, count) if self._lost else None

    def _add_time(self, at_risk: PersonTime) -> float:
        """Add the time at risk, and return its expected events."""
        x, time = at_risk.x, at_risk.time
        stretch = slice(None) if at_risk.stretch is None else at_risk.stretch
        relative_risk = np.exp(x @ self.shared.beta)
        expected = relative_risk * (time.T @ self.shared.baseline[stretch])  # (patterns, K)
        self.risk[stretch] += time @ relative_risk
        self.residual_x -= x.T @ expected
        if self.second:
            for state in range(self.states):
                self.risk_x[state, stretch] += time @ (relative_risk[:, state, None] * x)
                self.expected_xx[state] += x.T @ (expected[:, state, None] * x)
        return float(expected.sum())

    def _add_units(self, tables: UnitTables) -> None:
        units, spans = tables.units, tables.at_risk
        log_term = log_likelihood.log_terms(self.shared, tables)
        log_both = log_likelihood.log_sums(self.shared, units, log_term)
        share = np.exp(log_term - log_both[units.unit])  # (candidates,) Pr(c | everything observed)
        count = units.weight[units.unit] * share
        self.value += float(units.weight @ log_both)

        time, x = time_by_span(spans, len(self.risk)), spans.x[spans.pattern]
        event_scores = self._add_events(tables.events, count[units.event_candidate])
        self._add_time(PersonTime(x, time.multiply(count[units.span_candidate]).tocsr()))
        _count_rows(self.class_rows, units.factors, count)
        for regression in units.regressions:
            self._add_regression(regression, count)
        if self._lost and event_scores is not None:
            self._lost.add_units(tables, event_scores, share)

    def _add_regression(self, table: CovariateRegression, count: Array) -> None:
        theta, elements = self.shared.theta, table.elements
        self.regression_score[elements] += table.score(theta, count)
        if self.second:
            within = np.ix_(elements, elements)
            self.regression_information[within] += table.information(theta, count)


def _count_rows(totals: list[Array], factors: list[SharedFactor], count: Array) -> None:
    for total, factor in zip(totals, factors, strict=True):
        np.add.at(total, factor.row, count)

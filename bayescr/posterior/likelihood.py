"""The one likelihood.

State k has the hazard h_k(t | x) = h0_k(t) exp(x'beta_k), and subject i gives

    L_i = sum_c a_ic [sum_k w_ik h_k(t_i | x_ic)]^event_i exp(-sum_k H_k(entry_i, t_i | x_ic))

w_ik is Pr(what was recorded | true state k), and a_ic is Pr(true class c | what was recorded). Both
are products of the mechanisms' factors, and both sums are taken in the graph.
"""

from __future__ import annotations

from typing import NamedTuple

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayescr.arrays import Array
from bayescr.posterior.row_sum import ExpectedEvents
from bayescr.posterior.tables import ByUnit, Effects, Events, PersonTime, Product, Spans, Tables
from bayescr.protocol import Maths


class Point(NamedTuple):
    """The parameters, as the likelihood takes them."""

    coefficients: Array  # (C,)
    log_baseline: Array  # (K, cells) log h0_k
    theta: Array  # the flat vector, in which the factors find their own


class LogLikelihood(NamedTuple):
    outcome: Array  # the weighted sum of log L_i
    # The same of the doubted covariates' recorded values, if there are any.
    covariates: Array | None

    def with_prior(self, by_element: Array) -> Array:
        """The log posterior density, up to a constant."""
        total = by_element.sum() + self.outcome
        return total if self.covariates is None else total + self.covariates


class UnitLikelihoods(NamedTuple):
    outcome: Array  # (units,) log L_i
    covariates: Array  # (units,) log Pr(the recorded covariates)
    both: Array  # (units,) their sum
    class_prior: Array  # (units, classes) a_ic
    class_posterior: Array  # (units, classes) Pr(c | everything observed)
    pair_posterior: Array  # (pairs,) Pr(c and k | everything observed)


class _EventHazards(NamedTuple):
    of_pair: Array  # (pairs,) w_ik h_k(t_i | x_ic)
    recorded: Array  # (events,) its sum over k


def log_likelihood(point: Point, tables: Tables) -> LogLikelihood:
    if isinstance(tables, ByUnit):
        each, weight = unit_likelihoods(point, tables), tables.units.weight
        return LogLikelihood((weight * each.outcome).sum(), (weight * each.covariates).sum())
    # With one class, log L_i = event_i log(sum_k w_ik h_k) - sum_k H_k, so each part adds up alone.
    beta = _by_state(point.coefficients, tables.effects)
    recorded_hazard = _event_hazards(point, beta, tables.events).recorded
    of_events = (tables.events.weight * pt.log(recorded_hazard)).sum()
    expected_events = _expected_events(beta, pt.exp(point.log_baseline), tables.at_risk)
    return LogLikelihood(of_events - expected_events, None)


def unit_likelihoods(point: Point, tables: ByUnit) -> UnitLikelihoods:
    units, pairs = tables.units, tables.events.pairs
    by_class = (units.weight.shape[0], -1)
    beta = _by_state(point.coefficients, tables.effects)
    hazards = _event_hazards(point, beta, tables.events)
    cumulative = _cumulative_hazards(beta, pt.exp(point.log_baseline), tables.at_risk)

    # The log of each term of the sum over c. Its a_ic is not yet scaled to add up to 1.
    log_class = _log_product(units.classes, point.theta)
    log_term = pt.inc_subtensor(log_class[units.event_owner], pt.log(hazards.recorded))
    log_term = pt.inc_subtensor(log_term[units.span_owner], -cumulative)
    log_class, log_term = log_class.reshape(by_class), log_term.reshape(by_class)

    log_both = log_sum_exp(log_term, 1)
    log_covariates = log_sum_exp(log_class, 1)
    class_posterior = pt.exp(log_term - log_both)
    per_hazard = class_posterior.ravel()[units.event_owner] / hazards.recorded
    return UnitLikelihoods(
        outcome=(log_both - log_covariates)[:, 0],
        covariates=log_covariates[:, 0],
        both=log_both[:, 0],
        class_prior=pt.exp(log_class - log_covariates),
        class_posterior=class_posterior,
        pair_posterior=hazards.of_pair * per_hazard[pairs.event],
    )


def _by_state(coefficients: Array, effects: Effects) -> Array:
    """(P, K): beta_k."""
    return effects.picks @ (coefficients[:, None] * effects.loading)


def _event_hazards(point: Point, beta: Array, events: Events) -> _EventHazards:
    pairs = events.pairs
    log_relative_risk = (events.x @ beta).ravel()[pairs.pattern_state]  # x_ic'beta_k
    log_baseline = point.log_baseline.ravel()[pairs.state_cell]  # log h0_k(t_i)
    log_record = _log_product(pairs.record, point.theta)  # log w_ik
    of_pair = pt.exp(log_relative_risk + log_baseline + log_record)
    recorded = pt.inc_subtensor(pt.zeros_like(events.weight)[pairs.event], of_pair)
    return _EventHazards(of_pair, recorded)


def _expected_events(beta: Array, baseline: Array, at_risk: PersonTime | Spans) -> Array:
    """The weighted sum of H_k over everybody and every state."""
    if isinstance(at_risk, PersonTime):
        relative_risk = pt.exp(at_risk.x @ beta)  # (patterns, K)
        return (relative_risk * (at_risk.time @ baseline.T)).sum()
    rows = at_risk.x, at_risk.pattern, at_risk.run, at_risk.whole, at_risk.cell, at_risk.part
    return ExpectedEvents()(beta, _over_runs(baseline, at_risk), baseline, *rows)[0]


def _cumulative_hazards(beta: Array, baseline: Array, spans: Spans) -> Array:
    """(spans,): sum_k H_k."""
    in_run = spans.whole[:, None] * _over_runs(baseline, spans).T[spans.run]
    in_cell = spans.part[:, None] * baseline.T[spans.cell]
    relative_risk = pt.exp(spans.x @ beta)[spans.pattern]
    return (relative_risk * (in_run + in_cell)).sum(axis=1)


def _over_runs(baseline: Array, spans: Spans) -> Array:
    """(K, strata x runs): the integral of h0_k over each run."""
    intervals = spans.run_widths.shape[0]
    return (baseline.reshape((-1, intervals)) @ spans.run_widths).reshape((baseline.shape[0], -1))


def _log_product(product: Product, theta: Array) -> Array:
    total = product.log_fixed
    for factor in product.factors:
        total = total + factor.table.log_probability(theta, _MATHS)[factor.row]
    return total


def log_sum_exp(values: Array, axis: int) -> Array:
    peak = disconnected_grad(values.max(axis=axis, keepdims=True))
    return peak + pt.log(pt.exp(values - peak).sum(axis=axis, keepdims=True))


_MATHS = Maths(pt.exp, pt.log, pt.sigmoid, pt.softplus, log_sum_exp)

"""The one likelihood.

State k has the hazard h_k(t | x) = h0_k(t) exp(x'beta_k), and subject i gives

    L_i = sum_c a_ic [sum_k w_ik h_k(t_i | x_ic)]^event_i exp(-sum_k H_k(entry_i, t_i | x_ic))

w_ik is Pr(what was recorded | true state k), and a_ic is Pr(candidate c | what was recorded). Both
are products of the mechanisms' factors. A candidate is the subject with one set of values of its
latent covariates: a true class, and for a gap a level or a node of a quadrature. With one
candidate, log L_i is a sum of two parts, each of which adds up alone: `of_events`, less
`expected_events`. Otherwise it is `of_units`. See "The likelihood" in docs/methods.md.

One state's hazard may be l_i(t) h0_k exp(x'beta_k), where l_i is a background hazard and h0_k is
constant. Then l_i(t_i) joins w_ik, and the integral of l_i takes the place of the time at risk.

The same code makes PyTensor's graph and NumPy's numbers. The shapes are those of a single draw.
"""

from __future__ import annotations

from typing import NamedTuple

from bayescr.posterior.likelihood.array_backend import NUMPY, ArrayBackend
from bayescr.posterior.likelihood.tables import (
    CountedRegression,
    EventTable,
    Part,
    PersonTime,
    RiskSpans,
    Units,
    UnitTables,
)
from bayescr.support.arrays import Array


class ParameterPoint(NamedTuple):
    """The parameters, as the likelihood takes them."""

    coefficients: Array  # (C,)
    log_baseline: Array  # (K, cells) log h0_k
    theta: Array  # the flat vector, in which the factors find their own


class SharedTerms(NamedTuple):
    """Everything in the likelihood that does not depend on the subject."""

    beta: Array  # (P, K)
    hazard: Array  # (cells, K) h0_k
    baseline: Array  # (stretches, K): what a unit of each stretch adds to the integral of h0_k
    event_factors: list[Array]  # each (rows of its table,)
    log_class_factors: list[Array]
    theta: Array
    backend: ArrayBackend


class EventHazards(NamedTuple):
    """The hazard of each recorded event, and each true state's part of it."""

    of_pair: Array  # (pairs,) w_ik h_k(t_i | x_ic)
    recorded: Array  # (events,) its sum over k


class UnitLikelihoods(NamedTuple):
    """The log-likelihood of each unit, and the probabilities of what was not observed."""

    outcome: Array  # (units,) log L_i
    both: Array  # (units,) with log Pr(the recorded covariates) added
    class_posterior: Array  # (candidates,) Pr(c | everything observed)
    pair_posterior: Array  # (pairs,) Pr(c and k | everything observed)


def shared_at(point: ParameterPoint, tables: Part, backend: ArrayBackend = NUMPY) -> SharedTerms:
    """Evaluate beta_k, the baseline hazards and the mechanisms' factors at `point`."""
    exp, effects = backend.maths.exp, tables.effects
    by_state = backend.table(point.coefficients[:, None] * backend.data(effects.loading))
    baseline = hazard = exp(point.log_baseline)
    if isinstance(tables.at_risk, RiskSpans):
        widths = tables.at_risk.run_widths
        over_runs = baseline.reshape((-1, widths.shape[0])) @ widths
        baseline = backend.side_by_side([baseline, over_runs.reshape((baseline.shape[0], -1))])
    if effects.is_background is not None:
        is_background = backend.by_state(effects.is_background)[:, None]
        baseline = backend.side_by_side(
            [baseline * (1 - is_background), hazard[:, :1] * is_background]
        )
    of_events = tables.events.pairs.factors
    of_classes = tables.units.factors if isinstance(tables, UnitTables) else []
    return SharedTerms(
        beta=effects.picks @ by_state,
        hazard=backend.transposed(hazard),
        baseline=backend.transposed(baseline),
        event_factors=[exp(backend.log_factor(factor.table, point.theta)) for factor in of_events],
        log_class_factors=[backend.log_factor(factor.table, point.theta) for factor in of_classes],
        theta=point.theta,
        backend=backend,
    )


def event_hazards(shared: SharedTerms, events: EventTable) -> EventHazards:
    """Return w_ik h_k(t_i | x_ic) for each pair, and its sum over k for each event."""
    pairs, backend = events.pairs, shared.backend
    linear = backend.flat(events.x @ shared.beta)[events.pattern_state]  # x_ic'beta_k
    relative_risk = backend.maths.exp(linear)[pairs.risk]
    true_hazard = relative_risk * backend.flat(shared.hazard)[pairs.cell_state]  # h_k(t_i | x_ic)
    record_probability = backend.data(pairs.fixed_weight)  # w_ik
    for factor, probability in zip(pairs.factors, shared.event_factors, strict=True):
        record_probability = record_probability * probability[factor.row]
    of_pair = record_probability * true_hazard
    return EventHazards(of_pair, backend.sum_by(pairs.event, of_pair, events.weight.shape[0]))


def of_events(shared: SharedTerms, events: EventTable) -> Array:
    """Return the weighted sum over the events of log(sum_k w_ik h_k)."""
    return events.weight @ shared.backend.maths.log(event_hazards(shared, events).recorded)


def expected_events(shared: SharedTerms, at_risk: PersonTime) -> Array:
    """Return the weighted sum of H_k over all subjects and states."""
    relative_risk = shared.backend.risks(at_risk.x, shared.beta)  # (patterns, K)
    baseline = shared.baseline if at_risk.stretch is None else shared.baseline[at_risk.stretch]
    return shared.backend.flat(baseline * (at_risk.time @ relative_risk)).sum(axis=0)


def cumulative_hazards(shared: SharedTerms, spans: RiskSpans) -> Array:
    """Return sum_k H_k over each span, (spans,)."""
    backend = shared.backend
    relative_risk = backend.risks(spans.x, shared.beta)[spans.pattern]  # (spans, K)
    return backend.over_states(relative_risk, backend.integrals(shared.baseline, spans))


def of_regression(shared: SharedTerms, counted: CountedRegression) -> Array:
    """Return the weighted sum of log Pr(a covariate | the others), where all are recorded."""
    return counted.weight @ shared.backend.log_regression(counted.table, shared.theta)


def log_candidates(shared: SharedTerms, units: Units) -> Array:
    """Return log Pr(c and the recorded covariates), (candidates,): log a_ic before it is scaled."""
    total = shared.backend.data(units.log_weight)
    for factor, log_probability in zip(units.factors, shared.log_class_factors, strict=True):
        total = total + log_probability[factor.row]
    for regression in units.regressions:
        total = total + shared.backend.log_regression(regression, shared.theta)
    return total


def log_terms(shared: SharedTerms, tables: UnitTables) -> Array:
    """Return the log of each term of the sum over c in L_i, (candidates,), with a_ic unscaled."""
    units, backend, size = tables.units, shared.backend, tables.units.unit.shape[0]
    log_recorded = backend.maths.log(event_hazards(shared, tables.events).recorded)
    of_event = backend.sum_by(units.event_candidate, log_recorded, size)
    by_span = cumulative_hazards(shared, tables.at_risk)
    cumulative = backend.sum_by(units.span_candidate, by_span, size)
    return log_candidates(shared, units) + of_event - cumulative


def log_sums(shared: SharedTerms, units: Units, log_term: Array) -> Array:
    """Return the log of the sum of exp(`log_term`) over each unit's candidates, (units,)."""
    return shared.backend.log_sum_by(units.unit, log_term, units.anchor)


def of_units(shared: SharedTerms, tables: UnitTables) -> Array:
    """Return the weighted sum of log L_i + log Pr(the recorded covariates)."""
    return tables.units.weight @ log_sums(shared, tables.units, log_terms(shared, tables))


def of_covariates(shared: SharedTerms, units: Units) -> Array:
    """Return the weighted sum of log Pr(the recorded covariates)."""
    return units.weight @ log_sums(shared, units, log_candidates(shared, units))


def unit_likelihoods(shared: SharedTerms, tables: UnitTables) -> UnitLikelihoods:
    """Return each unit's log-likelihood, and the probabilities of its candidates and states."""
    units, log_term = tables.units, log_terms(shared, tables)
    log_both = log_sums(shared, units, log_term)
    class_posterior = shared.backend.maths.exp(log_term - log_both[units.unit])
    hazards = event_hazards(shared, tables.events)
    per_hazard = class_posterior[units.event_candidate] / hazards.recorded
    return UnitLikelihoods(
        outcome=log_both - log_sums(shared, units, log_candidates(shared, units)),
        both=log_both,
        class_posterior=class_posterior,
        pair_posterior=hazards.of_pair * per_hazard[tables.events.pairs.event],
    )

"""The small tables that the likelihood reads. In a graph, each array is replaced by a symbolic one.

K states (true causes or subtypes), P columns of the design, C coefficients
a *cell* is one interval of one stratum
a *stretch* is a cell, or a *run* of whole intervals in one stratum; the cells come first
with a background hazard there is one more stretch, the last, in which time is the expected events
a *pattern* is a distinct row of the design
a *unit* is a subject, or several who are alike
a *candidate* is a unit with one set of values of its latent covariates
"""

from __future__ import annotations

from typing import NamedTuple

from bayescr.cohort.mechanism_protocol.factors import CovariateRegression, FactorTable
from bayescr.support.arrays import Array


class EffectLoadings(NamedTuple):
    """The map from the coefficients to each state's log hazard ratios: beta_k = theta B_k."""

    picks: Array  # (P, C) 1 at the column that each coefficient multiplies
    loading: Array  # (C, K) its multiplier in each state: Chatterjee et al.'s B
    is_background: Array | None = None  # (K,) 1 at the state that has a background hazard


class SharedFactor(NamedTuple):
    """A mechanism's factor, evaluated once for all the pairs that share it."""

    table: FactorTable
    row: Array  # (pairs,) each pair's row of `table`


class EventStatePairs(NamedTuple):
    """The pairs of an event and a state that it could truly have. Each array is (pairs,)."""

    event: Array  # in increasing order
    state: Array
    risk: Array  # its position in `EventTable.pattern_state`
    cell_state: Array  # and in a flattened table (cells, K)
    fixed_weight: Array  # w_ik without the mechanisms' factors, times any background hazard
    factors: list[SharedFactor]


class EventTable(NamedTuple):
    """The events: one for each distinct record and candidate."""

    x: Array  # (patterns, P)
    pattern_state: Array  # the positions in a flattened table (patterns, K) that some pair uses
    weight: Array  # (events,) summed over the cases that it stands for
    pairs: EventStatePairs


class PersonTime(NamedTuple):
    """The time at risk as a table, where the rows collapse into few patterns or few stretches."""

    x: Array  # (patterns, P)
    time: Array  # (stretches, patterns) the weighted time in a cell, or the weight of a run
    stretch: Array | None = None  # which those are, unless they are all the cells


class RiskSpans(NamedTuple):
    """The time at risk, row by row: a run, and a part of one more cell.

    It is never a difference of cumulative hazards, which a steep baseline under delayed entry would
    round away. A row that enters late has a second span, for the cell in which it enters, and a
    background hazard's expected events are one more.
    """

    x: Array  # (patterns, P)
    pattern: Array  # (spans,)
    run: Array  # (spans,) among the stretches
    whole: Array  # (spans,) the weight of that run
    cell: Array  # (spans,)
    part: Array  # (spans,) the weighted time in that cell
    run_widths: Array  # (intervals, runs) each interval's width if it is in the run, and else 0


class Units(NamedTuple):
    """The units, their candidates, and the candidate that each event and span belongs to."""

    weight: Array  # (units,)
    unit: Array  # (candidates,) in increasing order
    anchor: Array  # (units,) a candidate whose term is not far below any of the others'
    log_weight: Array  # (candidates,) as in `LatentCovariates`
    factors: list[SharedFactor]  # their product is a_ic, times Pr(the recorded covariates)
    regressions: list[CovariateRegression]  # more such factors, with a row for each candidate
    event_candidate: Array  # (events,)
    span_candidate: Array  # (spans,)


class CountedRegression(NamedTuple):
    """A covariate's regression, among subjects who have no gap."""

    table: CovariateRegression
    weight: Array  # of each of its rows


class CollapsedTables(NamedTuple):
    """The tables for the total log-likelihood of subjects who have no latent covariates."""

    effects: EffectLoadings
    events: EventTable
    at_risk: PersonTime | RiskSpans
    regressions: list[CountedRegression]


class UnitTables(NamedTuple):
    """The tables for a likelihood that is taken unit by unit, as a sum over candidates."""

    effects: EffectLoadings
    events: EventTable
    at_risk: RiskSpans
    units: Units


class SplitTables(NamedTuple):
    """The subjects with no gap still collapse. The log-likelihood is the sum of the two parts'."""

    complete: CollapsedTables
    incomplete: UnitTables


Part = CollapsedTables | UnitTables
Tables = Part | SplitTables


def parts_of(tables: Tables) -> list[Part]:
    """Return the one or two sets of tables whose log-likelihoods add up to the whole."""
    return list(tables) if isinstance(tables, SplitTables) else [tables]

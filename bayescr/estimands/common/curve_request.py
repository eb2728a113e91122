"""The request for curves and their table, which the posterior and the estimators share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr.cohort.structure import Structure
from bayescr.cohort.survival import ties
from bayescr.estimands.common import intervals
from bayescr.estimands.common.cumulative_incidence import Bins, IncidenceCurves, TimeLost
from bayescr.estimands.common.horizon import Horizon
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.common.populations import Population
from bayescr.support.arrays import Array

INCIDENCE, TIME_LOST, HAZARD = KINDS = ("incidence", "time_lost", "cumulative_hazard")
_FINE_BINS = 50  # evenly spaced ends that are added if a hazard varies between the baseline's cuts


def ceiling(kind: str, elapsed: Array) -> Array:
    """Return the most that a curve of this `kind` can be, `elapsed` after its start."""
    return {INCIDENCE: 1 + 0 * elapsed, TIME_LOST: elapsed, HAZARD: np.inf + elapsed}[kind]


@dataclass(frozen=True)
class CurveRequest:
    """The kind of curve that is wanted, with its outcomes, times and interval's level."""

    structure: Structure
    start: float
    times: Array  # none before the start
    members: Array  # (outcomes, K) the states that make up each outcome
    kind: str  # among KINDS
    level: float
    alone: bool = False  # there is one outcome, and the other states' hazards are taken away
    fine: bool = False  # some hazard is not constant between the baseline's cuts

    @classmethod
    def of(
        cls, structure: Structure, span: Horizon, members: Array, kind: str, level: float
    ) -> CurveRequest:
        """Build the request for `span`, with any earlier time moved up to its start."""
        times = np.maximum(span.times, span.start)
        return cls(structure, span.start, times, members, kind, level)

    @property
    def competing(self) -> bool:
        """True if the curve of one cause depends on the hazards of all."""
        return self.kind != HAZARD

    def ceilings(self, quantities: int) -> Array:
        """Return the upper bound of each value, (quantities,), with the times running fastest."""
        return np.resize(ceiling(self.kind, self.times - self.start), quantities)

    def ends(self, cuts: Array) -> Array:
        """Return the bins' ends: the times asked for, and the `cuts` and knots before them."""
        evenly = np.linspace(self.start, self.structure.edges[-1], _FINE_BINS * self.fine)
        ends = np.unique(np.r_[self.times, cuts, self.structure.design.knots, evenly])
        return ends[(ends >= self.start) & (ends <= self.times.max())]

    def bins(self, increments: Array, ends: Array) -> Bins:
        """Return the bins closing at `ends` (B,), with continuous hazards `increments` (B, K)."""
        period = ties.just_after(np.array(self.structure.design.knots)).searchsorted(ends)
        end = ends - self.start
        acting = self.members[0] if self.alone else 1.0
        widths = np.diff(end, prepend=0)
        return Bins(increments, period, end, end, widths, start=self.start, acting=acting)

    def course(self, population: Population, beta: Array, bins: Bins) -> IncidenceCurves | TimeLost:
        """Return the calculator of this kind of curve, for some patterns of one stratum."""
        if self.kind == TIME_LOST:
            return TimeLost(population, beta, bins)
        return IncidenceCurves(population, beta, bins, incidence=self.competing)

    def each(
        self, population: Population, beta: Array, of_stratum: Callable[[int], tuple[Bins, Array]]
    ) -> Array:
        """Return each pattern's own curves, (patterns, outcomes x times).

        `of_stratum` gives a stratum's bins, and the positions of those that end at the times.
        """
        values = np.empty((population.size, len(self.members) * self.times.size))
        for stratum, patterns in population.by_stratum():
            bins, last = of_stratum(stratum)
            by_state = self.course(population.take(patterns), beta, bins).each(last)
            values[patterns] = (self.members @ by_state).reshape(patterns.size, -1)
        return values


def curve_table(
    names: list[str],
    times: Array,
    values: Intervals,
    index: pd.Index | None = None,
    groups: Sequence[str] = ("",),
) -> pd.DataFrame:
    """Tabulate `values`, which run by group, row, outcome and time.

    `index` labels the rows of `newdata`. If there are several rows the column `row` tells which,
    and likewise `group` if the groups have names.
    """
    rows = 1 if index is None else len(index)
    curves = len(groups) * rows
    outcome = np.tile(np.repeat(names, times.size), curves)
    time = np.tile(times, curves * len(names))
    table = intervals.table({"outcome": outcome, "time": time}, values)
    if index is not None and rows > 1:
        by_row = np.repeat(index.to_numpy(), len(names) * times.size)
        table = table.assign(row=np.tile(by_row, len(groups)))
    return table.assign(group=np.repeat(groups, len(table) // len(groups))) if groups[0] else table


def compared_table(
    names: list[str], times: Array, values: Intervals, groups: Sequence[str]
) -> pd.DataFrame:
    """Tabulate the comparison of each later group with the first."""
    table = curve_table(names, times, values, None, groups[1:]).assign(reference=groups[0])
    return table[["outcome", "time", "group", "reference", *Intervals._fields]]

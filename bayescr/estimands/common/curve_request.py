"""What both sides' curves share: the request, and the table."""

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


_FINE_BINS = 50


def ceiling(kind: str, elapsed: Array) -> Array:
    """The most that a curve can be, so long after its start."""
    return {INCIDENCE: 1 + 0 * elapsed, TIME_LOST: elapsed, HAZARD: np.inf + elapsed}[kind]


@dataclass(frozen=True)
class CurveRequest:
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
        times = np.maximum(span.times, span.start)
        return cls(structure, span.start, times, members, kind, level)

    @property
    def competing(self) -> bool:
        """The curve of one cause depends on the hazards of all."""
        return self.kind != HAZARD

    def ceilings(self, quantities: int) -> Array:
        """(quantities,), among which the times run fastest."""
        return np.resize(ceiling(self.kind, self.times - self.start), quantities)

    def ends(self, cuts: Array) -> Array:
        """Of the bins: the times asked for, and the `cuts` and the design's knots before them."""
        evenly = np.linspace(self.start, self.structure.edges[-1], _FINE_BINS * self.fine)
        ends = np.unique(np.r_[self.times, cuts, self.structure.design.knots, evenly])
        return ends[(ends >= self.start) & (ends <= self.times.max())]

    def bins(self, increments: Array, ends: Array) -> Bins:
        knots = ties.just_after(np.array(self.structure.design.knots))
        end = ends - self.start
        acting = self.members[0] if self.alone else 1.0
        widths = np.diff(end, prepend=0)
        return Bins(
            increments, knots.searchsorted(ends), end, end, widths, start=self.start, acting=acting
        )

    def course(self, population: Population, beta: Array, bins: Bins) -> IncidenceCurves | TimeLost:
        if self.kind == TIME_LOST:
            return TimeLost(population, beta, bins)
        return IncidenceCurves(population, beta, bins, incidence=self.competing)

    def each(
        self, population: Population, beta: Array, of_stratum: Callable[[int], tuple[Bins, Array]]
    ) -> Array:
        """(patterns, outcomes x times), from each stratum's bins and those ending at the times."""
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
    """`values` run by group, row, outcome and time. `index` labels the rows of `newdata`.

    If there are several rows the column `row` tells which, and likewise `group` if they have names.
    """
    rows = 1 if index is None else len(index)
    curves = len(groups) * rows
    outcome = np.tile(np.repeat(names, times.size), curves)
    table = intervals.table(
        {"outcome": outcome, "time": np.tile(times, curves * len(names))}, values
    )
    if index is not None and rows > 1:
        by_row = np.repeat(index.to_numpy(), len(names) * times.size)
        table = table.assign(row=np.tile(by_row, len(groups)))
    return table.assign(group=np.repeat(groups, len(table) // len(groups))) if groups[0] else table


def compared_table(
    names: list[str], times: Array, values: Intervals, groups: Sequence[str]
) -> pd.DataFrame:
    """Of each group but the first."""
    table = curve_table(names, times, values, None, groups[1:]).assign(reference=groups[0])
    return table[["outcome", "time", "group", "reference", *Intervals._fields]]

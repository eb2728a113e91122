"""What both sides' curves share: the request, and the table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr.arrays import Array
from bayescr.cohort import ties
from bayescr.cohort.structure import Structure
from bayescr.estimands import intervals
from bayescr.estimands.course import Bins, Course
from bayescr.estimands.horizon import Horizon
from bayescr.estimands.intervals import Intervals
from bayescr.estimands.populations import Population


@dataclass(frozen=True)
class Request:
    structure: Structure
    start: float
    times: Array  # none before the start
    members: Array  # (outcomes, K) the states that make up each outcome
    incidence: bool  # or else the cumulative hazard
    level: float

    @classmethod
    def of(
        cls, structure: Structure, span: Horizon, members: Array, incidence: bool, level: float
    ) -> Request:
        times = np.maximum(span.times, span.start)
        return cls(structure, span.start, times, members, incidence, level)

    def ends(self, cuts: Array) -> Array:
        """Of the bins: the times asked for, and the `cuts` and the design's knots before them."""
        ends = np.unique(np.r_[self.times, cuts, self.structure.design.knots])
        return ends[(ends >= self.start) & (ends <= self.times.max())]

    def bins(self, increments: Array, ends: Array) -> Bins:
        knots = ties.just_after(np.array(self.structure.design.knots))
        return Bins(increments, period=knots.searchsorted(ends))

    def course(self, population: Population, beta: Array, bins: Bins) -> Course:
        return Course(population, beta, bins, incidence=self.incidence)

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
    names: list[str], times: Array, values: Intervals, index: pd.Index | None = None
) -> pd.DataFrame:
    """`index` labels the rows of `newdata`. If there are several, the column `row` tells which."""
    rows = 1 if index is None else len(index)
    outcome = np.tile(np.repeat(names, times.size), rows)
    table = intervals.table({"outcome": outcome, "time": np.tile(times, rows * len(names))}, values)
    if index is None or rows == 1:
        return table
    return table.assign(row=np.repeat(index.to_numpy(), len(names) * times.size))

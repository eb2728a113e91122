"""What both sides' cumulative hazards and cumulative incidence share: the request, the intervals
and the table.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from bayescr.arrays import Array
from bayescr.cohort import ties
from bayescr.cohort.structure import Structure
from bayescr.results import tables
from bayescr.results.course import Bins, Course
from bayescr.results.horizon import Horizon
from bayescr.results.profiles import Profiles


@dataclass(frozen=True)
class Request:
    structure: Structure
    start: float
    times: Array  # none before the start
    members: Array  # (outcomes, K)
    incidence: bool
    level: float

    @classmethod
    def of(
        cls, structure: Structure, horizon: Horizon, members: Array, incidence: bool, level: float
    ) -> Request:
        return cls(
            structure,
            horizon.start,
            np.maximum(horizon.times, horizon.start),
            members,
            incidence,
            level,
        )

    def ends(self, cuts: Array) -> Array:
        """Of the bins: the times asked for, and any of `cuts` and the design's knots on the way to
        them.
        """
        ends = np.unique(np.r_[self.times, cuts, self.structure.design.knots])
        return ends[(ends >= self.start) & (ends <= self.times.max())]

    def bins(self, increments: Array, ends: Array) -> Bins:
        return Bins(
            increments, ties.just_after(np.array(self.structure.design.knots)).searchsorted(ends)
        )

    def course(self, profiles: Profiles, beta: Array, bins: Bins) -> Course:
        return Course(profiles, beta, bins, incidence=self.incidence)

    def each(
        self, profiles: Profiles, beta: Array, of_stratum: Callable[[int], tuple[Bins, Array]]
    ) -> Array:
        """(profiles, outcomes x times), from each stratum's bins and those of them that end at the
        times.
        """
        values = np.empty((profiles.weight.size, len(self.members) * self.times.size))
        for stratum, rows in profiles.by_stratum():
            bins, last = of_stratum(stratum)
            values[rows] = (
                self.members @ self.course(profiles.take(rows), beta, bins).each(last)
            ).reshape(rows.size, -1)
        return values


def bounded_interval(
    estimate: Array, se: Array, level: float, *, probability: bool
) -> dict[str, Array]:
    """Wald intervals on the logit or log scale.

    That scale fails where a correction leaves an estimate within a standard error of its bound. The
    plain interval stands in there, cut at the bound unless the estimate itself lies beyond it.
    """
    plain = tables.from_errors(estimate, se, level)
    top = 1.0 if probability else np.inf
    inside = (np.minimum(estimate, top - estimate) > se / 1.001) & (se > 1e-12 * estimate)
    safe = np.where(inside, estimate, 0.5)
    if probability:
        linked = tables.from_errors(
            scipy.special.logit(safe), inside * se / (safe * (1 - safe)), level
        )
    else:
        linked = tables.from_errors(np.log(safe), inside * se / safe, level)
    inverse = scipy.special.expit if probability else np.exp
    possible = (estimate >= 0) & (estimate <= top)
    cut = {
        end: np.where(possible, np.clip(plain[end], 0, top), plain[end])
        for end in ("lower", "upper")
    }
    return plain | {
        end: np.where(inside, inverse(linked[end]), values) for end, values in cut.items()
    }


def curve_table(
    names: list[str], times: Array, parts: list[dict[str, Array]], index: pd.Index | None
) -> pd.DataFrame:
    """One part for each row of `newdata`.

    When there are several, the column `row` tells them apart.
    """
    labels = {"outcome": np.repeat(names, times.size), "time": np.tile(times, len(names))}
    table = pd.concat([pd.DataFrame(labels | part) for part in parts], ignore_index=True)
    return (
        table
        if index is None or len(index) == 1
        else table.assign(row=np.repeat(index.to_numpy(), len(table) // len(index)))
    )

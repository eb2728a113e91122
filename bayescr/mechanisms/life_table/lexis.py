"""A life table on single years, and anybody's way through it, with no row for each year.

Somebody born at c + f, in the whole year c, spends the share 1 - f of the age a in the year c + a,
and the rest in the next. So with D[c, a] the sum of the rates along a diagonal before that age,

    cumulative hazard at age a + u = (1 - f) D[c, a] + f D[c + 1, a] + the part u of age a
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr.errors import DataError
from bayescr.mechanisms.life_table.published import bands, sheets
from bayescr.mechanisms.life_table.published.headings import AGE, RATE, YEAR
from bayescr.support.arrays import Array, distinct_rows
from bayescr.values import columns

OLDEST = 130  # from which the rate stays as it is


class Span(NamedTuple):
    """The ages or the years of a table."""

    first: int
    end: float  # of its last band


class RateGrid(NamedTuple):
    """A life table on single years. Arrays are (groups, ages from 0, years from the first)."""

    groups: pd.DataFrame  # the labels of each, in the columns of `by`
    ages: Span
    years: Span
    rate: Array  # a hole has the rate of the age, or else the year, before it
    is_hole: Array


class _Bands(NamedTuple):
    of_row: Array
    of_year: Array  # each single year's band; -1 in a gap
    span: Span


@lru_cache(maxsize=4)
def grid_of(text: str, by: tuple[str, ...]) -> RateGrid:
    """Spread a life table over single years, from the `text` that `layouts.as_text` writes."""
    table = sheets.from_text(text)
    ages, years = _bands(table[AGE]), _bands(table[YEAR])
    codes = [columns.labels(table[name]).codes for name in by]
    examples, group = distinct_rows([np.zeros(len(table)), *codes])
    size = examples.size * (OLDEST + 1) * (years.of_year.size + OLDEST)
    if size > limits.BACKGROUND_CELLS:
        raise DataError(
            f"The life table would take {size:,} cells, more than the limit of "
            f"{limits.BACKGROUND_CELLS:,}. Keep only the cohort's groups and years."
        )
    by_band = np.full((examples.size, ages.of_year.max() + 2, years.of_year.max() + 2), np.nan)
    by_band[group, ages.of_row, years.of_row] = columns.numbers(table[RATE])
    too_young, beyond = np.full(ages.span.first, -1), np.full(OLDEST + 1, ages.of_year[-1])
    band_of_age = np.r_[too_young, ages.of_year, beyond][: OLDEST + 1]
    rate = by_band[:, band_of_age][:, :, years.of_year]
    filled = _carried(_carried(rate, 1), 2)
    # The oldest ages are often left empty, and are then past the table's last.
    to_come = np.isfinite(rate)[:, ::-1].cumsum(axis=1)[:, ::-1]
    in_last_band = band_of_age == ages.of_year[-1]
    is_old = (np.arange(OLDEST + 1) >= min(100, ages.span.end - 1)) | in_last_band
    is_hole = np.isnan(rate) & ~((to_come == 0) & is_old[:, None] & (to_come[:, :1] > 0))
    groups = table.loc[examples, list(by)].reset_index(drop=True)
    with_rates = np.flatnonzero(np.isfinite(rate).any(axis=(0, 2)))
    if with_rates.size and with_rates[-1] < OLDEST:  # as where a last band's qx is 1
        ages = ages._replace(span=Span(ages.span.first, float(with_rates[-1] + 1)))
    return RateGrid(groups, ages.span, years.span, np.nan_to_num(filled), is_hole)


def _bands(column: pd.Series) -> _Bands:
    """Read bands. One with no stated end runs to the next, unless that skips part of a run."""
    start, stop = bands.limits(column)
    if start.max() > (OLDEST if column.name == AGE else 2300):
        raise DataError(
            f"The life table's {column.name!r} runs to {start.max():g}. Give it in years, not days."
        )
    starts, examples, of_row = np.unique(start, return_index=True, return_inverse=True)
    steps = np.diff(starts)
    before, after = np.r_[np.inf, steps[:-1]], np.r_[steps[1:], np.inf]
    least_before = np.minimum.accumulate(before)
    least_after = np.minimum.accumulate(after[::-1])[::-1]
    if steps.size:
        steps = np.where(steps > np.maximum(before, after), before, steps)
        steps = np.where(least_before == least_after, np.minimum(steps, least_before), steps)
    stated, widths = stop[examples], np.r_[steps, steps[-1:] if steps.size else 1]
    ends = np.where(np.isnan(stated), starts + widths, stated)
    singles = np.arange(starts[0], starts[-1] + 1)
    band = starts.searchsorted(singles, "right") - 1
    span = Span(int(starts[0]), float(ends[-1]))
    return _Bands(of_row, np.where(singles < ends[band], band, -1), span)


def _carried(table: Array, axis: int) -> Array:
    """Replace each NaN by the last value before it along `axis`."""
    shape = np.where(np.arange(table.ndim) == axis, -1, 1)
    position = np.where(np.isnan(table), 0, np.arange(table.shape[axis]).reshape(shape))
    return np.take_along_axis(table, np.maximum.accumulate(position, axis), axis)


class Diagonals(NamedTuple):
    """A grid along its Lexis diagonals. Arrays are (groups, years of birth, ages), flattened."""

    rate: Array
    before: Array  # D
    first_birth: int
    births: int

    @classmethod
    def of(cls, table: Array, first_year: int) -> Diagonals:
        """Rearrange `table` (groups, ages, years). Its first and last years apply beyond them."""
        years, age = table.shape[2], np.arange(OLDEST + 1)
        born = np.arange(-OLDEST - 1, years + 1)
        rate = 1.0 * table[:, age, np.clip(born[:, None] + age, 0, years - 1)]
        before = rate.cumsum(axis=2) - rate
        return cls(rate.ravel(), before.ravel(), first_year + born[0], born.size)


@dataclass(frozen=True)
class LexisPaths:
    """The `Paths` of some people. Ages and years are those at time 0."""

    state: int
    diagonals: Diagonals
    per_year: float  # units of follow-up
    group: Array
    age: Array
    year: Array

    @property
    def keys(self) -> Sequence[Array]:
        """Arrays by person. People who agree in all of them have the same hazard."""
        return [self.group, self.age, self.year]

    def take(self, people: Array | slice) -> LexisPaths:
        """Return the paths of these `people`."""
        return replace(self, group=self.group[people], age=self.age[people], year=self.year[people])

    def cumulative(self, times: Array) -> Array:
        """Return (people, m): the cumulative hazard from birth, at `times` (m,) or (people, m)."""
        place, share, way = self._locate(times)
        rate, before = self.diagonals.rate, self.diagonals.before
        in_next_year = np.maximum(way - (1 - share), 0)
        later = place + OLDEST + 1
        whole_ages = before[place] + share * (before[later] - before[place])
        return whole_ages + (way - in_next_year) * rate[place] + in_next_year * rate[later]

    def level(self) -> Array:
        """Return (people,): the hazard just after time 0."""
        return self.hazard(np.full(self.age.size, 1e-6 * self.per_year))

    def between(self, entry: Array, exit_: Array) -> Array:
        """Return (people,): the cumulative hazard from `entry` to `exit_`."""
        return np.maximum(np.diff(self.cumulative(np.column_stack([entry, exit_])))[:, 0], 0)

    def hazard(self, time: Array) -> Array:
        """Return (people,): the hazard per unit of follow-up, just before each one's `time`."""
        place, share, way = self._locate(time[:, None] - 1e-9 * self.per_year)
        rate = self.diagonals.rate[place + (way >= 1 - share) * (OLDEST + 1)]
        return rate[:, 0] / self.per_year

    def _locate(self, times: Array) -> tuple[Array, Array, Array]:
        """Return the place of (c, a) in the diagonals, f and u, as in the module's formula."""
        diagonals = self.diagonals
        born, share = np.divmod(self.year - self.age, 1)
        birth = np.clip(born - diagonals.first_birth, 0, diagonals.births - 2).astype(np.int64)
        attained = self.age[:, None] + times / self.per_year
        age = np.clip(attained, 0, OLDEST).astype(np.int64)
        diagonal = (self.group * diagonals.births + birth) * (OLDEST + 1)
        return diagonal[:, None] + age, share[:, None], attained - age

"""Placing a table's people in a life table: their groups, and their ages and years at time 0."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.errors import DataError, DataWarning, SpecError, listing
from bayescr.mechanisms.life_table.expectancy import InUse, check_human
from bayescr.mechanisms.life_table.lexis import OLDEST, Diagonals, LexisPaths, RateGrid, grid_of
from bayescr.mechanisms.life_table.published.bands import band_of
from bayescr.mechanisms.life_table.published.headings import sex_of
from bayescr.messages import Remedy
from bayescr.spec.fields import label_key
from bayescr.spec.outcome import DAYS_PER_UNIT, Outcome, unit_of
from bayescr.support.arrays import Array
from bayescr.values import columns, dates
from bayescr.warning import warn

_YEAR = DAYS_PER_UNIT["years"]
_MOST_AGE = 122.0  # at time 0
_MOSTLY_WHOLE = 0.5  # the share of whole numbers from which a column counts as whole
_MUCH_OLDER = 0.05  # the share of the expected deaths that may fall beyond the table's last age
_BRIEF = 1e-2  # years in a hole, or before the table, that rounding can cause
_MUCH_BEYOND, _YEARS_BEYOND = 0.1, 5  # this share of the expected deaths, so long after the table
_COMPLETED, _EXACT = (
    advice.python_or_cli(
        f"LifeTable(completed_years={value})", flag, Remedy("completed_years", value)
    )
    for value, flag in ((True, "--completed-years"), (False, "--exact-years"))
)


@dataclass(frozen=True)
class Placement:
    """A life table, with the arguments of `LifeTable` that place a cohort's people in it."""

    table: str = field(repr=False)
    by: tuple[str, ...]
    age: str | float
    year: str | None
    completed_years: bool | None

    @property
    def grid(self) -> RateGrid:
        """The table's rates, on single years of age and calendar time."""
        return grid_of(self.table, self.by)


class Beyond(NamedTuple):
    """The numbers of subjects who are followed past the table's last age, and its last year."""

    age: int
    year: int


def lives_of(declared: Placement, table: pd.DataFrame, outcome: Outcome, state: int) -> LexisPaths:
    """Place each row of `table` in the life table, by its group, and its age and year at time 0."""
    unit, grid = unit_of(outcome), declared.grid
    if unit is None:
        raise SpecError(
            f"A life table needs the unit of {outcome.time!r}. Give "
            f"{advice.option('unit', 'years')}, 'months', 'weeks' or 'days'{advice.IN_OUTCOME}."
        )
    if declared.year is None:
        if grid.rate.shape[2] > 1:
            raise SpecError(
                "The life table has several years. Give the cohort's column of years or dates at "
                f"time 0 {advice.python_or_cli('to LifeTable, as year', 'as --life-year')}, or "
                "keep one year or sheet."
            )
        year, day = np.full(len(table), float(grid.years.first)), None
    else:
        year, day = _years(_filled(table, declared.year), outcome)
    diagonals = Diagonals.of(grid.rate, grid.years.first)
    if declared.completed_years and day is None:
        year = _mid_year(year)
    age, per_year = _ages(declared, table, outcome, year, day), _YEAR / DAYS_PER_UNIT[unit]
    return LexisPaths(state, diagonals, per_year, _groups(grid, table), age, year)


def _filled(table: pd.DataFrame, name: str) -> pd.Series:
    if label_key(name) not in map(label_key, table.columns):
        raise DataError(f"newdata also needs {name!r}, for the life table.")
    column = columns.find(table, name)
    if np.any(empty := columns.gaps(column)):
        where = columns.rows(table.index, empty)
        raise DataError(f"Column {name!r} is empty in {where}. Fill those cells.")
    return column


def _holds_numbers(column: pd.Series) -> bool:
    if column.dtype.kind == "M":
        return False
    numbers = pd.to_numeric(column.head(100).astype(object), errors="coerce")
    return bool(numbers.notna().mean() > 0.5)


def _are_whole(values: Array) -> bool:
    """Tell whether the values are mostly whole. Some may have been filled in with a mean."""
    return bool(values.any() and np.mean(values % 1 == 0) >= _MOSTLY_WHOLE)


def _mid_year(values: Array) -> Array:
    return values + 0.5 * (values % 1 == 0) * _are_whole(values)


def _as_years(days: Array) -> Array:
    """Convert days since 1970 to calendar years, in which the first of January is whole."""
    year = days.astype("datetime64[D]").astype("datetime64[Y]")
    opening = year.astype("datetime64[D]").astype(float)
    closing = (year + np.timedelta64(1, "Y")).astype("datetime64[D]").astype(float)
    return 1970 + year.astype(float) + (days - opening) / (closing - opening)


def _years(column: pd.Series, outcome: Outcome) -> tuple[Array, Array | None]:
    """Return a column's calendar years, and its days since 1970 if it holds dates."""
    if not _holds_numbers(column) or columns.numbers(column).min() > 1e7:  # as 20101231
        (days,) = dates.days([column], outcome.date_order)
        return _as_years(days), days
    years = columns.numbers(column)
    if np.any(strange := (years < 1600) | (years > 2300)):
        raise DataError(
            f"Column {column.name!r} must hold calendar years or dates, but has "
            f"{years[strange][0]:g} in {columns.rows(column.index, strange)}. Give years such as "
            "2004.5, or dates such as 2004-07-01."
        )
    return years, None


def _ages(
    declared: Placement, table: pd.DataFrame, outcome: Outcome, year: Array, day: Array | None
) -> Array:
    if not isinstance(declared.age, str):
        return np.full(len(table), declared.age)
    column = _filled(table, declared.age)
    labels = column.drop_duplicates().head(200)
    if _holds_numbers(column):
        age = columns.numbers(column)
        age = _mid_year(age) if declared.completed_years else age
    elif all(band_of(label) and not re.search(r"\d{4}", str(label)) for label in labels):  # no year
        raise DataError(
            f"Column {column.name!r} holds ages as text or in bands, such as {column.iloc[0]!r}, "
            "but a life table needs single years. Give a column of those, such as SEER's 'Age "
            "recode with single ages'. Failing that, make one of the bands' middles."
        )
    elif declared.year is None:
        raise SpecError(
            f"Column {column.name!r} holds dates of birth, so LifeTable needs year too."
        )
    else:
        (born,) = dates.days([column], outcome.date_order)
        age = year - _as_years(born) if day is None else (day - born) / _YEAR
    if np.any(strange := (age < 0) | (age > _MOST_AGE)):
        are_days = np.median(age) > 2300
        cure = "If they are days, divide by 365.25." if are_days else "Correct those cells."
        raise DataError(
            f"Column {column.name!r} must hold ages in years, or dates of birth, but gives the age "
            f"{age[strange][0]:g} in {columns.rows(table.index, strange)}. {cure}"
        )
    return age


def _groups(grid: RateGrid, table: pd.DataFrame) -> Array:
    if grid.groups.columns.empty:
        return np.zeros(len(table), dtype=np.int64)
    own, known = [], []
    for name, in_table in grid.groups.items():
        labels, keys = columns.labels(_filled(table, str(name))), in_table.map(label_key)
        levels = list(dict.fromkeys(keys))
        wanted = np.array([columns.as_in_column(key, list(in_table)) for key in labels.categories])
        if not np.isin(wanted, levels).any():  # the two may spell the sexes differently
            by_sex = {sex_of(level): level for level in levels if sex_of(level)}
            wanted = np.array([by_sex.get(sex_of(label), "") for label in labels.categories])
        if np.any(absent := ~np.isin(wanted, levels)):
            raise DataError(
                f"Column {name!r} has {listing(labels.categories[absent])} in "
                f"{columns.rows(table.index, absent[labels.codes])}, but the life table has only "
                f"{listing(in_table.unique(), 20)}. Give both the same labels."
            )
        own.append(wanted[labels.codes])
        known.append(keys)
    group = pd.MultiIndex.from_arrays(known).get_indexer(pd.MultiIndex.from_arrays(own))
    if np.any(group < 0):
        raise DataError(
            f"The life table has no rows for the combination of {listing(grid.groups)} in "
            f"{columns.rows(table.index, group < 0)}. Add them, or merge levels."
        )
    return group


def check_covered(declared: Placement, lives: LexisPaths, cohort: Cohort) -> Beyond:
    """Check that the life table covers follow-up, and count the subjects who pass its ends.

    `lives` are those of the rows of follow-up.
    """
    rows, grid = cohort.follow_up, declared.grid
    labels = cohort.row_labels(np.arange(rows.time.size))
    _check_fixed(declared, lives, cohort)
    entering, leaving = (times / lives.per_year for times in (rows.entry, rows.time))
    if np.any(too_old := lives.age + leaving > OLDEST):
        raise DataError(
            f"Follow-up reaches the age of {(lives.age + leaving).max():.0f} in "
            f"{columns.rows(labels, too_old)}. Check the unit of {cohort.spec.outcome.time!r}, and "
            "that LifeTable's age is the age at time 0. If time is age itself, give age=0, and "
            "the date of birth as year."
        )
    for what, start, span in (("age", lives.age, grid.ages), ("year", lives.year, grid.years)):
        if np.any(early := start + entering < span.first - _BRIEF):
            raise DataError(
                f"The life table's first {what} is {span.first}, but follow-up starts at "
                f"{(start + entering).min():.5g} in {columns.rows(labels, early)}. Add the "
                "earlier rows to the table."
            )
    if grid.is_hole.any():
        _check_holes(grid, lives, cohort, labels)
    check_human(grid, in_use(declared, lives, cohort))

    def subjects(past: Array) -> int:
        is_past = np.bincount(rows.subject[past], minlength=rows.subject.max() + 1).astype(bool)
        return int(is_past @ rows.repeats[rows.first_rows])

    def deaths_after(years: Array) -> float:
        since = np.clip(years * lives.per_year, rows.entry, rows.time)
        return float(rows.weight @ lives.between(since, rows.time))

    last_year = np.inf if declared.year is None else grid.years.end
    late = deaths_after(last_year + _YEARS_BEYOND - lives.year)
    whole = rows.weight @ lives.between(rows.entry, rows.time)
    if late > _MUCH_BEYOND * whole and grid.years.first:
        warn(
            DataWarning,
            "beyond_last_year",
            f"{late / whole:.0%} of the expected deaths fall over {_YEARS_BEYOND} years after the "
            f"life table's last year, {last_year - 1:g}, whose rates stand in. Mortality has "
            "mostly fallen, so they may be too many. Add the later years to the table.",
            share=late / whole,
        )
    if (old := deaths_after(grid.ages.end - lives.age)) > _MUCH_OLDER * whole:
        warn(
            DataWarning,
            "beyond_last_age",
            f"{old / whole:.0%} of the expected deaths fall after the life table's last age with a "
            f"rate, {grid.ages.end - 1:g}, which stands in. So they are too few, and the rate and "
            "net survival are biased. Add the older ages, or a last band such as '85+' with its "
            "deaths per person-year.",
            share=old / whole,
            age=grid.ages.end - 1,
        )
    if not grid.years.first:  # a table with no years applies to all
        last_year = np.inf
    return Beyond(
        subjects(lives.age + leaving > grid.ages.end),
        subjects(lives.year + leaving > last_year + _BRIEF),
    )


def in_use(declared: Placement, lives: LexisPaths, cohort: Cohort) -> InUse:
    """Return the table's groups and years that the rows of follow-up are placed in."""
    rows, grid = cohort.follow_up, declared.grid
    span = [
        (lives.year + rows.entry / lives.per_year).min(),
        (lives.year + rows.time / lives.per_year).max(),
    ]
    first, last = np.clip(np.floor(span) - grid.years.first, 0, grid.rate.shape[2] - 1).astype(int)
    return InUse(np.unique(lives.group), np.arange(first, last + 1))


def _check_fixed(declared: Placement, lives: LexisPaths, cohort: Cohort) -> None:
    rows = cohort.follow_up
    first = rows.first_rows[rows.subject]
    for name, values in ((declared.age, lives.age), (declared.year, lives.year)):
        if np.any(changed := values != values[first]):
            where = columns.rows(cohort.row_labels(np.arange(first.size)), changed)
            raise DataError(
                f"{name!r} changes within a subject in {where}. LifeTable needs its value at time "
                "0, in all of a subject's rows."
            )
    _check_whole_years(declared, lives, cohort)


def _check_whole_years(declared: Placement, lives: LexisPaths, cohort: Cohort) -> None:
    rows, outcome = cohort.follow_up, cohort.spec.outcome
    harm = (
        "If they are completed years, that expects about 5% too few deaths, which shifts a "
        "misattribution rate by as much."
    )
    if not isinstance(declared.age, str):
        entry = declared.age + rows.entry[rows.first_rows] / lives.per_year
        if declared.completed_years is not False and rows.staggered and _are_whole(entry):
            warn(
                DataWarning,
                "whole_years",
                f"The ages in {outcome.entry!r} are whole, and are taken as exact. {harm} Where "
                "time is age, add a half to the entry and exit, or give the life table the age "
                f"0.5. If they are exact, give {_EXACT}.",
            )
    elif declared.completed_years is None:
        is_birth = not _holds_numbers(columns.find(cohort.table, declared.age))
        name, values = (declared.year, lives.year) if is_birth else (declared.age, lives.age)
        if _are_whole(values):
            warn(
                DataWarning,
                "whole_years",
                f"The {'years' if is_birth else 'ages'} in {name!r} are whole, and are taken as "
                f"exact. {harm} Give {_COMPLETED}, or "
                f"{advice.python_or_cli('False', '--exact-years')} if they are exact or rounded "
                "to the nearest.",
            )


def _check_holes(grid: RateGrid, lives: LexisPaths, cohort: Cohort, labels: pd.Index) -> None:
    rows = cohort.follow_up
    in_holes = replace(lives, diagonals=Diagonals.of(grid.is_hole, grid.years.first))
    touching = in_holes.between(rows.entry, rows.time) > _BRIEF
    if not touching.any():
        return
    row = touching.argmax()
    times = np.linspace(rows.entry[row], rows.time[row], 20_000)[1:]
    years = times[in_holes.take(np.full(times.size, row)).hazard(times).argmax()] / lives.per_year
    own = grid.groups.iloc[lives.group[row]]
    group = "".join(f", {name}={label}" for name, label in own.items())
    raise DataError(
        "The life table has gaps that follow-up passes through in "
        f"{columns.rows(labels, touching)}. One is at age {np.floor(lives.age[row] + years):.0f} "
        f"in {np.floor(lives.year[row] + years):.0f}{group}. Fill them in."
    )

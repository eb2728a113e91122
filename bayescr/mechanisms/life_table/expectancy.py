"""A life table's life expectancy, by which its user can recognise it, and whether it is human."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayescr.errors import DataWarning
from bayescr.mechanisms.life_table.lexis import RateGrid
from bayescr.mechanisms.life_table.published import headings
from bayescr.support.arrays import Array
from bayescr.warning import warn

_AT_EIGHTY = (0.015, 0.22)  # deaths per person-year, beyond those of any known population
_MEAN_AGE_AT_DEATH = (20, 100)  # from the worst epidemics to the UN's projections for 2100
_ADULT = (40, 90)  # ages between which every population's rates rise from decade to decade
_MOST_LISTED = 8  # groups that are named in full


class InUse(NamedTuple):
    """The part of a life table that a cohort is placed in, as positions in its grid."""

    groups: Array
    years: Array


def life_expectancy(grid: RateGrid) -> Array:
    """Return (groups, years): the period life expectancy at the table's first age.

    With the rate m_a constant within each age a, it is the sum of S(a) (1 - exp(-m_a)) / m_a.
    """
    rate = np.maximum(grid.rate[:, grid.ages.first :], 1e-12)
    alive = np.exp(rate - rate.cumsum(axis=1))
    return (alive * -np.expm1(-rate) / rate).sum(axis=1)


def in_words(grid: RateGrid, used: InUse) -> str:
    """State the life expectancy in the first and last years of follow-up, by group or by sex."""
    years_left = life_expectancy(grid)[used.groups]
    labels = _labels(grid, used.groups)
    by_year = []
    for year in dict.fromkeys(used.years[[0, -1]].tolist()):
        parts = []
        for label in dict.fromkeys(labels):
            own = years_left[np.array(labels) == label, year]
            ends = " to ".join(dict.fromkeys(f"{end:.1f}" for end in (own.min(), own.max())))
            parts.append(f"{ends} years{f' for {label}' * bool(label)}")
        when = f" in {grid.years.first + year}" if grid.rate.shape[2] > 1 else ""
        by_year.append(" and ".join(parts) + when)
    age = f"age {grid.ages.first}" if grid.ages.first else "birth"
    return f"life expectancy at {age} is {', and '.join(by_year)}"


def _labels(grid: RateGrid, groups: Array) -> list[str]:
    """Name each group, or only its sex if there are many."""
    table = grid.groups.iloc[groups]
    if groups.size > _MOST_LISTED:
        is_sex = [
            headings.rank(headings.SEX, str(name)) is not None or own.map(headings.sex_of).all()
            for name, own in table.items()
        ]
        table = table.loc[:, is_sex]
    return [", ".join(f"{name}={row[name]}" for name in table) for _, row in table.iterrows()]


def check_human(grid: RateGrid, used: InUse) -> None:
    """Warn unless the table, as it was read, could be that of a human population."""
    names = _labels(grid, used.groups)
    years_left = life_expectancy(grid)[np.ix_(used.groups, used.years)]
    for name, group, own in zip(names, used.groups, years_left, strict=True):
        if fault := _fault(grid, grid.rate[group][:, used.years], own):
            warn(
                DataWarning,
                "life_table_implausible",
                f"As it was read, the life table{f' for {name}' * bool(name)} is no human "
                f"population's: {fault}. Is it the right column, and are its figures for a month, "
                "or for a whole band of ages? Give a column 'rate' of deaths per person-year.",
            )
            return


def _fault(grid: RateGrid, rate: Array, years_left: Array) -> str:
    """Say what is wrong with one group's rates (ages, years), if anything."""
    first, end = grid.ages.first, grid.ages.end
    by_age = np.median(rate, axis=1)
    edges = np.arange(max(first, _ADULT[0]), min(end, _ADULT[1]) + 1, 10).astype(int)
    decades = np.array([by_age[low:high].mean() for low, high in pairwise(edges)])
    if decades.size > 1 and (np.any(np.diff(decades) < -1e-12) or decades[-1] < 1.1 * decades[0]):
        return f"its rates do not rise from age {edges[0]} to {edges[-1]}"
    at_eighty = np.median(by_age[max(first, 78) : 83]) if first <= 80 < end else np.nan
    if at_eighty <= _AT_EIGHTY[0] or at_eighty >= _AT_EIGHTY[1]:
        return (
            f"it has {at_eighty:.2g} deaths per person-year at age 80, where populations have 0.03 "
            "to 0.15"
        )
    low, high = _MEAN_AGE_AT_DEATH
    # A table that stops early has its last rate stand in, which makes lives too long.
    at_death = first + years_left
    strange = years_left[(at_death < low) | ((at_death > high) & (first <= 80 < end))]
    return f"its life expectancy is {strange[0]:.0f} years" if strange.size else ""

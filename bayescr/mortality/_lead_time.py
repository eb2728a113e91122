"""By how many years screening brings a diagnosis forward."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayescr.errors import DataError, SpecError, choose, listing
from bayescr.mortality._grid import RegistryGrid
from bayescr.spec import fields
from bayescr.support.arrays import Array
from bayescr.values import columns, frames


@dataclass(frozen=True)
class LeadTime:
    """A parametric lead time, rounded to whole years.

    It is zero for those who were not found by screening.

    Attributes:
        mean: In years, among those found by screening: a number, or `{stage: number}`.
        start: The first year of diagnosis with screening.
        screened: The share of diagnoses that screening finds: a number, or `{year: share}`, which
            is interpolated between those years and constant beyond them.
        family: `"exponential"`, `"gamma"`, `"weibull"`, or `"geometric"` on 0, 1, 2 and so on.
        shape: Of the gamma or Weibull distribution.
    """

    mean: float | Mapping[fields.Label, float]
    start: int
    _: KW_ONLY
    screened: float | Mapping[int, float] = 1.0
    family: str = "exponential"
    shape: float = 1.0

    def __post_init__(self) -> None:
        choose("lead-time family", self.family, ("exponential", "gamma", "weibull", "geometric"))
        fields.count("LeadTime's start", self.start)
        shape = fields.number("LeadTime's shape", self.shape, above=0)
        if shape != 1 and self.family in ("exponential", "geometric"):
            raise SpecError(f"The {self.family} family has no shape. Use 'gamma' or 'weibull'.")
        for mean in _values(self.mean):
            if fields.number("A mean lead time", mean) < 0:
                raise SpecError(f"A mean lead time cannot be negative, but one is {mean}.")
        for share in _values(self.screened):
            fields.probability("The share screened", share, one=True)


def _values(stated: float | Mapping[Any, float]) -> Iterable[float]:
    return stated.values() if isinstance(stated, Mapping) else [stated]


def probabilities(lead_time: LeadTime | pd.DataFrame | None, grid: RegistryGrid) -> Array:
    """Return Pr(lead time = s), as (years, ages, stages, ages + 1).

    Lead times longer than the range of ages are left out.
    """
    none = np.zeros((grid.years.size, grid.ages.size, len(grid.stages), grid.ages.size + 1))
    none[..., 0] = 1
    if lead_time is None:
        return none
    if frames.is_frame(lead_time):
        return _from_table(frames.as_pandas(lead_time, "lead_time"), grid, none)
    if not isinstance(lead_time, LeadTime):
        raise SpecError(f"lead_time must be a LeadTime or a DataFrame, not {lead_time!r}.")
    reached = _distribution(lead_time, grid)
    share = _share_screened(lead_time, grid)[:, None, None, None]
    return (1 - share) * none + share * np.diff(reached, prepend=0)


def _means(lead_time: LeadTime, grid: RegistryGrid) -> Array:
    """Return the mean lead times (stages, 1), kept above 0."""
    stated = lead_time.mean
    if not isinstance(stated, Mapping):
        stated = dict.fromkeys(grid.stages, stated)
    means = {columns.position("stage", stage, grid.stages): mean for stage, mean in stated.items()}
    if absent := [stage for position, stage in enumerate(grid.stages) if position not in means]:
        raise SpecError(
            f"There is no mean lead time for the stage {listing(absent)}. Give 0 if screening "
            "never finds it."
        )
    return np.maximum([[means[position]] for position in range(len(means))], 1e-9)


def _distribution(lead_time: LeadTime, grid: RegistryGrid) -> Array:
    """Return Pr(lead time <= s) among those found by screening, as (stages, ages + 1)."""
    mean = _means(lead_time, grid)
    shape = lead_time.shape
    whole = np.arange(grid.ages.size + 1)
    if lead_time.family == "geometric":
        return 1 - (mean / (1 + mean)) ** (whole + 1)
    if lead_time.family == "weibull":
        scaled = (whole + 0.5) * scipy.special.gamma(1 + 1 / shape) / mean
        return -np.expm1(-(scaled**shape))
    return scipy.special.gammainc(shape, (whole + 0.5) * shape / mean)


def _share_screened(lead_time: LeadTime, grid: RegistryGrid) -> Array:
    """Return the share of diagnoses that screening finds, as (years,)."""
    by_year = lead_time.screened
    if not isinstance(by_year, Mapping):
        by_year = {lead_time.start: by_year}
    years, shares = np.array(sorted((float(year), share) for year, share in by_year.items())).T
    return np.interp(grid.years, years, shares) * (grid.years >= lead_time.start)


def _cell_name(grid: RegistryGrid, cell: Array, by_age: bool, by_stage: bool) -> str:
    year, age, stage = cell
    words = [str(grid.years[year])]
    if by_age:
        words.append(f"age {grid.ages[age]}")
    if by_stage:
        words.append(grid.stages[stage])
    return " ".join(words)


def _from_table(table: pd.DataFrame, grid: RegistryGrid, none: Array) -> Array:
    """Read Pr(lead time = s) from columns `lead`, `probability`, the year, and any age or stage."""
    lead = grid.numbers(table, "lead", "lead-time table")
    chance = grid.numbers(table, "probability", "lead-time table")
    if np.any(odd := (lead % 1 != 0) | (lead < 0) | (chance < 0)):
        raise DataError(
            "Lead times must be whole years from 0, with probabilities from 0, but not so in "
            f"{columns.rows(table.index, odd)}."
        )
    year = grid.numbers(table, grid.year, "lead-time table").astype(int) - grid.years[0]
    headers = [fields.label_key(header) for header in table.columns]
    by_age = grid.age is not None and fields.label_key(grid.age) in headers
    by_stage = grid.stage is not None and fields.label_key(grid.stage) in headers
    age = stage = np.zeros_like(year)
    if by_age:
        age = grid.numbers(table, grid.age, "lead-time table").astype(int) - grid.ages[0]
    if by_stage:
        stage = columns.codes_in(columns.find(table, str(grid.stage)), grid.stages)
    in_years = (year >= 0) & (year < grid.years.size)
    in_ages = (age >= 0) & (age < grid.ages.size)
    used = in_years & in_ages & (stage >= 0)
    if not used.any():
        raise DataError(
            f"No row of the lead-time table falls in the population's years, {grid.years[0]} to "
            f"{grid.years[-1]}."
        )

    ages = grid.ages.size if by_age else 1
    stages = len(grid.stages) if by_stage else 1
    too_long = none.shape[3]  # one more place, for the lead times that end after the last age
    chances = np.zeros((grid.years.size, ages, stages, too_long + 1))
    lead = np.minimum(lead, too_long).astype(int)
    np.add.at(chances, (year[used], age[used], stage[used], lead[used]), chance[used])
    screening = (np.arange(grid.years.size) >= year[used].min())[:, None, None]
    wrong = np.argwhere(screening & (np.abs(chances.sum(axis=3) - 1) > 1e-3))
    if wrong.size:
        cells = [_cell_name(grid, cell, by_age, by_stage) for cell in wrong]
        raise DataError(
            "The lead-time probabilities must sum to 1 from the table's first year on, but do "
            f"not for {listing(cells)}. Give those without screening a lead time of 0."
        )
    return np.where(screening[..., None], chances[..., :-1], none)

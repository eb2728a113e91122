"""By how many years screening brings a diagnosis forward."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
import scipy

from bayescr.arrays import Array
from bayescr.errors import DataError, SpecError, choose, listing
from bayescr.mortality._grid import Grid
from bayescr.spec import fields
from bayescr.values import columns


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
        if fields.number("LeadTime's shape", self.shape, above=0) != 1 and self.family in (
            "exponential",
            "geometric",
        ):
            raise SpecError(f"The {self.family} family has no shape. Use 'gamma' or 'weibull'.")
        for mean in self.mean.values() if isinstance(self.mean, Mapping) else [self.mean]:
            if fields.number("A mean lead time", mean) < 0:
                raise SpecError(f"A mean lead time cannot be negative, but one is {mean}.")
        for share in (
            self.screened.values() if isinstance(self.screened, Mapping) else [self.screened]
        ):
            fields.probability("The share screened", share, one=True)


def probabilities(lead_time: LeadTime | pd.DataFrame | None, grid: Grid) -> Array:
    """(years, ages, stages, ages + 1): Pr(lead time = s).

    Those that end after the last age are left out.
    """
    none = np.zeros((grid.years.size, grid.ages.size, len(grid.stages), grid.ages.size + 1))
    none[..., 0] = 1
    if lead_time is None:
        return none
    if isinstance(lead_time, pd.DataFrame):
        return _from_table(lead_time, grid, none)
    if not isinstance(lead_time, LeadTime):
        raise SpecError(f"lead_time must be a LeadTime or a DataFrame, not {lead_time!r}.")
    stated = (
        lead_time.mean
        if isinstance(lead_time.mean, Mapping)
        else dict.fromkeys(grid.stages, lead_time.mean)
    )
    means = {columns.position("stage", stage, grid.stages): mean for stage, mean in stated.items()}
    if absent := [stage for at, stage in enumerate(grid.stages) if at not in means]:
        raise SpecError(
            f"There is no mean lead time for the stage {listing(absent)}. Give 0 if screening "
            "never finds it."
        )
    mean = np.maximum([[means[at]] for at in range(len(means))], 1e-9)
    shape = lead_time.shape
    whole = np.arange(grid.ages.size + 1)
    if lead_time.family == "geometric":
        reached = 1 - (mean / (1 + mean)) ** (whole + 1)
    elif lead_time.family == "weibull":
        reached = -np.expm1(-(((whole + 0.5) * scipy.special.gamma(1 + 1 / shape) / mean) ** shape))
    else:
        reached = scipy.special.gammainc(shape, (whole + 0.5) * shape / mean)
    by_year = (
        lead_time.screened
        if isinstance(lead_time.screened, Mapping)
        else {lead_time.start: lead_time.screened}
    )
    years, shares = np.array(sorted((float(year), share) for year, share in by_year.items())).T
    share = (np.interp(grid.years, years, shares) * (grid.years >= lead_time.start))[
        :, None, None, None
    ]
    return (1 - share) * none + share * np.diff(reached, prepend=0)


def _from_table(table: pd.DataFrame, grid: Grid, none: Array) -> Array:
    """Columns `lead` and `probability`, and the registry's year; its age and stage columns are
    optional.
    """
    lead, chance = (
        grid.numbers(table, name, "lead-time table") for name in ("lead", "probability")
    )
    if np.any(odd := (lead % 1 != 0) | (lead < 0) | (chance < 0)):
        raise DataError(
            "Lead times must be whole years from 0, with probabilities from 0, but not so in "
            f"{columns.rows(table.index, odd)}."
        )
    year = grid.numbers(table, grid.year, "lead-time table").astype(int) - grid.years[0]
    headers = [fields.label_key(header) for header in table.columns]
    by_age, by_stage = (
        name is not None and fields.label_key(name) in headers for name in (grid.age, grid.stage)
    )
    age = (
        grid.numbers(table, grid.age, "lead-time table").astype(int) - grid.ages[0]
        if by_age
        else 0 * year
    )
    stage = (
        columns.codes_in(columns.find(table, str(grid.stage)), grid.stages)
        if by_stage
        else 0 * year
    )
    used = (
        (year >= 0) & (year < grid.years.size) & (age >= 0) & (age < grid.ages.size) & (stage >= 0)
    )
    if not used.any():
        raise DataError(
            f"No row of the lead-time table falls in the population's years, {grid.years[0]} to "
            f"{grid.years[-1]}."
        )
    found = np.zeros(
        (
            grid.years.size,
            grid.ages.size if by_age else 1,
            len(grid.stages) if by_stage else 1,
            none.shape[3] + 1,
        )
    )
    np.add.at(
        found,
        (year[used], age[used], stage[used], np.minimum(lead, none.shape[3]).astype(int)[used]),
        chance[used],
    )
    screening = (np.arange(grid.years.size) >= year[used].min())[:, None, None]
    wrong = np.argwhere(screening & (np.abs(found.sum(axis=3) - 1) > 1e-3))
    if wrong.size:
        cells = [
            " ".join(
                [
                    str(grid.years[y]),
                    *[f"age {grid.ages[a]}"] * by_age,
                    *[grid.stages[s]] * by_stage,
                ]
            )
            for y, a, s in wrong
        ]
        raise DataError(
            "The lead-time probabilities must sum to 1 from the table's first year on, but do "
            f"not for {listing(cells)}. Give those without screening a lead time of 0."
        )
    return np.where(screening[..., None], found[..., :-1], none)

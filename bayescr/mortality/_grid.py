"""A registry's ages, years, stages and treatments, with its counts checked against each other."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr.errors import BayescrError, DataError, listing
from bayescr.spec.fields import label_key
from bayescr.support.arrays import Array
from bayescr.values import columns


def _levels(cases: pd.DataFrame, name: str | None) -> list[str]:
    return list(columns.labels(columns.find(cases, name)).categories) if name else ["all"]


def _codes(cases: pd.DataFrame, name: str | None, levels: list[str]) -> Array:
    if not name:
        return np.zeros(len(cases), dtype=int)
    return columns.codes_in(columns.find(cases, name), levels)


@dataclass(frozen=True)
class RegistryGrid:
    """The years, ages, stages and treatments that index a registry's arrays."""

    year: str  # these four are the names of columns
    age: str
    stage: str | None
    treatment: str | None
    years: Array
    ages: Array
    stages: list[str]
    treatments: list[str]

    @classmethod
    def of(
        cls,
        cases: pd.DataFrame,
        population: pd.DataFrame,
        year: str,
        age: str,
        stage: str | None,
        treatment: str | None,
    ) -> RegistryGrid:
        """Take the years and ages from the population table, and the levels from the cases."""
        spans = []
        for name in (year, age):
            values = cls.numbers(population, name, "population table")
            if np.any(odd := (values % 1 != 0) | (np.abs(values - np.median(values)) > 150)):
                raise DataError(
                    f"Column {name!r} of the population table needs single, whole years in "
                    f"{columns.rows(population.index, odd)}."
                )
            spans.append(np.arange(int(values.min()), int(values.max()) + 1))
        stages, treatments = (_levels(cases, name) for name in (stage, treatment))
        cells = spans[0].size * spans[1].size ** 2 * len(stages) * len(treatments)
        limits.check(cells, limits.MORTALITY_CELLS, "cells", "Merge stages or treatments.")
        return cls(year, age, stage, treatment, spans[0], spans[1], stages, treatments)

    @staticmethod
    def numbers(table: pd.DataFrame, name: str, which: str) -> Array:
        """Return a column as numbers, and refuse gaps. `which` names the table in a message."""
        try:
            values = columns.numbers(columns.find(table, name))
        except BayescrError as error:
            raise type(error)(f"In the {which}: {error}") from None
        if np.any(empty := np.isnan(values)):
            raise DataError(
                f"Column {name!r} of the {which} is empty in {columns.rows(table.index, empty)}. "
                "Fill those cells."
            )
        return values

    def places(self, table: pd.DataFrame, which: str) -> tuple[Array, Array]:
        """Return each row's year and age as positions. Fractions of a year are dropped."""
        positions = []
        for name, span in ((self.year, self.years), (self.age, self.ages)):
            values = np.floor(self.numbers(table, name, which))
            if np.any(outside := (values < span[0]) | (values > span[-1])):
                raise DataError(
                    f"Column {name!r} of the {which} has "
                    f"{listing(np.unique(values[outside]).astype(int))} in "
                    f"{columns.rows(table.index, outside)}, but the population table runs from "
                    f"{span[0]} to {span[-1]}. Extend the table, or remove those rows."
                )
            positions.append(values.astype(int) - span[0])
        return positions[0], positions[1]

    def spread(self, population: pd.DataFrame, name: str) -> Array | None:
        """Return a column of the population table as (years, ages), or None if it is absent."""
        if name != "population" and name not in map(label_key, population.columns):
            return None
        table, rows = np.zeros((2, self.years.size, self.ages.size))
        cell = self.places(population, "population table")
        values = self.numbers(population, name, "population table")
        np.add.at(rows, cell, 1)
        for fault, broken in {"no row": rows == 0, "several rows": rows > 1}.items():
            if broken.any():
                raise DataError(
                    f"The population table has {fault} for {self.name(broken)}. Give each single "
                    "year of age one row in each year."
                )
        table[cell] = values
        odd = table <= 0 if name == "population" else table < 0
        if name == "other_mortality":
            odd |= table >= 1
        if odd.any():
            raise DataError(
                f"Column {name!r} of the population table is impossible for {self.name(odd)}. "
                "Give counts, and other_mortality as a yearly probability."
            )
        return table

    def name(self, cells: Array) -> str:
        """List the first cells of a mask (years, ages), for a message."""
        names = (f"age {self.ages[age]} in {self.years[year]}" for year, age in np.argwhere(cells))
        return listing(names, 5)

    def diagnoses(self, cases: pd.DataFrame) -> Array:
        """Count the cases by (years, ages, groups). A group is a stage and a treatment.

        A gap in stage or treatment is shared out like the cases that agree in the rest.
        """
        year, age = self.places(cases, "case listing")
        stage = _codes(cases, self.stage, self.stages)
        treatment = _codes(cases, self.treatment, self.treatments)
        shape = self.years.size, self.ages.size, len(self.stages) + 1, len(self.treatments) + 1
        counts = np.zeros(shape)
        np.add.at(counts, (year, age, stage, treatment), 1)  # a gap, -1, falls in the last place
        if np.any(empty := counts.sum(axis=(1, 2, 3)) == 0):
            raise DataError(
                f"The case listing has no diagnosis in {listing(self.years[empty])}. Cut the "
                "population table to the listing's years."
            )
        whole = counts[..., :-1, :-1]
        pattern = whole + 1e-6 * whole.mean(axis=(0, 1)) + 1e-15
        no_treatment = counts[..., :-1, -1:]
        no_stage = counts[..., -1:, :-1]
        neither = counts[..., -1:, -1:]
        for partly, axes in ((no_treatment, 3), (no_stage, 2), (neither, (2, 3))):
            whole = whole + partly * pattern / pattern.sum(axis=axes, keepdims=True)
        return whole.reshape(self.years.size, self.ages.size, -1)

    def profiles(self) -> pd.DataFrame:
        """Return a row of covariates for each age and group, in the arrays' order."""
        rows = pd.DataFrame(product(self.ages, self.stages, self.treatments))
        named = zip((self.age, self.stage, self.treatment), rows.columns, strict=True)
        return pd.DataFrame({name: rows[position] for name, position in named if name})

"""The ages, years, stages and treatments of a registry, with its counts checked against each
other.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from bayescr.arrays import Array
from bayescr.errors import BayescrError, DataError, listing
from bayescr.spec.fields import label_key
from bayescr.values import columns


@dataclass(frozen=True)
class Grid:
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
    ) -> Grid:
        spans = []
        for name in (year, age):
            values = cls.numbers(population, name, "population table")
            if np.any(odd := (values % 1 != 0) | (np.abs(values - np.median(values)) > 150)):
                raise DataError(
                    f"Column {name!r} of the population table needs single, whole years in "
                    f"{columns.rows(population.index, odd)}."
                )
            spans.append(np.arange(int(values.min()), int(values.max()) + 1))
        stages, treatments = (
            list(columns.labels(columns.find(cases, n)).categories) if n else ["all"]
            for n in (stage, treatment)
        )
        return cls(year, age, stage, treatment, spans[0], spans[1], stages, treatments)

    @staticmethod
    def numbers(table: pd.DataFrame, name: str, which: str) -> Array:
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
        """Each row's year and age as positions. Fractions of a year are dropped."""
        found = []
        for name, span in ((self.year, self.years), (self.age, self.ages)):
            values = np.floor(self.numbers(table, name, which))
            if np.any(outside := (values < span[0]) | (values > span[-1])):
                raise DataError(
                    f"Column {name!r} of the {which} has "
                    f"{listing(np.unique(values[outside]).astype(int))} in "
                    f"{columns.rows(table.index, outside)}, but the population table runs from "
                    f"{span[0]} to {span[-1]}. Extend the table, or remove those rows."
                )
            found.append(values.astype(int) - span[0])
        return found[0], found[1]

    def spread(self, population: pd.DataFrame, name: str) -> Array | None:
        """(years, ages) from a column of the population table, or None if it has no such column."""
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
        if np.any(
            odd := (table <= 0)
            if name == "population"
            else (table < 0) | ((table >= 1) & (name == "other_mortality"))
        ):
            raise DataError(
                f"Column {name!r} of the population table is impossible for {self.name(odd)}. "
                "Give counts, and other_mortality as a yearly probability."
            )
        return table

    def name(self, cells: Array) -> str:
        return listing(
            (f"age {self.ages[age]} in {self.years[year]}" for year, age in np.argwhere(cells)), 5
        )

    def diagnoses(self, cases: pd.DataFrame) -> Array:
        """(years, ages, groups).

        A gap in stage or treatment is shared out like the cases that agree in the rest.
        """
        year, age = self.places(cases, "case listing")
        stage, treatment = (
            columns.codes_in(columns.find(cases, name), levels)
            if name
            else np.zeros(len(cases), dtype=int)
            for name, levels in ((self.stage, self.stages), (self.treatment, self.treatments))
        )
        counts = np.zeros(
            (self.years.size, self.ages.size, len(self.stages) + 1, len(self.treatments) + 1)
        )
        np.add.at(counts, (year, age, stage, treatment), 1)  # a gap, -1, falls in the last place
        if np.any(empty := counts.sum(axis=(1, 2, 3)) == 0):
            raise DataError(
                f"The case listing has no diagnosis in {listing(self.years[empty])}. Cut the "
                "population table to the listing's years."
            )
        whole = counts[..., :-1, :-1]
        pattern = whole + 1e-6 * whole.mean(axis=(0, 1)) + 1e-15
        for partly, axes in (
            (counts[..., :-1, -1:], 3),
            (counts[..., -1:, :-1], 2),
            (counts[..., -1:, -1:], (2, 3)),
        ):
            whole = whole + partly * pattern / pattern.sum(axis=axes, keepdims=True)
        return whole.reshape(self.years.size, self.ages.size, -1)

    def profiles(self) -> pd.DataFrame:
        """A row for each age and group, in the arrays' order."""
        rows = pd.DataFrame(product(self.ages, self.stages, self.treatments))
        named = zip((self.age, self.stage, self.treatment), rows.columns, strict=True)
        return pd.DataFrame({name: rows[at] for name, at in named if name})

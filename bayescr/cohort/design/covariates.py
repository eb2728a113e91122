"""The model's covariates and strata as the user knows them: their levels, or their range."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayescr.cohort.structure import Structure
from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.errors import SpecError
from bayescr.spec import fields
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array
from bayescr.values import columns

Value = str | float  # a level, or a number
_FEW_VALUES = 10  # a number with no more values has each as a level


class CohortRows(Protocol):
    """What these functions read of a `Cohort`, which uses them in turn."""

    @property
    def spec(self) -> Specification:
        """The model's specification."""

    @property
    def table(self) -> pd.DataFrame:
        """The rows and columns in use."""

    @property
    def structure(self) -> Structure:
        """The model's design and strata."""

    @property
    def follow_up(self) -> FollowUp:
        """The rows of follow-up."""


class Covariate(NamedTuple):
    """A covariate's levels or range. It is plain data, and is saved with a fit."""

    name: str
    levels: list[str]  # the reference first; of a number, its values if they are few
    is_factor: bool  # it can take no other value
    typical: Value | None = None  # the reference level, or the median
    span: list[float] | None = None  # of a number: its least and greatest

    def read(self, value: object) -> Value:
        """Return a user's value as a level, spelt as in the data, or else as a number."""
        label = fields.label(f"A value of {self.name!r}", value)
        if self.is_factor or fields.label_key(label) in map(fields.label_key, self.levels):
            return self.levels[columns.position(f"level of {self.name} called", label, self.levels)]
        if isinstance(label, str):
            with suppress(ValueError):
                label = float(label)
        return fields.number(f"A value of {self.name!r}", label)


Covariates = dict[str, Covariate]


def find(covariates: Covariates, name: object) -> Covariate:
    """Return the covariate or stratum of this name, and refuse any other name."""
    names = list(covariates)
    if not names:
        raise SpecError(f"{name!r} is not in the model, which has no covariates. Add it.")
    try:
        return covariates[names[columns.position("covariate or stratum called", name, names)]]
    except SpecError as error:
        raise SpecError(f"{error} Only a column of the model can be given a value.") from None


def of_cohort(cohort: CohortRows) -> Covariates:
    """Return the cohort's covariates and strata, with the range and median of each number."""
    found = known_to(cohort.spec, cohort.structure)
    for name, covariate in found.items():
        if covariate.is_factor:
            continue
        column = columns.find(cohort.table, name)
        values = columns.numbers(column)
        values = values[~np.isnan(values)]
        few = pd.unique(values).size <= _FEW_VALUES
        levels = list(columns.labels(column).categories) if few else []
        typical = levels[0] if len(levels) == 2 else float(quantiles(cohort, name, [0.5])[0])
        span = [float(values.min()), float(values.max())]
        found[name] = Covariate(name, levels, False, typical, span)
    return found


def known_to(spec: Specification, structure: Structure) -> Covariates:
    """Return the covariates and strata that a structure records, with no numbers' values."""
    design = structure.design
    levels = {
        name: list(dict.fromkeys(stratum[position] for stratum in structure.strata))
        for position, name in enumerate(spec.strata)
    }
    for encoder in design.encoders:
        levels |= encoder.factors()
    return {
        name: Covariate(name, levels[name], True, levels[name][0])
        if name in levels
        else Covariate(name, [], False)
        for name in dict.fromkeys([*design.variables, *spec.strata])
    }


def numbers(cohort: CohortRows, name: str) -> Array:
    """Return a numeric column, (rows of the table,), with NaN for a gap."""
    return columns.numbers(columns.find(cohort.table, name))


def quantiles(cohort: CohortRows, name: str, shares: list[float]) -> Array:
    """Return a covariate's weighted quantiles over the subjects.

    They are rounded, unless that would leave the cohort's range.
    """
    follow_up = cohort.follow_up
    values = numbers(cohort, name)[follow_up.row]
    # A subject counts once, however many rows it has.
    weights = follow_up.weight / np.bincount(follow_up.subject)[follow_up.subject]
    values, weights = values[~np.isnan(values)], weights[~np.isnan(values)]
    exact = np.quantile(values, shares, weights=weights, method="inverted_cdf")
    digits = np.full(exact.size, -np.floor(np.log10(max(values.std() / 2, 1e-300))))
    if values.min() >= 0:  # a skewed amount keeps two significant digits
        digits = np.maximum(digits, 1 - np.floor(np.log10(np.maximum(exact, 1e-300))))
    rounded = np.array(list(map(round, exact.tolist(), digits.astype(int).tolist()))) + 0.0
    return np.where((values.min() <= rounded) & (rounded <= values.max()), rounded, exact)


def changing(cohort: CohortRows, in_model: Covariates) -> list[str]:
    """The covariates and strata that differ between the rows of some subject."""
    follow_up = cohort.follow_up
    if cohort.spec.outcome.id is None:
        return []
    first = follow_up.row[follow_up.first_rows][follow_up.subject]
    names = []
    for name, covariate in in_model.items():
        values = as_recorded(cohort.table, covariate)
        if not np.array_equal(values[follow_up.row], values[first], equal_nan=True):
            names.append(name)
    return names


def as_recorded(table: pd.DataFrame, covariate: Covariate) -> Array:
    """Return each row's position among the levels, or else its number, (rows of the table,)."""
    column = columns.find(table, covariate.name)
    if covariate.levels:
        return columns.codes_in(column, covariate.levels)
    return columns.numbers(column)


def having(cohort: CohortRows, in_model: Covariates, group: Mapping[str, Value]) -> Array | None:
    """Mark the rows of follow-up recorded with a group's values. None if one is continuous."""
    rows = np.ones(len(cohort.table), dtype=bool)
    for name, value in group.items():
        if not isinstance(value, str):
            return None
        rows &= as_recorded(cohort.table, in_model[name]) == in_model[name].levels.index(value)
    return rows[cohort.follow_up.row]

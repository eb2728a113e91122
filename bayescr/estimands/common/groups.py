"""The groups that `at` names: covariate values that everybody is given in turn."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr.cohort.design import covariates
from bayescr.cohort.design.covariates import Covariate, Covariates, Value
from bayescr.errors import DataWarning, SpecError, listing
from bayescr.messages import private
from bayescr.spec import fields
from bayescr.warning import warn

At = str | Mapping[str, Any] | Sequence[str] | Sequence[Mapping[str, Any]] | None
Group = dict[str, Value]  # by covariate or stratum


def name_of(group: Mapping[str, Value]) -> str:
    """Return a group's name, such as "stage=II, age=70"."""
    return ", ".join(f"{name}={fields.label_name(value)}" for name, value in group.items())


def read(in_model: Covariates, at: At) -> list[Group]:
    """Read `at` as groups, in the order given, with the last key's values running fastest."""
    parts = fields.several(at, limits.GROUPS, "groups")
    if parts and all(isinstance(part, str) for part in parts):
        parts = (dict.fromkeys(parts),)
    if not parts or not all(isinstance(part, Mapping) and part for part in parts):
        example = "{'stage': ['I', 'II']}"
        raise SpecError(f"at must name a column, or give its values, as in {example}, not {at!r}.")
    found: list[Group] = []
    for part in parts:
        found += _crossed(in_model, part)
        limits.check(len(found), limits.GROUPS, "groups", "Give fewer values.")
    names = pd.Index(map(name_of, found))
    if names.has_duplicates:
        raise SpecError(f"The group {listing(names[names.duplicated()].unique())} is given twice.")
    return found


def _crossed(in_model: Covariates, stated: Mapping[str, Any]) -> list[Group]:
    """Return a group for each combination of the `stated` values."""
    values = {}
    for name, some in stated.items():
        covariate = covariates.find(in_model, name)
        values[covariate.name] = _values(covariate, some)
    if (count := math.prod(map(len, values.values()))) > limits.GROUPS:
        raise SpecError(
            f"{listing(values)} make {count:,} groups, more than the limit of {limits.GROUPS:,}. "
            "Give fewer values."
        )
    return [dict(zip(values, crossed, strict=True)) for crossed in product(*values.values())]


def _values(covariate: Covariate, stated: Any) -> list[Value]:
    """Read a covariate's values, and warn of any beyond its range. None means all its levels."""
    if stated is None and covariate.levels:
        return list(covariate.levels)
    values = [covariate.read(value) for value in fields.several(stated, limits.GROUPS, "groups")]
    if not values:
        raise SpecError(
            f"Say which values of {covariate.name!r} to take, as in {{{covariate.name!r}: "
            "[FIRST, SECOND]}."
        )
    numbers = [value for value in values if isinstance(value, float)]
    low, high = covariate.span or (-np.inf, np.inf)
    if beyond := [value for value in numbers if not low <= value <= high]:
        span = private(f"runs from {low:g} to {high:g}", f"does not reach {beyond[0]:g}")
        warn(
            DataWarning,
            "extrapolation",
            f"{covariate.name!r} {span} in the cohort, so the result at {beyond[0]:g} rests on the "
            "formula alone. Is it in the same unit?",
            column=covariate.name,
        )
    return values


def with_group_values(table: pd.DataFrame, group: Mapping[str, Value]) -> pd.DataFrame:
    """Return a copy of `table` with the group's values in every row."""
    replaced = set(map(fields.label_key, group))
    kept = [fields.label_key(header) not in replaced for header in table.columns]
    copy = table.loc[:, kept].copy(deep=False)
    for name, value in group.items():
        codes = np.zeros(len(table), dtype=int)
        copy[name] = pd.Categorical.from_codes(codes, [value]) if isinstance(value, str) else value
    return copy

"""Picking the columns that a specification uses, and dealing with their gaps openly."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescr.arrays import Array
from bayescr.cohort.recording import rate_columns
from bayescr.errors import DataError, DataWarning, SpecError, listing, warn
from bayescr.formula import syntax
from bayescr.spec.fields import label_key, several
from bayescr.spec.mechanisms import Auxiliary, Misclassified, Missingness
from bayescr.spec.specification import Specification
from bayescr.values import codes, columns


def select(
    spec: Specification, data: pd.DataFrame, *, as_saved: bool = False
) -> tuple[pd.DataFrame, Array]:
    """A private copy of the rows and columns in use, and which rows were kept.

    Saved rows are taken as they are.
    """
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"The data must be a pandas DataFrame, not {type(data).__name__}. bayescr.read opens "
            "a file."
        )
    if data.empty:
        raise DataError("The table has no rows.")
    outcome = spec.outcome
    headers = [str(header) for header in data.columns]

    def named(*formulas: str | None) -> list[str]:
        return [
            name
            for formula in formulas
            if formula
            for name in syntax.parse(formula, headers).variables
        ]

    auxiliaries = spec.of_kind(Auxiliary)
    exposures = spec.of_kind(Misclassified)
    covariates = named(
        *(spec.formula.values() if isinstance(spec.formula, Mapping) else [spec.formula])
    )
    covariates += (
        named(*(one.prevalence for one in exposures)) + rate_columns(spec) + list(spec.strata)
    )
    of_cases = named(
        *(one.formula for one in spec.mechanisms if isinstance(one, Auxiliary | Missingness))
    )
    known_late = [
        *several(outcome.traits and outcome.traits.columns),
        *(one.column for one in auxiliaries),
    ]
    labels = [name for name in (outcome.event, outcome.cause) if name]
    _refuse(
        covariates, [outcome.time, *labels], "describes the outcome, so it cannot be a covariate"
    )
    _refuse(
        covariates,
        known_late,
        "is known for cases only, so it cannot be a covariate of everybody's hazard",
    )
    _refuse(
        of_cases,
        [*labels, *several(outcome.traits and outcome.traits.columns)],
        "is the recorded cause itself",
    )
    for at, one in enumerate(auxiliaries):
        _refuse(
            named(one.formula),
            [later.column for later in auxiliaries[at:]],
            "must be declared before it is used",
        )
        _refuse(
            named(one.formula),
            [e.column for e in exposures],
            "is misclassified, so no auxiliary model can use it",
        )

    covariates += [one.column for one in exposures] + [
        name for name in (spec.weights, *spec.cluster) if name
    ]
    follow_up = [name for name in (outcome.time, outcome.entry, outcome.origin, outcome.id) if name]
    rest = [*labels, *known_late, *of_cases, *(one.truth for one in exposures if one.truth)]
    found = {name: columns.find(data, name) for name in (*follow_up, *covariates, *rest)}
    found = (
        found
        if as_saved
        else {name: codes.without_placeholders(column) for name, column in found.items()}
    )
    unique = {
        name if name in headers else _header(name, headers): column
        for name, column in found.items()
    }
    table = pd.DataFrame(
        {name: column.array for name, column in unique.items()}, index=data.index, copy=True
    )

    declared = [
        *several(outcome.censored),
        *(several(outcome.unknown) if outcome.cause is None else ()),
    ]
    if spec.missing == "drop_all" and "" not in [
        columns.as_in_column(label, []) for label in declared
    ]:
        follow_up.append(outcome.event)
    empty = {
        name: gaps
        for name in (*follow_up, *covariates)
        if (gaps := columns.gaps(found[name])).any()
    }
    for name, gaps in empty.items():
        needed = "drop_all" if name in follow_up else "drop"
        if spec.missing not in (needed, "drop_all"):
            raise DataError(
                f"Column {name!r} is empty in {columns.rows(data.index, gaps)}. Fill those cells, "
                f"or pass missing={needed!r} (--missing {needed}) to leave out and count such "
                "rows."
            )
    zero_stays_zero = outcome.resolution is None or outcome.rounding in ("up", "visit")
    if spec.missing == "drop_all" and zero_stays_zero and outcome.origin is None:
        none = found[outcome.time].isin([0, "0"]).to_numpy()
        empty |= {f"{outcome.time} = 0": none} if none.any() else {}
    if (
        spec.weights
        and spec.weighting
        and np.any(nobody := columns.numbers(found[spec.weights]) == 0)
    ):
        empty[f"{spec.weights} = 0"] = nobody
    if not empty:
        return table, np.ones(len(table), dtype=bool)
    dropped = np.any(list(empty.values()), axis=0)
    if outcome.id is not None:
        dropped |= found[outcome.id].isin(found[outcome.id][dropped]).to_numpy()
    if dropped.all():
        raise DataError(
            f"Every row has a gap in one of {listing(empty)}, so nothing is left to fit."
        )
    counts = ", ".join(f"{name!r} {gaps.sum()}" for name, gaps in empty.items())
    warn(
        DataWarning,
        f"Dropped {dropped.sum()} of {len(table)} rows for gaps ({counts}): "
        f"{columns.rows(data.index, dropped)}.",
    )
    return table[~dropped], ~dropped


def _header(name: str, headers: list[str]) -> str:
    return next(header for header in headers if label_key(header) == label_key(name))


def _refuse(used: list[str], barred: list[str], reason: str) -> None:
    for name in used:
        if name in barred:
            raise SpecError(f"{name!r} {reason}. Take it out of that formula.")

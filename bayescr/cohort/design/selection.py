"""Picking the columns that a specification uses, and dealing with their gaps openly."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.errors import DataError, DataWarning, SpecError, listing
from bayescr.formula import syntax
from bayescr.spec.fields import label_key, several
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array
from bayescr.values import codes, columns, dates
from bayescr.warning import recording, warn

_NEEDS_FOLLOW_UP = ("drop_all", "model")  # these leave out and count a row that has none


class _Roles(NamedTuple):
    """The columns in use, by what a gap in them means."""

    follow_up: list[str]  # the time column first
    covariates: list[str]
    rest: list[str]  # in which a gap has a meaning of its own


def select(
    spec: Specification, data: pd.DataFrame, *, as_saved: bool = False
) -> tuple[pd.DataFrame, Array]:
    """A private copy of the rows and columns in use, and which rows were kept.

    Saved rows are taken as they are.
    """
    if data.empty:
        raise DataError("The table has no rows.")
    headers = [str(header) for header in data.columns]
    roles = _roles(spec, headers)
    used = {name: columns.find(data, name) for names in roles for name in names}
    if not as_saved:
        used = {name: codes.without_placeholders(column) for name, column in used.items()}
        for name in dict.fromkeys(roles.covariates):
            used[name] = codes.with_na_settled(used[name], has_no_gaps=spec.missing == "error")
    by_header = {header_of(name, headers): column.array for name, column in used.items()}
    table = pd.DataFrame(by_header, index=data.index, copy=True)

    reasons = _gaps(spec, roles, used, _not_modelled(spec, headers)) | _zeros(spec, used)
    if not reasons:
        return table, np.ones(len(table), dtype=bool)
    dropped = np.any(list(reasons.values()), axis=0)
    if spec.outcome.id is not None:
        subject = used[spec.outcome.id]
        dropped |= subject.isin(subject[dropped]).to_numpy()
    if dropped.all():
        raise DataError(
            f"Every row has a gap in one of {listing(reasons)}, so nothing is left to fit."
        )
    counts = ", ".join(f"{reason!r} {rows.sum()}" for reason, rows in reasons.items())
    warn(
        DataWarning,
        "rows_dropped",
        f"Dropped {dropped.sum()} of {len(table)} rows for gaps ({counts}): "
        f"{columns.rows(data.index, dropped)}.",
        count=dropped.sum(),
    )
    return table[~dropped], ~dropped


def header_of(name: str, headers: Sequence[str]) -> str:
    """The table's own spelling of a column's name."""
    if name in headers:
        return name
    return next(header for header in headers if label_key(header) == label_key(name))


def refuse_in_formula(used: Iterable[str], barred: Sequence[str], reason: str) -> None:
    """Refuse the first of the `used` columns that is `barred`, for this reason."""
    for name in used:
        if name in barred:
            raise SpecError(f"{name!r} {reason}. Take it out of that formula.")


def _variables(formulas: Iterable[str], headers: list[str]) -> list[str]:
    return [name for formula in formulas for name in syntax.parse(formula, headers).variables]


def hazard_variables(spec: Specification, headers: list[str]) -> list[str]:
    """Return the columns that the hazards' formulas use."""
    formulas = spec.formula.values() if isinstance(spec.formula, Mapping) else [spec.formula]
    return _variables(formulas, headers)


def _not_modelled(spec: Specification, headers: list[str]) -> dict[str, str]:
    """Return the reason that a column's gaps cannot be summed out, by `label_key`."""
    own = list(map(label_key, hazard_variables(spec, headers)))
    reasons = {}
    for needs in spec.needs:
        for name in _variables(several(needs.gap_formula), headers):
            if label_key(name) not in own:
                reasons[name] = "it is in no formula of a hazard"
        formulas = [*needs.formulas, *needs.case_formulas]
        for name in [*_variables(formulas, headers), *needs.covariates, *needs.sparse]:
            reasons[name] = "a mechanism depends on it"
        reasons |= dict.fromkeys(needs.doubted, "it is misclassified too")
    reasons |= dict.fromkeys(spec.strata, "it is a stratum, and not a term of the formula")
    reasons |= dict.fromkeys([*several(spec.weights), *spec.cluster], "it is part of the design")
    return {label_key(name): reason for name, reason in reasons.items()}


def _roles(spec: Specification, headers: list[str]) -> _Roles:
    outcome, variables = spec.outcome, partial(_variables, headers=headers)

    def given(*names: str | None) -> list[str]:
        return [name for name in names if name]

    covariates = hazard_variables(spec, headers)
    of_cases = list(spec.trait_columns)
    in_case_formulas: list[str] = []
    for needs in spec.needs:
        covariates += [*variables([*needs.formulas, *given(needs.gap_formula)]), *needs.covariates]
        of_cases += needs.case_columns
        in_case_formulas += variables(needs.case_formulas)
    covariates += spec.strata
    labels = given(outcome.event, outcome.cause)

    reason = "describes the outcome, so it cannot be a covariate"
    refuse_in_formula(covariates, [outcome.time, *labels], reason)
    reason = "is known for cases only, so it cannot be a covariate of everybody's hazard"
    refuse_in_formula(covariates, of_cases, reason)
    reason = "is the recorded cause itself"
    refuse_in_formula(in_case_formulas, [*labels, *spec.trait_columns], reason)

    doubted = [name for needs in spec.needs for name in needs.doubted]
    sparse = [name for needs in spec.needs for name in needs.sparse]
    return _Roles(
        follow_up=given(outcome.time, outcome.entry, outcome.origin, outcome.id),
        covariates=[*covariates, *doubted, *given(spec.weights, *spec.cluster)],
        rest=[*labels, *of_cases, *in_case_formulas, *sparse],
    )


def _gaps(
    spec: Specification, roles: _Roles, used: dict[str, pd.Series], not_modelled: dict[str, str]
) -> dict[str, Array]:
    """The rows to drop for a gap, by column. A gap that may not be dropped is refused."""
    outcome, follow_up = spec.outcome, list(roles.follow_up)
    declared = several(outcome.censored)
    if outcome.cause is None:
        declared += several(outcome.unknown)
    empty_is_a_label = any(columns.as_in_column(label, []) == "" for label in declared)
    if spec.missing in _NEEDS_FOLLOW_UP and not empty_is_a_label:
        follow_up.append(outcome.event)
    by_column = {}
    for name in (*follow_up, *roles.covariates):
        gaps = columns.gaps(used[name])
        if not gaps.any():
            continue
        empty = f"Column {name!r} is empty in {columns.rows(used[name].index, gaps)}."
        reason = not_modelled.get(label_key(name))
        if spec.missing == "model" and name not in follow_up:
            if reason is None:
                continue
            raise DataError(
                f"{empty} Its gaps cannot be modelled, since {reason}. Change that, fill those "
                "cells, or take out those rows."
            )
        needed = "drop_all" if name in follow_up else "drop"
        if spec.missing not in (needed, *_NEEDS_FOLLOW_UP):
            can_model = needed == "drop" and reason is None
            keep = f" To keep them, pass {advice.option('missing', 'model')}." * can_model
            raise DataError(
                f"{empty} Fill those cells, or pass {advice.option('missing', needed)} to leave "
                f"out and count such rows.{keep}"
            )
        by_column[name] = gaps
    return by_column


def _zeros(spec: Specification, used: dict[str, pd.Series]) -> dict[str, Array]:
    """The rows to drop because they have no follow-up, or stand for nobody."""
    outcome, zeros = spec.outcome, {}
    zero_stays_zero = outcome.resolution is None or outcome.rounding in ("up", "visit")
    if spec.missing in _NEEDS_FOLLOW_UP and zero_stays_zero:
        if outcome.origin is None:
            zeros[f"{outcome.time} = 0"] = used[outcome.time].isin([0, "0"]).to_numpy()
        else:
            ends = [used[outcome.origin], used[outcome.time]]
            with recording(mute=True):  # they are read again with the rest of follow-up
                start, end = dates.days(ends, outcome.date_order)
            zeros[f"{outcome.time} = {outcome.origin}"] = start == end
    if spec.weights and spec.weighting:
        zeros[f"{spec.weights} = 0"] = columns.numbers(used[spec.weights]) == 0
    return {reason: rows for reason, rows in zeros.items() if rows.any()}

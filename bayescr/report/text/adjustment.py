"""What a model was adjusted for, and who was left out, in a paper's words."""

from __future__ import annotations

import re
from collections.abc import Iterator

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import COMMON
from bayescr.cohort.design.matrix import Column
from bayescr.cohort.labels import coefficient_labels
from bayescr.cohort.labels.names import Names, joined
from bayescr.estimands import main_cause
from bayescr.estimands.common import profiles

_POLYNOMIAL, _OTHER = "as a polynomial", "not as a straight line"
# By what is found in a term. The first to match is taken.
_FORMS = {
    r"\b(?:bs|cr|ns)\(": "as a spline",
    r"\bpoly\(|\*\*": _POLYNOMIAL,
    r"^[^*+]*(?:[<>]|[=!]=|//)[^*+]*$": "in categories",
    r"\blog\w*\(": "on the log scale",
    r"\b(?:sqrt|exp|abs)\(|[<>]|\)\s*\*|\*\s*\(": _OTHER,
}


def sentences(cohort: Cohort, names: Names) -> Iterator[str]:
    """Yield sentences on the covariates, strata, late entry, rounded times and dropped rows."""
    structure, spec = cohort.structure, cohort.spec
    causes_with: dict[str, list[str]] = {}
    for cause in main_cause.causes_from(structure, main_cause.of_cohort(cohort)):
        columns = profiles.columns_of(structure, structure.states.select(cause)[1])
        if columns:
            terms = _terms(list(columns.values()), names)
            causes_with.setdefault(terms, []).append(names.event(cause))
    for terms, causes in causes_with.items():
        hazards = "hazards of {} were" if len(causes) > 1 else "hazard of {} was"
        yield f"The {hazards.format(joined(causes))} adjusted for {terms}."
    if not causes_with:
        yield "It had no covariates."

    columns_of_all = [
        structure.design.columns[each.column]
        for each in structure.coefficients
        if each.outcome == COMMON
    ]
    if columns_of_all:
        but = ", apart from the life table's own" * bool(spec.background_cause)
        yield f"All causes shared the effect of {_terms(columns_of_all, names)}{but}."
    knots_of: dict[str, list[Column]] = {}
    for column in structure.design.columns:
        if column.until is not None:
            knots_of.setdefault(column.term, []).append(column)
    for varying in knots_of.values():
        knots = joined([names.time(knot) for knot in sorted({each.until or 0 for each in varying})])
        yield f"The effect of {_terms(varying, names)} could change at {knots}."
    if spec.strata:
        yield f"The model was stratified by {joined([names.column(name) for name in spec.strata])}."
    if cohort.follow_up.entry[cohort.follow_up.first_rows].any():
        yield "Subjects were at risk only from their time of entry."
    if spec.outcome.resolution is not None:
        yield "Times were on record in whole steps, and each was placed in the middle of its step."
    if dropped := structure.facts["dropped"]:
        yield f"We left out {dropped:,} incomplete {'record' if dropped == 1 else 'records'}."


def _terms(columns: list[Column], names: Names) -> str:
    """Return, say, "age (as a spline), stage and the interaction of age and stage"."""
    forms: dict[str, set[str]] = {}
    for column in columns:
        variables = joined([names.column(name) for name in column.uses])
        if len(column.uses) > 1:
            kind = "a combination" if coefficient_labels.expression(column) else "the interaction"
            forms[f"{kind} of {variables}"] = {""}
            continue
        calls = column.term.replace(column.uses[0], "")  # a header may hold any sign
        form = next((words for sign, words in _FORMS.items() if re.search(sign, calls)), "")
        forms.setdefault(variables, set()).add(form)
    return joined([term + _form(own) for term, own in forms.items()])


def _form(forms: set[str]) -> str:
    """Describe the terms of one variable together. A straight line is part of a polynomial."""
    if forms == {"", _POLYNOMIAL}:
        forms = {_POLYNOMIAL}
    form = forms.pop() if len(forms) == 1 else _OTHER
    return f" ({form})" if form else ""

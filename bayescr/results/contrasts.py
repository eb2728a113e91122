"""Linear combinations of the coefficients: a subtype's hazard ratios, and differences between
outcomes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bayescr.arrays import Array
from bayescr.cohort.coefficients import COMMON, loadings
from bayescr.cohort.states import States
from bayescr.cohort.structure import Structure
from bayescr.errors import SpecError
from bayescr.spec import fields

Outcomes = str | Mapping[str, fields.Label] | Sequence[str | Mapping[str, fields.Label]] | None
ALL = "all"


class Difference(NamedTuple):
    term: str
    trait: str
    contrast: str
    rows: Array  # (df, C)


def select_outcomes(states: States, outcomes: Outcomes) -> tuple[list[str], Array]:
    """Names, and (outcomes, K) the states that make up each. By default, every state by itself."""
    if outcomes is None:
        return states.names, np.eye(states.size)
    chosen = [states.select(outcome) for outcome in fields.several(outcomes)]
    if not chosen:
        raise SpecError("Name at least one outcome.")
    return [name for name, _ in chosen], np.array([members for _, members in chosen], dtype=float)


def subtype_effects(
    structure: Structure, outcomes: Outcomes, case_mix: Array | None
) -> tuple[dict[str, list[str]], Array]:
    """Labels and (rows, C) weights.

    A margin's log hazard ratio averages its subtypes', by their share of cases.
    """
    names, members = select_outcomes(structure.states, outcomes)
    shares = members * (1.0 if case_mix is None else case_mix + 1e-9)
    shares /= shares.sum(axis=1, keepdims=True)
    column, loading = loadings(structure.coefficients, structure.states.size)
    labels: dict[str, list[str]] = {"outcome": [], "term": []}
    rows = []
    for name, share in zip(names, shares, strict=True):
        for at, term in enumerate(structure.design.columns):
            if (row := (column == at) * (loading @ share)).any():
                labels["outcome"].append(name)
                labels["term"].append(term.name)
                rows.append(row)
    return labels, np.array(rows).reshape(len(rows), column.size)


def differences(structure: Structure) -> list[Difference]:
    """What is zero when there is no heterogeneity: by term and trait, by term, by trait, and
    overall.
    """
    coefficients, columns = structure.coefficients, structure.design.columns
    unit = np.eye(len(coefficients))
    singles = []  # term, the traits involved, name, row
    for at, one in enumerate(coefficients):
        term = columns[one.column].term
        suffix = "" if one.term == term else f" ({one.term})"
        first = next(
            place for place, other in enumerate(coefficients) if other.column == one.column
        )
        if one.traits:
            singles.append((term, one.traits, one.outcome + suffix, unit[at]))
        elif structure.states.divided is None and one.outcome != COMMON and at != first:
            singles.append(
                (
                    term,
                    ["cause"],
                    f"{one.outcome} vs {coefficients[first].outcome}{suffix}",
                    unit[at] - unit[first],
                )
            )
    if not singles:
        raise SpecError(
            "No effect may differ between outcomes in this model, so there is no heterogeneity "
            "to assess."
        )
    terms = list(dict.fromkeys(term for term, *_ in singles))
    traits = list(dict.fromkeys(trait for _, involved, *_ in singles for trait in involved))
    groups = [(term, trait) for term in terms for trait in [*traits, *[ALL] * (len(traits) > 1)]]
    groups += [(ALL, trait) for trait in traits if len(terms) > 1 and len(traits) > 1]
    found = []
    for term, trait in [*groups, (ALL, ALL)]:
        inside = [
            (name, row)
            for own, involved, name, row in singles
            if term in (own, ALL) and trait in (*involved, ALL)
        ]
        if ALL not in (term, trait):
            found += [Difference(term, trait, name, row[None]) for name, row in inside]
        if len(inside) > 1 or (inside and ALL in (term, trait)):
            found.append(Difference(term, trait, ALL, np.array([row for _, row in inside])))
    return found

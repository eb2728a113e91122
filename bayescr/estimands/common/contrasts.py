"""Linear combinations of the coefficients: subtypes' effects, and outcomes' differences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from bayescr.cohort.design.coefficients import COMMON, loadings
from bayescr.cohort.structure import Structure
from bayescr.cohort.survival.states import States
from bayescr.errors import SpecError
from bayescr.spec import fields
from bayescr.support.arrays import Array

Outcomes = str | Mapping[str, fields.Label] | Sequence[str | Mapping[str, fields.Label]] | None
ALL = "all"


class Difference(NamedTuple):
    """One hypothesis of no heterogeneity: `rows @ coefficients` is zero."""

    term: str
    trait: str
    contrast: str
    rows: Array  # (df, C)


class _Single(NamedTuple):
    """One contrast that is zero if there is no heterogeneity."""

    term: str
    traits: list[str]
    name: str
    row: Array  # (C,)


def select_outcomes(states: States, outcomes: Outcomes) -> tuple[list[str], Array]:
    """Return the outcomes' names and their states (outcomes, K). By default each state is one."""
    if outcomes is None:
        return states.names, np.eye(states.size)
    chosen = [states.select(outcome) for outcome in fields.several(outcomes)]
    if not chosen:
        raise SpecError("Name at least one outcome.")
    return [name for name, _ in chosen], np.array([members for _, members in chosen], dtype=float)


def in_outcomes(structure: Structure, members: Array, case_mix: Array | None) -> Array:
    """Return each coefficient's multiplier in each outcome's log hazard, (outcomes, C).

    An outcome made of several subtypes averages them, by their shares of the cases.
    """
    shares = members * (1.0 if case_mix is None else case_mix + 1e-9)
    _, loading = loadings(structure.coefficients, structure.states.size)
    return shares / shares.sum(axis=1, keepdims=True) @ loading.T


def subtype_effects(
    structure: Structure, outcomes: Outcomes, case_mix: Array | None
) -> tuple[dict[str, list[str]], Array]:
    """Return labels and weights (rows, C) for each column's log hazard ratio in each outcome."""
    names, members = select_outcomes(structure.states, outcomes)
    column_of, _ = loadings(structure.coefficients, structure.states.size)
    labels: dict[str, list[str]] = {"outcome": [], "term": []}
    rows = []
    for name, weights in zip(names, in_outcomes(structure, members, case_mix), strict=True):
        for position, column in enumerate(structure.design.columns):
            row = (column_of == position) * weights
            if row.any():
                labels["outcome"].append(name)
                labels["term"].append(column.name)
                rows.append(row)
    return labels, np.reshape(rows, (len(rows), column_of.size))


def differences(structure: Structure) -> list[Difference]:
    """List the hypotheses of no heterogeneity: by term and trait, by term, by trait, overall."""
    singles = list(_singles(structure))
    if not singles:
        raise SpecError(
            "No effect may differ between outcomes in this model, so there is no heterogeneity to "
            "assess."
        )
    terms = list(dict.fromkeys(single.term for single in singles))
    traits = list(dict.fromkeys(trait for single in singles for trait in single.traits))
    groups = list(product(terms, [*traits, ALL] if len(traits) > 1 else traits))
    if len(terms) > 1 and len(traits) > 1:
        groups += [(ALL, trait) for trait in traits]
    found = []
    for term, trait in [*groups, (ALL, ALL)]:
        inside = [one for one in singles if term in (one.term, ALL) and trait in (*one.traits, ALL)]
        is_margin = ALL in (term, trait)
        if not is_margin:
            found += [Difference(term, trait, single.name, single.row[None]) for single in inside]
        if len(inside) > 1 or (inside and is_margin):
            found.append(Difference(term, trait, ALL, np.array([single.row for single in inside])))
    return found


def _singles(structure: Structure) -> Iterator[_Single]:
    """Yield the traits' contrasts, or else each cause against the first that has the term."""
    coefficients, has_subtypes = structure.coefficients, structure.states.divided is not None
    alone = np.eye(len(coefficients))
    first_with: dict[int, int] = {}
    for position, coefficient in enumerate(coefficients):
        first = first_with.setdefault(coefficient.column, position)
        term = structure.design.columns[coefficient.column].term
        suffix = "" if coefficient.term == term else f" ({coefficient.term})"
        if coefficient.traits:
            yield _Single(term, coefficient.traits, coefficient.outcome + suffix, alone[position])
        elif not has_subtypes and coefficient.outcome != COMMON and position != first:
            name = f"{coefficient.outcome} vs {coefficients[first].outcome}{suffix}"
            yield _Single(term, ["cause"], name, alone[position] - alone[first])

"""What the exponential of each coefficient is, and its plain name.

It is a hazard ratio only if its column can change alone, in one outcome.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from bayescr import advice
from bayescr.cohort.design import covariates
from bayescr.cohort.design.coefficients import Coefficient
from bayescr.cohort.design.matrix import Column
from bayescr.cohort.labels.names import Names
from bayescr.cohort.structure import Structure
from bayescr.errors import listing
from bayescr.messages import Message
from bayescr.spec.fields import label_key
from bayescr.spec.specification import Specification

RATIO, RATIO_OF_RATIOS, PART = "hazard ratio", "ratio of hazard ratios", "part of a curve"
_TOKEN = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|.""", re.S)


class CoefficientLabel(NamedTuple):
    """A coefficient's outcome and term in plain words, and what its exponential is."""

    outcome: str
    term: str
    kind: str
    is_plain: bool  # a hazard ratio that needs no qualification

    @property
    def words(self) -> str:
        """The whole label, as "outcome: term"."""
        return f"{self.outcome}: {self.term}"


class _Multiplicand(NamedTuple):
    """One factor of a column's product."""

    variable: str  # empty if it has several
    words: str
    is_basis: bool  # one of several columns that make a curve
    within: bool  # it picks a level, and is no contrast with the reference
    at_zero: str  # the condition under which it is 0, if that can be said


def of_coefficients(names: Names) -> list[CoefficientLabel]:
    """Return each coefficient's label, in the structure's order."""
    structure = names.structure
    coefficients, columns = structure.coefficients, structure.design.columns
    parts = [_parts(names, column) for column in columns]
    enters = np.zeros((len(columns), structure.states.size), dtype=bool)
    for coefficient in coefficients:
        enters[coefficient.column] |= np.array(coefficient.loading) != 0
    labels = []
    for coefficient in coefficients:
        own = columns[coefficient.column]
        related = [
            parts[position]
            for position in np.flatnonzero(enters @ np.abs(coefficient.loading))
            if columns[position].term != own.term and set(own.uses) <= set(columns[position].uses)
        ]
        labels.append(_label(names, coefficient, parts[coefficient.column], related))
    return labels


def unlabelled(spec: Specification, structure: Structure) -> Names:
    """Return the names that a model has when the user gives no labels."""
    return Names(spec, structure, covariates.known_to(spec, structure))


def nouns(spec: Specification, structure: Structure) -> dict[str, str]:
    """Return what a message may call each coefficient's exponential, by coefficient name."""
    labels = of_coefficients(unlabelled(spec, structure))
    kinds = [RATIO if label.is_plain else "exponentiated coefficient" for label in labels]
    return dict(zip(structure.coefficient_names, kinds, strict=True))


def reading_guide(names: Names) -> str:
    """Return a table's note on the rows whose `hr` is no plain hazard ratio, or ""."""
    pairs = list(zip(names.structure.coefficients, of_coefficients(names), strict=True))
    columns, sentences = names.structure.design.columns, []
    if contrasts := dict.fromkeys(own.outcome for own, _ in pairs if own.traits):
        sentences.append(
            f"For {listing(contrasts)}, hr is a ratio of hazard ratios between subtypes."
        )
    others = [own for own, label in pairs if not label.is_plain and not own.traits]
    if terms := dict.fromkeys(columns[own.column].term for own in others):
        sentences.append(
            f"For {listing(terms)}, hr cannot be read alone, as it belongs to a curve or an "
            "interaction."
        )
    if not sentences:
        return ""
    return Message.of(" ".join([*sentences, f"{advice.TABLE} has the hazard ratios."]))


def _label(
    names: Names,
    coefficient: Coefficient,
    own: list[_Multiplicand],
    related: list[list[_Multiplicand]],
) -> CoefficientLabel:
    """Return the label of a coefficient whose column is the product of `own`.

    `related` are the columns of other terms that hold all its variables.
    """
    column = names.structure.design.columns[coefficient.column]
    variables = {part.variable for part in own}
    contrasts = [part for part in own if not part.within] or own
    term = " by ".join(part.words for part in contrasts)
    conditions = [part.words for part in own if part not in contrasts]
    partners = [part for parts in related for part in parts if part.variable not in variables]
    conditions += dict.fromkeys(part.at_zero for part in partners)
    twice = any(all(part.variable in variables for part in parts) for parts in related)
    if twice or "" in conditions or any(part.is_basis for part in own):
        kind = PART
    else:
        kind = RATIO_OF_RATIOS if len(contrasts) > 1 or coefficient.traits else RATIO
        term += f", at {', '.join(conditions)}" if conditions else ""
    term += names.period(column.after, column.until)
    outcome, is_plain = _outcome(names, coefficient), kind == RATIO and not partners
    if label_key(coefficient.outcome) == label_key(names.spec.background_cause):
        source = names.spec.background_name
        outcome += f", against the {source}"
        kind = PART if kind == PART else f"ratio of departures from the {source}"
    return CoefficientLabel(outcome, term, kind, is_plain)


def _outcome(names: Names, coefficient: Coefficient) -> str:
    if not coefficient.traits:
        return names.outcome(coefficient.outcome)
    traits, words = names.structure.states.traits, []
    rest = coefficient.outcome
    for position, trait in enumerate(coefficient.traits, start=1):
        following = coefficient.traits[position : position + 1]
        own, _, rest = rest.partition(f":{following[0]}") if following else (rest, "", "")
        rest = "".join(following) + rest
        if own == trait:
            words.append(f"{names.column(trait)} per point of its score")
        else:
            words.append(names.versus({trait: own[len(trait) + 1 :]}, {trait: traits[trait][0]}))
    return " by ".join(words)


def expression(column: Column) -> str:
    """Return a column's expression, such as "weight / height**2", or "" if it is not one call."""
    term = column.term
    is_whole = len(_calls(term)) == 1 and column.source in (term, f"{term}[T.True]")
    return _bare(term) if is_whole else ""


def _bare(call: str) -> str:
    return re.sub(r"^(?:I|C|factor)\((.*)\)$", r"\1", call.replace("`", ""))


def _calls(term: str) -> list[str]:
    """Split a term into the factors of its product."""
    calls, depth = [""], 0
    for token in _TOKEN.findall(term):
        depth += (token in "([{") - (token in ")]}")
        if token == ":" and not depth:
            calls.append("")
        else:
            calls[-1] += token
    return calls


def _parts(names: Names, column: Column) -> list[_Multiplicand]:
    calls = _calls(column.term)
    pattern = ":".join(re.escape(call) + r"(?:\[(.*)\])?" for call in calls)
    if not (found := re.fullmatch(pattern, column.source, re.S)):
        return [_Multiplicand("", column.source, is_basis=True, within=False, at_zero="")]
    return [
        _part(names, call, index, column.uses)
        for call, index in zip(calls, found.groups(), strict=True)
    ]


def _part(names: Names, call: str, index: str | None, uses: list[str]) -> _Multiplicand:
    """Describe one factor of a column's product.

    `call` is such as `C(stage)`, and `index` what follows it in brackets, such as `T.II`.
    """
    inside = [name for name in uses if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", call)]
    variable, call = inside[0] if len(inside) == 1 else "", call.replace("`", "")
    levels = names.covariates[variable].levels if variable else []
    bare = _bare(call)
    if index is None:
        if call != variable:
            return _Multiplicand(variable, bare, False, False, at_zero="")
        words = names.column(variable)
        if levels == ["0", "1"]:
            words = names.versus({variable: "1"}, {variable: "0"})
        return _Multiplicand(variable, words, False, False, names.setting(variable, "0"))
    level = index.removeprefix("T.")
    if variable and names.covariates[variable].is_factor and level in levels:
        reference = names.setting(variable, levels[0])
        if level == index:
            return _Multiplicand(variable, names.setting(variable, level), False, True, reference)
        words = names.versus({variable: level}, {variable: levels[0]})
        return _Multiplicand(variable, words, False, False, reference)
    if level != index or level in ("True", "False"):  # a factor that the formula makes
        words = bare if level == "True" else f"{bare} is {level}"
        return _Multiplicand(variable, words, False, level == index, at_zero="")
    words = f"{names.column(variable) or call}, basis {index}"
    return _Multiplicand(variable, words, is_basis=True, within=False, at_zero="")

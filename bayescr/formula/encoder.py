"""A formula fitted to a table: its columns, and the levels and knots that reproduce them."""

from __future__ import annotations

import ast
import copy
import re
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr.errors import BayescrError, DataError, DataWarning, SpecError, listing, unknown_name
from bayescr.formula import dialect, syntax
from bayescr.formula.syntax import Parsed
from bayescr.support.arrays import Array
from bayescr.values import codes, columns
from bayescr.warning import warn

_MOST_ROWS = 2_000_000  # beyond which counts are scaled down to place knots
_OF_ONE_VARIABLE = re.compile(r"(?:(?:C|factor|relevel)\(\s*)+(_v\d+_)\s*[,)]")
_PLAIN_SUM = re.compile(r"\s*_v\d+_(\s*\+\s*_v\d+_)*\s*")


@dataclass(frozen=True)
class Encoder:
    """A fitted formula, as plain data so that a saved fit predicts as the original did."""

    formula: str
    variables: list[str]
    levels: dict[str, list[str]]  # of the variables that are labels
    state: dict[str, Any]  # knots, centres and C()'s levels
    names: list[str]  # of the columns, without the intercept
    terms: list[str]  # the formula term behind each column
    uses: list[list[str]]  # the variables behind each column
    intercept: bool

    @classmethod
    def fit(cls, formula: str, table: pd.DataFrame, repeats: Array) -> tuple[Encoder, Array]:
        """Return the encoder and the table's design matrix (rows, columns), without an intercept.

        Knots, centres and scales are as if each row were written out `repeats` times.
        """
        parsed = syntax.parse(formula, map(str, table.columns))
        values = {
            name: columns.variable(columns.find(table, name), may_mix=name in parsed.factors)
            for name in parsed.variables
        }
        levels = {
            name: list(value.categories)
            for name, value in values.items()
            if isinstance(value, pd.Categorical)
        }
        _check_values(parsed, values, repeats, table)
        _check_arithmetic(formula, parsed)
        _check_comparisons(parsed, levels)
        _check_width(parsed, values)
        if not levels and _PLAIN_SUM.fullmatch(parsed.aliased):  # which needs no evaluation
            names = list(values)
            uses = [[name] for name in names]
            plain = cls(formula, names, {}, {}, names=names, terms=names, uses=uses, intercept=True)
            return plain, np.array(list(values.values())).T

        matrix, state = _evaluate_with_repeats(formula, parsed, values, repeats, table.index)
        spec = matrix.model_spec
        term_of = {i: str(term) for term, places in spec.term_indices.items() for i in places}
        kept = [column for column in range(matrix.shape[1]) if term_of[column] != "1"]
        encoder = cls(
            formula=formula,
            variables=list(parsed.variables),
            levels=levels,
            state=_plain(state),
            names=[parsed.restore(spec.column_names[column]) for column in kept],
            terms=[parsed.restore(term_of[column]) for column in kept],
            uses=[parsed.variables_in(term_of[column]) for column in kept],
            intercept="1" in term_of.values(),
        )
        return encoder, encoder._finite_columns(matrix, kept, table.index)

    def matrix(self, table: pd.DataFrame) -> Array:
        """Return the design matrix (rows, columns) of a table. Refuse gaps and unseen levels."""
        parsed = syntax.parse(self.formula, self.variables)
        values: dict[str, Any] = {}
        for name in parsed.variables:
            column = columns.find(table, name)
            if name in self.levels:
                levels = self.levels[name]
                values[name] = pd.Categorical.from_codes(columns.codes_in(column, levels), levels)
            else:
                values[name] = columns.numbers(column)
            if np.any(empty := pd.isna(values[name])):
                raise DataError(
                    f"Column {name!r} is empty in {columns.rows(table.index, empty)}. Fill those "
                    "cells."
                )
        state = _live(copy.deepcopy(self.state))
        matrix = _evaluate(self.formula, parsed, values, state, table.index)
        names = map(parsed.restore, matrix.model_spec.column_names)
        # A fit from 0.6.0 or before has no column for a level that starts with two underscores.
        kept = [i for i, name in enumerate(names) if "[T.__" not in name or name in self.names]
        return self._finite_columns(matrix, kept[self.intercept :], table.index)

    def unrepeatable_terms(self, table: pd.DataFrame, matrix: Array) -> list[str]:
        """Return the terms that give other values for a few rows alone than they did in the fit."""
        if set(self.terms) <= set(self.variables):  # there is nothing to evaluate
            return []
        differs, round_off = np.zeros(len(self.names), dtype=bool), 1e-8 * np.ptp(matrix, axis=0)
        for rows in ([0], [len(table) // 3, len(table) // 2, -1]):
            try:
                alone = self.matrix(table.iloc[rows])
            except BayescrError:
                return list(dict.fromkeys(self.terms))
            differs |= (np.abs(alone - matrix[rows]) > round_off).any(axis=0)
        return list(dict.fromkeys(compress(self.terms, differs)))

    def references(self) -> dict[str, str]:
        """Return the reference level of each factor that is a term of its own."""
        parsed = syntax.parse(self.formula, self.variables)
        stated = {
            parsed.restore(call): state["levels"]
            for call, state in self.state.items()
            if "levels" in state
        }
        by_term = self.levels | stated
        return {term: levels[0] for term, levels in by_term.items() if term in self.terms}

    def factors(self) -> dict[str, list[str]]:
        """Return each factor's levels, in the formula's order if it states one."""
        parsed = syntax.parse(self.formula, self.variables)
        found = dict(self.levels)
        for call, state in self.state.items():
            if "levels" in state and (alias := _OF_ONE_VARIABLE.match(call)):
                found[parsed.variables_in(alias[1])[0]] = state["levels"]
        return found

    def _finite_columns(self, evaluated: Any, kept: list[int], index: pd.Index) -> Array:
        matrix = np.asfortranarray(np.asarray(evaluated, dtype=float)[:, kept])
        for name, values in zip(self.names, matrix.T, strict=True):
            if not -1e100 <= values.min() <= values.max() <= 1e100:
                broken = ~(np.abs(values) <= 1e100)
                raise DataError(
                    f"The term {name!r} is undefined or infinite in "
                    f"{columns.rows(index, broken)}. Check for the log of zero or of a negative "
                    "number, and shift the column if need be."
                )
        return matrix


def _check_values(
    parsed: Parsed, values: dict[str, Any], repeats: Array, table: pd.DataFrame
) -> None:
    for name, value in values.items():
        if np.all(value == value[0]):
            raise DataError(
                f"Column {name!r} is constant: every row has {value[0]}. Take it out of the "
                "formula."
            )
        if not isinstance(value, pd.Categorical) and name not in parsed.factors:
            remedy = f", or write C({name}) if it is a factor"
            codes.check_spike(name, np.asarray(value), repeats, table.index, remedy)
            codes.check_digits(columns.find(table, name), np.asarray(value))


def _check_arithmetic(formula: str, parsed: Parsed) -> None:
    for piece, meant in dialect.idle_arithmetic(parsed.aliased):
        warn(
            DataWarning,
            "not_arithmetic",
            f"In the formula {formula!r}, {parsed.restore(piece)!r} is not arithmetic, and "
            f"adds no term of its own. Write {parsed.restore(meant)}.",
        )


def _check_comparisons(parsed: Parsed, levels: dict[str, list[str]]) -> None:
    """Refuse to compare labels with numbers, and warn of a level that does not exist."""
    for alias, operator, value in dialect.comparisons(parsed.aliased):
        name = parsed.restore(alias)
        if name not in levels:
            if isinstance(value, str):
                raise SpecError(
                    f"Column {name!r} holds numbers, but the formula compares it with {value!r}. "
                    "Leave out the quotes."
                )
        elif not isinstance(value, str) or not isinstance(operator, ast.Eq | ast.NotEq):
            raise SpecError(
                f"Column {name!r} is a factor, with the levels {listing(levels[name])}. Compare "
                f"it with labels in quotes, as in {name} == {levels[name][-1]!r} or {name} %in% "
                f"c({listing(levels[name][-2:])})."
            )
        elif value not in levels[name]:
            warn(
                DataWarning,
                "level_absent",
                "In the formula: " + unknown_name(f"level of {name} called", value, levels[name]),
                column=name,
            )


def _check_width(parsed: Parsed, values: dict[str, Any]) -> None:
    from formulaic import Formula

    sizes = {}
    for name, value in values.items():
        is_factor = isinstance(value, pd.Categorical) or name in parsed.factors
        sizes[name] = len(pd.unique(value)) - 1 if is_factor else 1
    width = sum(
        np.prod([float(sizes[name]) for name in parsed.variables_in(str(term))])
        for term in Formula(parsed.aliased)
    )
    if width > limits.DESIGN_COLUMNS:
        raise SpecError(
            f"The formula would make about {width:.0f} columns, more than the limit of "
            f"{limits.DESIGN_COLUMNS}. Merge levels, drop interactions, or use strata."
        )
    cells = width * max(map(len, values.values()), default=0)
    limits.check(cells, limits.DESIGN_CELLS, "cells in the design", "Merge levels, or use strata.")


def _evaluate_with_repeats(
    formula: str, parsed: Parsed, values: dict[str, Any], repeats: Array, index: pd.Index
) -> tuple[Any, dict[str, Any]]:
    """Return the matrix, and what its calls learnt."""
    state: dict[str, Any] = {}
    matrix = _evaluate(formula, parsed, values, state, index)
    if repeats.max() <= 1 or all("levels" in learnt for learnt in state.values()):
        return matrix, state
    copies = np.ceil(repeats * min(1, _MOST_ROWS / repeats.sum())).astype(int)
    rows = np.repeat(np.arange(len(index)), copies)
    written_out = {name: value[rows] for name, value in values.items()}
    state = {}
    _evaluate(formula, parsed, written_out, state, index[rows])
    return _evaluate(formula, parsed, values, state, index), state


def _evaluate(
    formula: str, parsed: Parsed, values: dict[str, Any], state: dict[str, Any], index: pd.Index
) -> Any:
    """Evaluate a formula. A call that `state` lacks learns from these values, and is added."""
    from formulaic import ModelSpec

    from bayescr.formula import transforms

    by_alias = {
        parsed.alias(name): value.rename_categories(syntax.guarded)
        if isinstance(value, pd.Categorical)
        else value
        for name, value in values.items()
    }
    frame = pd.DataFrame(by_alias, index=range(len(index)))
    numbered = syntax.numbered(parsed.aliased)
    learnt = [state.setdefault(call, {}) for call in numbered.calls]
    spec = ModelSpec(formula=numbered.formula, na_action="ignore", output="numpy")
    try:
        with np.errstate(all="ignore"):  # the log of zero is reported with its rows
            return spec.get_model_matrix(frame, context=transforms.context(parsed, index, learnt))
    except Exception as error:
        reason = error.__cause__ or error
        if isinstance(reason, BayescrError):
            raise reason from None
        hint = ""
        if "bound" in str(reason):
            hint = " A bs() spline is undefined outside the cohort's range; cr() extends linearly."
        raise SpecError(
            f"Cannot evaluate the formula {formula!r}: {parsed.restore(str(reason))}{hint}"
        ) from error


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _live(state: dict[str, Any]) -> dict[str, Any]:
    """Undo `_plain`: poly() numbers its keys, and cr() keeps an array."""
    for entry in state.values():
        for key in {"alpha", "norms2"} & set(entry):
            entry[key] = {int(degree): value for degree, value in entry[key].items()}
        if isinstance(entry.get("constraints"), list):
            entry["constraints"] = np.array(entry["constraints"])
    return state

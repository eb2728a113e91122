"""What is known about one covariate's error, as a table by recorded and true level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bayescr.errors import DataError, DataWarning, SpecError, listing
from bayescr.mechanisms.misclassified.declaration import Misclassified, StatedTable
from bayescr.spec.fields import label_key
from bayescr.spec.priors import Beta, Probability, Validation, as_beta, plug_in
from bayescr.support.arrays import Array
from bayescr.values import columns
from bayescr.warning import warn

_POSITIVE = {"yes", "y", "positive", "pos", "+", "exposed", "present"}


class Accuracy(NamedTuple):
    """A sensitivity or a specificity."""

    name: str
    right: float | Beta  # the prior of Pr(recorded rightly)
    stated: Probability  # a `Validation` counts the errors instead


class ErrorTable(NamedTuple):
    """One covariate's error, with recorded levels as rows and true levels as columns.

    What `values` holds depends on the `way` in which the error was stated:

        "accuracy"      Pr(recorded | true), at the priors' means
        "predictive"    Pr(true | recorded), the paper's A
        "counts"        an external study's counts
        "truth"         the validated subjects' counts
    """

    way: str
    values: Array  # (levels, levels)
    accuracy: Sequence[Accuracy] = ()  # by true level

    @property
    def by_recorded(self) -> bool:
        """True if its rows, and not its columns, are the distributions that were stated."""
        return self.way in ("predictive", "counts")


def stated_table(mechanism: Misclassified, levels: list[str]) -> ErrorTable:
    """Return the table of stated accuracies, predictive values or external counts."""
    if mechanism.sensitivity is None or mechanism.specificity is None:
        way = "predictive" if mechanism.counts is None else "counts"
        values = _aligned(getattr(mechanism, way), mechanism.column, levels)
        return _checked(ErrorTable(way, values), mechanism.column)
    accuracy = [
        _accuracy(f"{mechanism.column}: specificity", mechanism.specificity),
        _accuracy(f"{mechanism.column}: sensitivity", mechanism.sensitivity),
    ]
    if _positive_level(mechanism, levels) == 0:
        accuracy.reverse()
    values = two_by_two([plug_in(level.right)[0] for level in accuracy])
    return _checked(ErrorTable("accuracy", values, accuracy), mechanism.column)


def validated_table(
    mechanism: Misclassified, levels: list[str], recorded: Array, truth: Array, weights: Array
) -> ErrorTable:
    """Count the validated by recorded and true level.

    The arrays are (subjects,), and `truth` is -1 where it was not validated.
    """
    size, known = len(levels), truth >= 0
    cell = recorded[known] * size + truth[known]
    counts = np.bincount(cell, weights[known], size**2).reshape(size, size)
    unseen = counts.sum(axis=0) == 0
    if unseen.any():
        raise DataError(
            f"No validated subject in {mechanism.truth!r} truly has "
            f"{listing(np.array(levels)[unseen])}. Merge that level with another."
        )
    return _checked(ErrorTable("truth", counts), mechanism.column)


def two_by_two(right: Sequence[float] | Array) -> Array:
    """Return Pr(recorded | true), from each true level's chance of being recorded rightly."""
    return np.array([[right[0], 1 - right[1]], [1 - right[0], right[1]]])


def _checked(table: ErrorTable, column: str) -> ErrorTable:
    chances = table.values / table.values.sum(axis=1 if table.by_recorded else 0, keepdims=True)
    worse_than_chance = table.way == "accuracy" and np.linalg.det(chances) < 0
    if np.linalg.cond(chances) > 1e6 or worse_than_chance:
        raise SpecError(
            f"The error matrix of {column!r} is singular, or worse than chance: the record would "
            "say nothing about the truth. Sensitivity and specificity must sum to more than 1, "
            "and no two rows of a table may be alike. Validation counts the errors, not the "
            "records that were right."
        )
    return table._replace(values=chances) if table.way == "predictive" else table


def _accuracy(name: str, stated: Probability) -> Accuracy:
    if isinstance(stated, float):
        return Accuracy(name, stated, stated)
    beta = as_beta(stated)
    return Accuracy(name, Beta(beta.b, beta.a) if isinstance(stated, Validation) else beta, stated)


def _positive_level(mechanism: Misclassified, levels: list[str]) -> int:
    name = mechanism.column
    if len(levels) != 2:
        raise SpecError(
            f"Sensitivity and specificity need two levels, but {name!r} has {listing(levels)}. "
            "State the error as predictive, counts or truth."
        )
    if mechanism.positive is not None:
        return columns.position(f"level of {name}", mechanism.positive, levels)
    keys = [label_key(level) for level in levels]
    has_text = any(columns.sort_key(key)[0] for key in keys)
    if not has_text:
        return int(float(keys[1]) > float(keys[0]))
    if sum(key in _POSITIVE for key in keys) != 1:
        raise SpecError(
            f"Say which level of {name!r} the sensitivity refers to: positive={levels[0]!r} or "
            f"{levels[1]!r}."
        )
    return int(keys[1] in _POSITIVE)


def _aligned(table: StatedTable, name: str, levels: list[str]) -> Array:
    """Return the stated table with its rows and columns in the order of `levels`."""
    if len(table) != len(levels):
        raise SpecError(
            f"The error table of {name!r} must have a row and a column for each of "
            f"{listing(levels)}."
        )
    if not isinstance(table, Mapping):
        ordered = sorted(levels, key=columns.sort_key)
        if ordered != levels:
            warn(
                DataWarning,
                "error_table_order",
                f"The rows and columns of the error table of {name!r} are taken in sorted order, "
                f"{listing(ordered)}, which is not the column's own order. To be sure, give the "
                "table with its labels, as a dict.",
                levels=list(ordered),
            )
        place = [ordered.index(level) for level in levels]
        return np.array(table)[np.ix_(place, place)]
    aligned = np.full((len(levels), len(levels)), np.nan)
    position = partial(columns.position, f"level of {name}", names=levels)
    for recorded, row in table.items():
        for true, value in row.items():
            aligned[position(recorded), position(true)] = value
    if np.isnan(aligned).any():
        raise SpecError(
            f"The error table of {name!r} names a level twice. Its levels are {listing(levels)}."
        )
    return aligned

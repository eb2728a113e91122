"""What each subject's covariates could truly be: c in "The likelihood" of docs/methods.md.

A *candidate* is a subject with one such set of values, and a *candidate row* is one row of follow-
up of a candidate. A subject whose covariates are certain has one candidate.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.support.arrays import Array, runs

IMPOSSIBLE = -1e30  # the log of a probability of zero


class TrueClasses(NamedTuple):
    """The combinations of true levels that the misclassified covariates could have."""

    names: list[str]
    x: Array  # (rows, classes, P) the design in each
    possible: Array  # (subjects, classes)
    likely: Array  # (subjects,) the validated class, or else the recorded one
    values: dict[str, Any]  # by header, (classes,) as the table's column would hold them


class Banded(NamedTuple):
    """The recorded values of a measurement that is modelled in bands. Each is by band."""

    names: list[str]
    highest: Array
    mean: Array
    variance: Array


@dataclass(frozen=True)
class LatentCovariates:
    """The V candidates of all subjects, and their candidate rows."""

    subject: Array  # (V,) each candidate's, in increasing order
    true_class: Array  # (V,) of the misclassified covariates, and 0 if there are none
    log_weight: Array  # (V,) of a quadrature's node, or `IMPOSSIBLE`, and otherwise 0
    likely: Array  # (subjects,) a candidate that is not far less likely than any other
    row: Array  # (candidate rows,) the row of follow-up, in increasing order
    candidate: Array  # (candidate rows,)
    x: Array  # (candidate rows, P)
    values: Mapping[str, Any] = field(default_factory=dict)  # by header, (V,) of those in doubt
    keys: Sequence[Array] = ()  # by row. Rows that agree in all have the same candidate rows.
    bands: Mapping[str, Banded] = field(default_factory=dict)  # by header

    @classmethod
    def certain(cls, follow_up: FollowUp, x: Array) -> LatentCovariates:
        """Return one candidate for each subject, with the design `x` (rows, P)."""
        subjects = np.arange(follow_up.subject.max() + 1)
        zeros, rows = np.zeros(subjects.size), np.arange(len(x))
        return cls(subjects, 0 * subjects, zeros, subjects, rows, follow_up.subject, x)

    @classmethod
    def of_classes(cls, follow_up: FollowUp, classes: TrueClasses) -> LatentCovariates:
        """Return a candidate for every subject in every true class. Classes run fastest."""
        (rows, each, width), possible = classes.x.shape, classes.possible
        subject, true_class = np.indices(possible.shape).reshape(2, -1)
        return cls(
            subject=subject,
            true_class=true_class,
            log_weight=np.where(possible, 0.0, IMPOSSIBLE).ravel(),
            likely=np.arange(len(possible)) * each + classes.likely,
            row=np.repeat(np.arange(rows), each),
            candidate=(follow_up.subject[:, None] * each + np.arange(each)).ravel(),
            x=classes.x.reshape(rows * each, width),
            values={header: own.take(true_class) for header, own in classes.values.items()},
            keys=[possible[follow_up.subject], classes.x],
        )

    @cached_property
    def counts(self) -> Array:
        """The number of each subject's candidates, (subjects,)."""
        return np.bincount(self.subject)

    @cached_property
    def first(self) -> Array:
        """The position of each subject's first candidate, (subjects,)."""
        return self.counts.cumsum() - self.counts

    def of_subjects(self, subjects: Array) -> tuple[Array, Array]:
        """Return two arrays by candidate of `subjects`: its place among them, and itself."""
        return runs(self.first[subjects], self.counts[subjects])

    def candidate_rows_of(self, rows: Array) -> tuple[Array, Array]:
        """Return two arrays by candidate row of `rows`: its place among them, and itself."""
        return runs(self._row_starts[rows], self._row_starts[rows + 1] - self._row_starts[rows])

    @cached_property
    def _row_starts(self) -> Array:
        return np.r_[0, np.bincount(self.row).cumsum()]


def with_values(table: pd.DataFrame, values: Mapping[str, Any], chosen: Array) -> pd.DataFrame:
    """Return `table` with the columns in `values` replaced, row i taking element `chosen[i]`."""
    changed = table.copy(deep=False)
    for header, column in values.items():
        changed[header] = column.take(chosen)
    return changed

"""What each subject's covariates could truly be: c in the likelihood.

A *version* is a subject with one such set of values, and a *line* is one row of a version. A
subject whose covariates are certain has one version.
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
    """The values that a subject's doubted covariates could truly have: c in the likelihood."""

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
    subject: Array  # (V,) in increasing order
    true_class: Array  # (V,) of the misclassified covariates, and 0 if there are none
    log_weight: Array  # (V,) of a quadrature's node, or `IMPOSSIBLE`, and otherwise 0
    likely: Array  # (subjects,) a version that is not far less likely than any other
    row: Array  # (lines,) of follow-up, in increasing order
    candidate: Array  # (lines,)
    x: Array  # (lines, P)
    values: Mapping[str, Any] = field(default_factory=dict)  # by header, (V,) of those in doubt
    keys: Sequence[Array] = ()  # by row. Rows that agree in all of them have the same lines.
    bands: Mapping[str, Banded] = field(default_factory=dict)  # by header

    @classmethod
    def certain(cls, follow_up: FollowUp, x: Array) -> LatentCovariates:
        subjects = np.arange(follow_up.subject.max() + 1)
        zeros, rows = np.zeros(subjects.size), np.arange(len(x))
        return cls(subjects, 0 * subjects, zeros, subjects, rows, follow_up.subject, x)

    @classmethod
    def of_classes(cls, follow_up: FollowUp, classes: TrueClasses) -> LatentCovariates:
        """Every subject in every class, and the classes run fastest."""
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
        """(subjects,) of versions."""
        return np.bincount(self.subject)

    @cached_property
    def first(self) -> Array:
        """(subjects,) version."""
        return self.counts.cumsum() - self.counts

    def of_subjects(self, subjects: Array) -> tuple[Array, Array]:
        """Each of their versions' place among `subjects`, and the versions."""
        return runs(self.first[subjects], self.counts[subjects])

    def candidate_rows_of(self, rows: Array) -> tuple[Array, Array]:
        """Each of their lines' place among `rows`, and the lines."""
        return runs(self._first_lines[rows], self._first_lines[rows + 1] - self._first_lines[rows])

    @cached_property
    def _first_lines(self) -> Array:
        return np.r_[0, np.bincount(self.row).cumsum()]


def with_values(table: pd.DataFrame, values: Mapping[str, Any], chosen: Array) -> pd.DataFrame:
    """`table` with these columns replaced. `chosen` has a position in them for each of its rows."""
    changed = table.copy(deep=False)
    for header, column in values.items():
        changed[header] = column.take(chosen)
    return changed

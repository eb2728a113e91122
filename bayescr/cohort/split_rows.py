"""Start-stop rows that were given with no `id`, so that each would count as a person."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr.arrays import distinct_rows
from bayescr.cohort.building import build_cohort
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.follow_up import FollowUp
from bayescr.errors import BayescrError, DataWarning, recording, warn
from bayescr.spec.specification import Specification

_FEWEST_JOINS = 10


def cohort_of_subjects(spec: Specification, data: pd.DataFrame) -> Cohort:
    """Build a cohort. A cluster whose rows are one person's follow-up is that person, as in R."""
    if spec.outcome.entry is None or spec.outcome.id is not None:
        return build_cohort(spec, data)
    if len(spec.cluster) == 1:
        by_person = replace(spec, outcome=replace(spec.outcome, id=spec.cluster[0]))
        if _has_split_subjects(by_person, data):
            return build_cohort(by_person, data)
    cohort = build_cohort(spec, data)
    with recording() as warnings:
        _check_unjoined(cohort)
    return replace(cohort, warnings=(*cohort.warnings, *warnings))


def _has_split_subjects(spec: Specification, data: pd.DataFrame) -> bool:
    try:
        with recording(mute=True):
            return _joins(_given_rows(build_cohort(spec, data))) > 0
    except BayescrError:  # such as rows that overlap, as those of a centre do
        return False


def _check_unjoined(cohort: Cohort) -> None:
    """Warn if the late rows are as splitting leaves them, and as chance would not."""
    rows = _given_rows(cohort)
    late = rows.entry > rows.entry.min()
    if rows.cluster is not None:  # whose earliest rows may be true late entries
        late = rows.entry > pd.Series(rows.entry).groupby(rows.cluster).transform("min").to_numpy()
    if (joins := _joins(rows)) >= max(late.sum(), _FEWEST_JOINS):
        warn(
            DataWarning,
            f"{joins:,} rows start just where another ends, but each counts as a subject. If they "
            "are start-stop rows, counts and average risks are wrong: name the subject in Outcome "
            "with id='column'.",
        )


def _given_rows(cohort: Cohort) -> FollowUp:
    """Undo the splitting at a time-varying effect's knots."""
    rows = cohort.follow_up
    first = np.flatnonzero(np.diff(rows.row, prepend=-1))
    last = np.r_[first[1:], rows.row.size] - 1
    return replace(rows.take(last), entry=rows.entry[first])


def _joins(rows: FollowUp) -> int:
    """Count the rows that can each continue a censored row of their cluster."""
    cluster = np.zeros(rows.time.size) if rows.cluster is None else rows.cluster
    places, place = distinct_rows([np.tile(cluster, 2), np.r_[rows.entry, rows.time]])
    entering, leaving = np.split(place, 2)
    entries = np.bincount(entering, minlength=places.size)
    return int(np.minimum(entries, np.bincount(leaving, ~rows.event, places.size)).sum())

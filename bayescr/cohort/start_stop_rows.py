"""Start-stop rows that were given with no `id`, so that each would count as a person."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.cohort.building import build_cohort
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.selection import select
from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.errors import BayescrError, DataWarning
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array, distinct_rows
from bayescr.warning import recording, warn

_FEWEST_JOINS = 10  # for a warning, beyond twice the number that join by chance
_LEAST_SHARE = 0.25  # for a warning: the joins as a share of the rows that start late


def cohort_of_subjects(spec: Specification, data: pd.DataFrame) -> Cohort:
    """Build a cohort. A cluster whose rows are one person's follow-up is that person, as in R."""
    if spec.outcome.entry is None or spec.outcome.id is not None:
        return build_cohort(spec, data)
    if len(spec.cluster) == 1:
        by_person = replace(spec, outcome=replace(spec.outcome, id=spec.cluster[0]))
        if _can_be_tied(spec, by_person, data):
            return build_cohort(by_person, data)
    cohort = build_cohort(spec, data)
    with recording() as warnings:
        _check_unjoined(cohort)
    return replace(cohort, warnings=(*cohort.warnings, *warnings))


def _can_be_tied(spec: Specification, by_person: Specification, data: pd.DataFrame) -> bool:
    """Tell whether some rows join, and whether tying them loses no row and breaks no rule."""
    try:
        with recording(mute=True):
            cohort = build_cohort(by_person, data)
            rows, kept = _given_rows(cohort), select(spec, data, as_saved=False)[1]
    except BayescrError:  # such as rows that overlap, as those of a centre do
        return False
    return bool(_neighbours(rows, _by_cluster(rows))) and np.array_equal(cohort.kept, kept)


def _check_unjoined(cohort: Cohort) -> None:
    """Warn if rows join as splitting leaves them, and far more often than by chance."""
    rows = _given_rows(cohort)
    order = np.arange(rows.time.size)
    chance = _neighbours(rows, np.random.default_rng(0).permutation(order))
    joins = max(_neighbours(rows, order), _neighbours(rows, _by_cluster(rows)), _alike(cohort))
    if joins >= max(2 * chance + _FEWEST_JOINS, _LEAST_SHARE * np.sum(rows.entry > 0)):
        warn(
            DataWarning,
            "unjoined_rows",
            f"{joins:,} rows start just where another ends, but each counts as a subject. If they "
            "are start-stop rows, counts and average risks are wrong: name the "
            f"subject{advice.IN_OUTCOME} with {advice.option('id', 'column')}. Where that cannot "
            "be, as with repeated events, give newdata.",
            count=joins,
        )


def _given_rows(cohort: Cohort) -> FollowUp:
    """Undo the splitting at a time-varying effect's knots."""
    rows = cohort.follow_up
    first = np.flatnonzero(np.diff(rows.row, prepend=-1))
    last = np.r_[first[1:], rows.row.size] - 1
    return replace(rows.take(last), entry=rows.entry[first])


def _clusters(rows: FollowUp) -> Array:
    return np.zeros(rows.time.size) if rows.cluster is None else rows.cluster


def _by_cluster(rows: FollowUp) -> Array:
    return np.lexsort((rows.entry, _clusters(rows)))


def _neighbours(rows: FollowUp, order: Array) -> int:
    """Count the rows that start where the one before them in `order` ends, in the same cluster."""
    earlier, later, cluster = order[:-1], order[1:], _clusters(rows)
    joins = (rows.entry[later] == rows.time[earlier]) & (cluster[later] == cluster[earlier])
    return int(joins.sum())


def _alike(cohort: Cohort) -> int:
    """Count the late rows, if each can continue a censored row with its cluster and covariates."""
    rows = cohort.follow_up
    if cohort.structure.design.knots:  # at which its own rows are split
        return 0
    keys = [np.tile(_clusters(rows), 2), np.tile(cohort.x, (2, 1)), np.r_[rows.entry, rows.time]]
    places, place = distinct_rows(keys)
    entering, leaving = np.split(place, 2)
    entries = np.bincount(entering, rows.entry > rows.entry.min(), places.size)
    is_matched = np.all(entries <= np.bincount(leaving, ~rows.event, places.size))
    return int(entries.sum()) if is_matched else 0

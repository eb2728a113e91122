"""The stated clusters, and whether there are enough of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.cohort.survival.strata import read_strata
from bayescr.errors import AssumptionWarning, DataError, listing
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array, distinct_rows
from bayescr.values import columns
from bayescr.warning import warn

FEW_CLUSTERS = 25  # with fewer, robust intervals are too narrow
_FEW_IN_LEVEL = 10  # the same for the clusters at one level of a binary column


def with_clusters(spec: Specification, table: pd.DataFrame, follow_up: FollowUp) -> FollowUp:
    """Return the follow-up with its stated clusters, and warn if they are few."""
    if not spec.cluster:
        return follow_up
    cluster = read_strata(spec.cluster, table)[0]
    names = listing(spec.cluster)
    if np.any(moved := cluster != cluster[follow_up.first_rows][follow_up.subject]):
        raise DataError(
            f"The cluster {names} changes within a subject in {columns.rows(table.index, moved)}. "
            "Give each subject one cluster, such as their first."
        )
    if not cluster.any():
        raise DataError(
            f"Everybody is in one cluster of {names}, so no error can be estimated. Leave it out."
        )
    follow_up = replace(follow_up, cluster=cluster)
    if follow_up.cases.size:
        _check_number(follow_up, cluster, names)
    return follow_up


def _check_number(follow_up: FollowUp, cluster: Array, names: str) -> None:
    """Warn if the events lie in few clusters, counted as clusters of equal size."""
    cases = follow_up.cases
    events = np.bincount(cluster[cases], follow_up.weight[cases])  # (clusters,)
    effective = events.sum() ** 2 / (events**2).sum()
    with_events = np.count_nonzero(events)
    if effective < FEW_CLUSTERS and with_events < follow_up.repeats[cases].sum():
        warn(
            AssumptionWarning,
            "few_clusters",
            f"There are too few clusters for reliable errors: the events lie in {with_events} "
            f"clusters of {names}, which are worth {effective:.0f} of equal size. Under "
            f"{FEW_CLUSTERS}, intervals are too narrow. If their labels start again in each "
            f"stratum of a survey, give both columns {advice.argument('cluster', 'as')}. If they "
            "are a few centres, make them strata or a covariate instead.",
            clusters=with_events,
        )


def check_levels(follow_up: FollowUp, x: Array, names: list[str]) -> None:
    """Warn if a level of a binary column of `x` (rows, P) lies in few clusters.

    A contrast between two levels rests on the clusters of the rarer. Within one cluster its scores
    cancel.
    """
    if follow_up.cluster is None or follow_up.cluster.max() + 1 < FEW_CLUSTERS:
        return
    for name, values in zip(names, x.T, strict=True):
        levels = [values == values.min(), values == values.max()]
        is_binary = np.any(levels, axis=0).all()
        if not is_binary:
            continue
        for level in levels:
            clusters = np.unique(follow_up.cluster[level]).size
            if clusters < min(_FEW_IN_LEVEL, follow_up.repeats[level].sum()):
                warn(
                    AssumptionWarning,
                    "few_clusters_in_level",
                    f"There are too few clusters for a reliable error of {name!r}: one of its "
                    f"levels lies in only {clusters}. Its interval is too narrow, and for one "
                    "cluster far too narrow. Merge that level.",
                    term=name,
                    clusters=clusters,
                )


def count_within(follow_up: FollowUp, group: Array) -> Array:
    """Count the stated clusters that have rows in each group. `group` is (rows,)."""
    assert follow_up.cluster is not None
    first_of_pair = distinct_rows([group, follow_up.cluster])[0]
    return np.bincount(group[first_of_pair])


def check_curve(name: str, clusters: int, everywhere: int) -> None:
    """Warn if a group's curve rests on few clusters, though the cohort has enough."""
    if clusters < FEW_CLUSTERS <= everywhere:
        warn(
            AssumptionWarning,
            "few_clusters_in_curve",
            f"There are too few clusters for a reliable interval in {name}, which has {clusters}. "
            "It is too narrow. For the curve of those very clusters, "
            f"{advice.python_or_cli('leave cluster out of the model', 'leave out --cluster')}.",
            group=name,
            clusters=clusters,
        )

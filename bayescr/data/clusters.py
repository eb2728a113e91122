"""Which subjects are not independent: the stated clusters, and strata as small as matched sets."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr.data import columns
from bayescr.data.columns import Array, distinct_rows
from bayescr.data.follow_up import FollowUp, read_strata
from bayescr.errors import AssumptionWarning, DataError, SpecError, listing, warn
from bayescr.spec.specification import Specification

FEW_CLUSTERS, _FEW_IN_LEVEL = 25, 10
_SMALL, _MATERIAL = 30, 0.1  # subjects in a small stratum; the share of the events at which such strata matter
_MATCHED = 10  # the strata are matched sets if the harmonic mean of the cases' strata's sizes is no more


class SmallStrata(NamedTuple):
    """Within a stratum of m subjects their scores are not independent, and a sandwich over them is 1/m too small."""

    number: int
    largest: int
    matched: bool  # so small that no method can estimate a baseline in each
    one_case_each: bool  # as when controls are drawn for each case
    cluster: Array | None  # (rows,) joined with the stated clusters, or NaN for none; None if the two cross

    @property
    def words(self) -> str:
        return f"{self.number:,} strata have no more than {self.largest} subjects each"


def with_clusters(spec: Specification, table: pd.DataFrame, follow_up: FollowUp) -> FollowUp:
    if not spec.cluster:
        return follow_up
    cluster, names = read_strata(spec.cluster, table)[0], listing(spec.cluster)
    if np.any(moved := cluster != cluster[follow_up.first_rows][follow_up.subject]):
        raise DataError(
            f"The cluster {names} changes within a subject in {columns.rows(table.index, moved)}. Give each subject "
            "one cluster, such as their first."
        )
    nested = "If their labels start again in each stratum of a survey, give both columns as cluster."
    if not cluster.any():
        raise DataError(f"Everybody is in one cluster of {names}, so no error can be estimated. Leave it out.")
    follow_up = replace(follow_up, cluster=cluster)
    if not follow_up.cases.size:
        return follow_up
    events = np.bincount(cluster[follow_up.cases], follow_up.weight[follow_up.cases])
    effective = events.sum() ** 2 / (events**2).sum()
    if effective < FEW_CLUSTERS and np.count_nonzero(events) < follow_up.repeats[follow_up.cases].sum():
        warn(
            AssumptionWarning,
            f"There are too few clusters for reliable errors: the events lie in {np.count_nonzero(events)} clusters of "
            f"{names}, which are worth {effective:.0f} of equal size. Under {FEW_CLUSTERS}, intervals are too narrow. "
            f"{nested} If they are a few centres, make them strata or a covariate instead.",
        )
    return follow_up


def check_levels(follow_up: FollowUp, x: Array, names: list[str]) -> None:
    """A contrast between two levels rests on the clusters of the rarer. Within one cluster its scores cancel."""
    if follow_up.cluster is None or follow_up.cluster.max() + 1 < FEW_CLUSTERS:
        return
    for name, values in zip(names, x.T, strict=True):
        levels = [values == values.min(), values == values.max()]
        for level in levels if np.any(levels, axis=0).all() else []:
            clusters = np.unique(follow_up.cluster[level]).size
            if clusters < min(_FEW_IN_LEVEL, follow_up.repeats[level].sum()):
                warn(
                    AssumptionWarning,
                    f"There are too few clusters for a reliable error of {name!r}: one of its levels lies in only "
                    f"{clusters}. Its interval is too narrow, and for one cluster far too narrow. Merge that level.",
                )


def small_strata(follow_up: FollowUp) -> SmallStrata | None:
    """None unless they matter. A few of them are no better as clusters, so their number limits their size."""
    stratum, cases = follow_up.stratum, follow_up.cases
    if stratum.max() < 3 or not cases.size:
        return None
    once = distinct_rows([follow_up.subject, stratum])[0]
    size = np.bincount(stratum[once], follow_up.repeats[once])
    small = size <= min(_SMALL, size.size / 2)
    if np.average(small[stratum[cases]], weights=follow_up.repeats[cases]) < _MATERIAL:
        return None
    matched = np.average(1 / size[stratum[cases]], weights=follow_up.repeats[cases]) >= 1 / _MATCHED - 1e-9
    events = np.bincount(stratum[cases], follow_up.repeats[cases], size.size)
    one_each = bool(size.size >= FEW_CLUSTERS and np.mean(events == 1) > 0.95)
    return SmallStrata(int(small.sum()), int(size[small].max()), bool(matched), one_each, _joined(follow_up, small))


def _joined(follow_up: FollowUp, small: Array) -> Array | None:
    """The smallest groups that divide no subject, no cluster and no small stratum."""
    unit = follow_up.subject if follow_up.cluster is None else follow_up.cluster
    rows, units = np.flatnonzero(small[follow_up.stratum]), unit.max() + 1
    links = np.ones(rows.size), (unit[rows], units + follow_up.stratum[rows])
    graph = scipy.sparse.coo_array(links, (units + small.size,) * 2)
    joined = np.unique(scipy.sparse.csgraph.connected_components(graph, directed=False)[1][unit], return_inverse=True)[
        1
    ]
    # Chains of shared members can swallow most of the cohort, which would leave one cluster to estimate an error.
    largest = np.max([np.bincount(unit).max(), np.bincount(follow_up.stratum[rows]).max(), unit.size / FEW_CLUSTERS])
    if np.bincount(joined).max() > 2 * largest:
        return None
    return joined if follow_up.cluster is not None else np.where(np.isin(joined, joined[rows]), joined, np.nan)


def refuse_matched(small: SmallStrata | None, spec: Specification, who: str) -> None:
    """For the methods that estimate a baseline hazard in each stratum (Neyman and Scott 1948)."""
    if small is None:
        return
    why = f"{who} estimates a baseline hazard in each stratum, but {small.words}"
    names = spec.strata[0] if len(spec.strata) == 1 else list(spec.strata)
    cure = "Use estimate(), whose partial likelihoods compare subjects within their own set."
    cure += (
        f" If this is a whole cohort, cluster={names!r} in place of strata gives a population-averaged answer here, "
        "adjusted only for what is in the formula."
    )
    if small.matched:
        raise SpecError(f"{why}. That biases the hazard ratios, however many such sets there are. {cure}")
    warn(AssumptionWarning, f"{why}. That can move the hazard ratios by half a standard error or more. {cure}")


def check_pooled_curves(small: SmallStrata | None) -> None:
    if small is not None and small.one_case_each:
        warn(
            AssumptionWarning,
            "Each stratum has one case, as in a nested case-control study. If the sets were drawn that way, these "
            "curves are far above the cohort's risks: report only hazard ratios.",
        )


def check_balance(follow_up: FollowUp, x: Array, names: list[str]) -> None:
    """Without the strata, a covariate that differs between them by more than chance is confounded with them."""
    stratum, weight = follow_up.stratum[follow_up.first_rows], follow_up.repeats[follow_up.first_rows]
    size, unbalanced = np.bincount(stratum, weight), []
    between, within = np.count_nonzero(size) - 1, weight.sum() - np.count_nonzero(size)
    for name, values in zip(names, x[follow_up.first_rows].T, strict=True):
        centred = values - np.average(values, weights=weight)
        explained = np.sum(np.bincount(stratum, weight * centred) ** 2 / np.maximum(size, 1))
        ratio = explained / between / max((weight @ centred**2 - explained) / max(within, 1), 1e-300)
        unbalanced += [name] if scipy.special.fdtrc(between, within, ratio) < 0.01 / len(names) else []
    if unbalanced:
        warn(
            AssumptionWarning,
            f"{listing(unbalanced)} differs between the strata, and these curves are not adjusted for them. So a "
            "contrast of curves is confounded. Put what the strata stand for in the formula, in their place.",
        )


def count_within(follow_up: FollowUp, group: Array) -> Array:
    """How many stated clusters each `group` of rows has subjects of."""
    assert follow_up.cluster is not None
    return np.bincount(group[distinct_rows([group, follow_up.cluster])[0]])


def check_curve(name: str, clusters: int, everywhere: int) -> None:
    """A group's own curve rests on its own clusters."""
    if clusters < FEW_CLUSTERS <= everywhere:
        warn(
            AssumptionWarning,
            f"There are too few clusters for a reliable interval in {name}, which has {clusters}. It is too narrow. "
            "For the curve of those very clusters, leave cluster out of the model.",
        )

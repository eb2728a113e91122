"""Strata as small as matched sets, which are clusters too, and have no baseline that can be
estimated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from bayescr.arrays import Array, distinct_rows
from bayescr.cohort.clusters import FEW_CLUSTERS
from bayescr.cohort.follow_up import FollowUp
from bayescr.errors import AssumptionWarning, SpecError, listing, warn
from bayescr.spec.specification import Specification

# Subjects in a small stratum; the share of the events at which such strata matter.
_SMALL, _MATERIAL = 30, 0.1
# The strata are matched sets if the harmonic mean of the cases' strata's sizes is no more.
_MATCHED = 10


class SmallStrata(NamedTuple):
    """Within a stratum of m subjects their scores are not independent, and a sandwich over them is
    1/m too small.
    """

    number: int
    largest: int
    matched: bool  # so small that no method can estimate a baseline in each
    one_case_each: bool  # as when controls are drawn for each case
    # (rows,) joined with the stated clusters, or NaN for none; None if the two cross
    cluster: Array | None

    @property
    def words(self) -> str:
        return f"{self.number:,} strata have no more than {self.largest} subjects each"


def small_strata(follow_up: FollowUp) -> SmallStrata | None:
    """None unless they matter.

    A few of them are no better as clusters, so their number limits their size.
    """
    stratum, cases = follow_up.stratum, follow_up.cases
    if stratum.max() < 3 or not cases.size:
        return None
    once = distinct_rows([follow_up.subject, stratum])[0]
    size = np.bincount(stratum[once], follow_up.repeats[once])
    small = size <= min(_SMALL, size.size / 2)
    if np.average(small[stratum[cases]], weights=follow_up.repeats[cases]) < _MATERIAL:
        return None
    matched = (
        np.average(1 / size[stratum[cases]], weights=follow_up.repeats[cases])
        >= 1 / _MATCHED - 1e-9
    )
    events = np.bincount(stratum[cases], follow_up.repeats[cases], size.size)
    one_each = bool(size.size >= FEW_CLUSTERS and np.mean(events == 1) > 0.95)
    return SmallStrata(
        int(small.sum()), int(size[small].max()), bool(matched), one_each, _joined(follow_up, small)
    )


def _joined(follow_up: FollowUp, small: Array) -> Array | None:
    """The smallest groups that divide no subject, no cluster and no small stratum."""
    unit = follow_up.subject if follow_up.cluster is None else follow_up.cluster
    rows = np.flatnonzero(small[follow_up.stratum])
    units = unit.max() + 1
    links = np.ones(rows.size), (unit[rows], units + follow_up.stratum[rows])
    graph = scipy.sparse.coo_array(links, (units + small.size,) * 2)
    component = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    joined = np.unique(component[unit], return_inverse=True)[1]
    # Chains of shared members can swallow most of the cohort, which would leave one cluster to
    # estimate an error.
    largest = np.max(
        [
            np.bincount(unit).max(),
            np.bincount(follow_up.stratum[rows]).max(),
            unit.size / FEW_CLUSTERS,
        ]
    )
    if np.bincount(joined).max() > 2 * largest:
        return None
    return (
        joined
        if follow_up.cluster is not None
        else np.where(np.isin(joined, joined[rows]), joined, np.nan)
    )


def refuse_matched(small: SmallStrata | None, spec: Specification, who: str) -> None:
    """For the methods that estimate a baseline hazard in each stratum (Neyman and Scott 1948)."""
    if small is None:
        return
    why = f"{who} estimates a baseline hazard in each stratum, but {small.words}"
    names = spec.strata[0] if len(spec.strata) == 1 else list(spec.strata)
    cure = "Use estimate(), whose partial likelihoods compare subjects within their own set."
    cure += (
        f" If this is a whole cohort, cluster={names!r} in place of strata gives a "
        "population-averaged answer here, adjusted only for what is in the formula."
    )
    if small.matched:
        raise SpecError(
            f"{why}. That biases the hazard ratios, however many such sets there are. {cure}"
        )
    warn(
        AssumptionWarning,
        f"{why}. That can move the hazard ratios by half a standard error or more. {cure}",
    )


def check_pooled_curves(small: SmallStrata | None) -> None:
    if small is not None and small.one_case_each:
        warn(
            AssumptionWarning,
            "Each stratum has one case, as in a nested case-control study. If the sets were "
            "drawn that way, these curves are far above the cohort's risks: report only hazard "
            "ratios.",
        )


def check_balance(follow_up: FollowUp, x: Array, names: list[str]) -> None:
    """Without the strata, a covariate that differs between them by more than chance is confounded
    with them.
    """
    stratum = follow_up.stratum[follow_up.first_rows]
    weight = follow_up.repeats[follow_up.first_rows]
    size, unbalanced = np.bincount(stratum, weight), []
    between = np.count_nonzero(size) - 1
    within = weight.sum() - np.count_nonzero(size)
    for name, values in zip(names, x[follow_up.first_rows].T, strict=True):
        centred = values - np.average(values, weights=weight)
        explained = np.sum(np.bincount(stratum, weight * centred) ** 2 / np.maximum(size, 1))
        ratio = (
            explained / between / max((weight @ centred**2 - explained) / max(within, 1), 1e-300)
        )
        unbalanced += (
            [name] if scipy.special.fdtrc(between, within, ratio) < 0.01 / len(names) else []
        )
    if unbalanced:
        warn(
            AssumptionWarning,
            f"{listing(unbalanced)} differs between the strata, and these curves are not adjusted "
            "for them. So a contrast of curves is confounded. Put what the strata stand for in "
            "the formula, in their place.",
        )

"""Strata as small as matched sets: they are clusters too, and have no estimable baseline."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from bayescr import advice
from bayescr.cohort.design.clusters import FEW_CLUSTERS
from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.errors import AssumptionWarning, SpecError, listing
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array, distinct_rows
from bayescr.warning import warn

_SMALL = 30  # subjects in a small stratum
_MATERIAL = 0.1  # the share of the events at which such strata matter
# The strata are matched sets if the harmonic mean of the cases' strata's sizes is no more.
_MATCHED = 10


class SmallStrata(NamedTuple):
    """Strata whose subjects' scores are not independent.

    With m subjects in each, a sandwich over the subjects is 1/m too small.
    """

    number: int
    largest: int
    matched: bool  # so small that no method can estimate a baseline in each
    one_case_each: bool  # as when controls are drawn for each case
    # (rows,) joined with the stated clusters, or NaN for none; None if the two cross
    cluster: Array | None

    @property
    def words(self) -> str:
        """A clause that gives their number and size."""
        return f"{self.number:,} strata have no more than {self.largest} subjects each"


def small_strata(follow_up: FollowUp) -> SmallStrata | None:
    """Return the small strata, or None if they hold too few of the events to matter.

    A few strata are no better as clusters, so the number of strata limits what counts as small.
    """
    stratum, cases = follow_up.stratum, follow_up.cases
    if stratum.max() < 3 or not cases.size:
        return None
    once = distinct_rows([follow_up.subject, stratum])[0]
    size = np.bincount(stratum[once], follow_up.repeats[once])
    small = size <= min(_SMALL, size.size / 2)
    case_stratum = stratum[cases]
    case_repeats = follow_up.repeats[cases]
    if np.average(small[case_stratum], weights=case_repeats) < _MATERIAL:
        return None
    mean_inverse_size = np.average(1 / size[case_stratum], weights=case_repeats)
    events = np.bincount(case_stratum, case_repeats, size.size)
    return SmallStrata(
        number=int(small.sum()),
        largest=int(size[small].max()),
        matched=bool(mean_inverse_size >= 1 / _MATCHED - 1e-9),
        one_case_each=bool(size.size >= FEW_CLUSTERS and np.mean(events == 1) > 0.95),
        cluster=_joined(follow_up, small),
    )


def _joined(follow_up: FollowUp, small: Array) -> Array | None:
    """The smallest groups that divide no subject, no cluster and no small stratum."""
    unit = follow_up.subject if follow_up.cluster is None else follow_up.cluster
    rows = np.flatnonzero(small[follow_up.stratum])
    units = unit.max() + 1
    nodes = units + small.size  # the units, and then the strata
    links = unit[rows], units + follow_up.stratum[rows]
    graph = scipy.sparse.coo_array((np.ones(rows.size), links), shape=(nodes, nodes))
    component = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    joined = np.unique(component[unit], return_inverse=True)[1]
    # Chains of shared members can swallow most of the cohort, which would leave one cluster to
    # estimate an error.
    largest_unit = int(np.bincount(unit).max())
    largest_stratum = int(np.bincount(follow_up.stratum[rows]).max())
    largest = max(largest_unit, largest_stratum, unit.size / FEW_CLUSTERS)
    if np.bincount(joined).max() > 2 * largest:
        return None
    if follow_up.cluster is not None:
        return joined
    return np.where(np.isin(joined, joined[rows]), joined, np.nan)


def refuse_matched(small: SmallStrata | None, spec: Specification, who: str) -> None:
    """Refuse matched sets, and warn of small strata, where each stratum has a fitted baseline.

    Those baselines bias the hazard ratios (Neyman and Scott 1948). `who` names the method.
    """
    if small is None:
        return
    why = f"{who} estimates a baseline hazard in each stratum, but {small.words}"
    names = spec.strata[0] if len(spec.strata) == 1 else list(spec.strata)
    cure = (
        f"Use {advice.ESTIMATE}, whose partial likelihoods compare subjects within their own set. "
        f"If this is a whole cohort, {advice.option('cluster', names)} in place of "
        f"{advice.argument('strata')} gives a population-averaged answer here, adjusted only for "
        "what is in the formula."
    )
    if small.matched:
        raise SpecError(
            f"{why}. That biases the hazard ratios, however many such sets there are. {cure}"
        )
    warn(
        AssumptionWarning,
        "small_strata",
        f"{why}. That can move the hazard ratios by half a standard error or more. {cure}",
    )


def check_pooled_curves(small: SmallStrata | None) -> None:
    """Warn that curves overstate the risks if the strata look like nested case-control sets."""
    if small is not None and small.one_case_each:
        warn(
            AssumptionWarning,
            "nested_case_control",
            "Each stratum has one case, as in a nested case-control study. If the sets were "
            "drawn that way, these curves are far above the cohort's risks: report only hazard "
            "ratios.",
        )


def check_balance(follow_up: FollowUp, x: Array, names: list[str]) -> None:
    """Warn if a column of `x` (rows, P) differs between the strata, by an F test.

    Such a covariate is confounded in curves that ignore the strata.
    """
    stratum = follow_up.stratum[follow_up.first_rows]
    weight = follow_up.repeats[follow_up.first_rows]
    size = np.bincount(stratum, weight)
    df_between = np.count_nonzero(size) - 1
    df_within = weight.sum() - np.count_nonzero(size)
    unbalanced = []
    for name, values in zip(names, x[follow_up.first_rows].T, strict=True):
        centred = values - np.average(values, weights=weight)
        explained = np.sum(np.bincount(stratum, weight * centred) ** 2 / np.maximum(size, 1))
        residual_variance = (weight @ centred**2 - explained) / max(df_within, 1)
        f_ratio = explained / df_between / max(residual_variance, 1e-300)
        if scipy.special.fdtrc(df_between, df_within, f_ratio) < 0.01 / len(names):
            unbalanced.append(name)
    if unbalanced:
        warn(
            AssumptionWarning,
            "unbalanced_strata",
            f"{listing(unbalanced)} differs between the strata, and these curves are not adjusted "
            "for them. So a contrast of curves is confounded. Put what the strata stand for in "
            "the formula, in their place.",
            columns=list(unbalanced),
        )

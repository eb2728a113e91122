"""A cohort's follow-up as the package `frequentist` takes it."""

from __future__ import annotations

import numpy as np

import frequentist as fq
from bayescr.cohort.cohort import Cohort
from bayescr.support.arrays import Array


def risk_sets(cohort: Cohort, strata: Array | None = None) -> fq.RiskSets:
    """Return the cohort's risk sets. `strata` (rows,) replaces the model's own."""
    rows, small = cohort.follow_up, cohort.small_strata
    if strata is None and len(cohort.structure.strata) > 1:
        strata = rows.stratum
    one_row_each = np.array_equal(rows.subject, np.arange(rows.subject.size))
    return fq.RiskSets(
        rows.time,
        rows.event,
        entry=rows.entry,
        strata=strata,
        weights=None if cohort.spec.weights is None else rows.stated_weight,
        subject=None if one_row_each else rows.subject,
        cluster=rows.cluster if small is None or small.cluster is None else small.cluster,
        counts=rows.weighting == "counts",
    )

"""Taking the values that are one patient's own out of a fit that is saved without its rows."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import xarray as xr

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import covariates
from bayescr.cohort.design.covariates import Covariate
from bayescr.spec.fields import label_key

_FEW = 5  # subjects, the usual least count in a published table's cell


def without_extremes(covariate: Covariate, cohort: Cohort | None) -> Covariate:
    """Narrow a number's range to leave out the few subjects at each end, and round it outwards.

    Of its few values, it keeps those that subjects share. Without the rows neither can be told.
    """
    if covariate.span is None:
        return covariate
    if cohort is None:
        return covariate._replace(levels=covariate.levels * (len(covariate.levels) == 2), span=None)
    rows = cohort.follow_up
    values = covariates.numbers(cohort, covariate.name)[rows.row]
    by_subject = pd.DataFrame({"subject": rows.subject, "value": values, "count": rows.repeats})
    counts = by_subject.drop_duplicates().groupby("value")["count"].sum()
    shared = set(map(label_key, counts.index[counts > 1].tolist())) if covariate.levels else ()
    levels = [level for level in covariate.levels if label_key(level) in shared]
    up_to = counts.cumsum()
    inner = counts.index[(up_to >= _FEW) & (counts.sum() - up_to + counts >= _FEW)]
    if inner.size < 2:
        return covariate._replace(levels=levels, span=None)
    step = 10 ** np.floor(np.log10(inner[-1] - inner[0]) - 1)
    span = [float(step * np.floor(inner[0] / step)), float(step * np.ceil(inner[-1] / step))]
    return covariate._replace(levels=levels, span=span)


def with_renamed_extremes(group: xr.Dataset, before: Covariate, after: Covariate) -> xr.Dataset:
    """Rename the parameters that are called after the values which `after` no longer has.

    Those are a gap regression's, for the covariate's first and last bands or for its rare values.
    """
    if "parameter" not in group.coords or before.span is None:
        return group
    level = rf"({re.escape(before.name)}(?:=|\[T\.))"
    low, high = (re.escape(f"{end:g}") for end in before.span)
    renamed = {rf"{level}{low} to ": r"\1up to ", rf"{level}(\S+) to {high}\b": r"\1\2 or more"}
    for number, value in enumerate(before.levels, start=1):
        if value not in after.levels:
            renamed[rf"{level}{re.escape(value)}(?=[]:])"] = rf"\1value {number}"
    names = list(map(str, group["parameter"].values))
    for pattern, replacement in renamed.items():
        names = [re.sub(pattern, replacement, name) for name in names]
    return group.assign_coords(parameter=names)

"""What must be the same in all of a subject's rows, where covariates are summed over."""

from __future__ import annotations

import numpy as np

from bayescr.cohort.cohort import Cohort
from bayescr.errors import DataError
from bayescr.support.arrays import Array
from bayescr.values import columns

_MISCLASSIFIED = "With a misclassified covariate it must be the same in all of a subject's rows."


def per_subject(values: Array, name: str, cohort: Cohort, cure: str = _MISCLASSIFIED) -> Array:
    """Return (subjects,) from a value for each row of the table, refusing one that changes."""
    follow_up = cohort.follow_up
    by_subject = values[follow_up.row[follow_up.first_rows]]
    own, first = values[follow_up.row], by_subject[follow_up.subject]
    if np.any(changed := (own != first) & ~(np.isnan(own) & np.isnan(first))):
        rows = columns.rows(cohort.table.index[follow_up.row], changed)
        raise DataError(f"{name!r} changes within a subject in {rows}. {cure}")
    return by_subject


def check_weights(cohort: Cohort, cure: str = _MISCLASSIFIED) -> None:
    """Refuse weights that change within a subject."""
    _, one_row_each = np.unique(cohort.follow_up.row, return_index=True)
    per_subject(cohort.follow_up.weight[one_row_each], "the weights", cohort, cure)

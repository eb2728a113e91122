"""The cause of interest, which comes first in whatever is printed or drawn."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.structure import Structure
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.spec.specification import Specification

_COMPETING = re.compile(r"other|non|not\b|rest\b|competing", re.I)  # begins such a cause's name


def of_cohort(cohort: Cohort) -> str:
    """Return the cause that errors inflate, or has subtypes, or else the first but for "other"."""
    inflated = [cohort.states.causes[rate.recorded] for rate in cohort.cause_misattribution_rates]
    if inflated and not cohort.errors_are_measured:  # a review has a rate for every pair of causes
        return inflated[0]
    return _among(inflated, cohort.spec, cohort.structure)


def of_inference(inference: Inference) -> str:
    """Return a regression's cause of interest, even if it was saved without its rows."""
    if inference.has_rows:
        return of_cohort(inference.cohort)
    return _among([], inference.spec, inference.structure)


def _among(inflated: list[str], spec: Specification, structure: Structure) -> str:
    """Choose among the `inflated` causes, or else all, avoiding any that looks like "other"."""
    states = structure.states
    if states.divided is not None and not inflated:
        return states.causes[states.divided]
    return min(
        inflated or states.causes,
        key=lambda name: bool(_COMPETING.match(name)) or name == spec.background_cause,
    )


def causes_from(structure: Structure, outcome: str) -> list[str]:
    """Return every cause, starting with that of `outcome`, which may be a subtype."""
    states = structure.states
    first = states.causes[states.cause[np.argmax(states.select(outcome)[1])]]
    return [first, *(cause for cause in states.causes if cause != first)]


def first_in(table: pd.DataFrame, structure: Structure, outcome: str) -> pd.DataFrame:
    """Move the rows of the other causes down a table that has the column `outcome`."""
    is_other = table["outcome"].isin(causes_from(structure, outcome)[1:])
    return table.iloc[np.argsort(is_other.to_numpy(), kind="stable")]

"""A background hazard's own part in the hazard ratios of its cause.

That cause's coefficients are only departures from the background hazard. Its hazard ratio between
two profiles also has the ratio of the expected deaths, if everybody is given each profile in turn.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from bayescr import advice
from bayescr.cohort.background import background_paths
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import loadings
from bayescr.cohort.screening import derived_covariates
from bayescr.errors import DataError
from bayescr.estimands.common import groups
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.common.groups import Group
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.common.profiles import ProfileRatio
from bayescr.messages import Message
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array

_ROWS = 5000  # of follow-up, over which the expected deaths are summed


class BackgroundRatios(NamedTuple):
    """The background hazard's part in each of some log hazard ratios. Both arrays are (ratios,)."""

    log_ratio: Array
    is_departure: Array  # its part cannot be told, so the ratio is a departure alone

    @classmethod
    def none(cls, ratios: int) -> BackgroundRatios:
        """Return zeros, for ratios in which a background hazard has no part."""
        return cls(np.zeros(ratios), np.zeros(ratios, dtype=bool))

    def added_to(self, logs: Intervals) -> Intervals:
        """Shift the intervals of the log hazard ratios by the background hazard's part."""
        shift = self.log_ratio
        return Intervals(logs.estimate + shift, logs.se, logs.lower + shift, logs.upper + shift)


def departure_suffix(spec: Specification) -> str:
    """Return the words that follow the name of a ratio that is a departure alone."""
    return f", beyond the {spec.background_name}"


def of_ratios(inference: Inference, wanted: Sequence[ProfileRatio]) -> BackgroundRatios:
    """Return the background hazard's part in each ratio: the log ratio of expected deaths."""
    found, is_column = BackgroundRatios.none(len(wanted)), inference.spec.is_background_column
    affect_background = cache(partial(_affect_background, inference))
    for place, ratio in enumerate(wanted):
        if ratio.outcome != inference.background_cause:
            continue
        profile, reference = ratio.pair
        differing = tuple(name for name in profile if profile[name] != reference[name])
        if not affect_background(differing):
            continue
        found.is_departure[place] = True
        has_stand_in = affect_background(tuple(name for name in profile if not is_column(name)))
        if inference.has_rows and ratio.is_exact and not has_stand_in:
            with suppress(DataError):  # such as an age that nobody reaches
                expected = [_expected(inference.cohort, group, ratio) for group in ratio.pair]
                found.log_ratio[place] = np.log(expected[0] / expected[1])
                found.is_departure[place] = False
    return found


def _affect_background(inference: Inference, names: Iterable[str]) -> bool:
    """Tell whether any of `names` is a column of the background hazard, or stands for one."""
    return any(
        inference.spec.is_background_column(name)
        or (inference.has_rows and derived_covariates.is_background_proxy(inference.cohort, name))
        for name in names
    )


def has_departure(inference: Inference, rows: Array) -> bool:
    """Tell whether the combinations `rows` (rows, C) omit a part that the background hazard has."""
    structure = inference.structure
    used = compress(structure.coefficients, rows.any(axis=0) & _of_background_cause(inference))
    columns = [structure.design.columns[coefficient.column] for coefficient in used]
    return _affect_background(inference, [name for column in columns for name in column.uses])


def _of_background_cause(inference: Inference) -> Array:
    """Mark the coefficients (C,) of the cause that has a background hazard."""
    structure = inference.structure
    _, loading = loadings(structure.coefficients, structure.states.size)
    is_background = np.array(structure.states.names) == str(inference.background_cause)
    return loading[:, is_background].any(axis=1)


def note(inference: Inference) -> str:
    """Return a table's note if some coefficients are departures from a background hazard."""
    cause = inference.background_cause
    if cause is None or not _of_background_cause(inference).any():
        return ""
    elsewhere = advice.python_or_cli(
        "contrast() and table() have", "The paper's table, which --out writes, has"
    )
    return Message.of(
        f"For {cause!r} these are departures from the {inference.spec.background_name}, and leave "
        f"out its own effects of age, year and group. {elsewhere} the hazard ratios."
    )


def _expected(cohort: Cohort, group: Group, ratio: ProfileRatio) -> float:
    """Return the deaths expected in the ratio's period, if everybody had the group's values."""
    rows = cohort.follow_up
    rows = rows.take(np.random.default_rng(0).permutation(rows.time.size)[:_ROWS])
    table = groups.with_group_values(cohort.table.iloc[rows.row], group)
    paths = background_paths(cohort.spec, cohort.structure.states, table)
    assert paths is not None
    ends = np.clip(np.c_[rows.entry, rows.time], ratio.after or 0, ratio.until or np.inf)
    return float(rows.weight @ np.diff(paths.cumulative(ends))[:, 0])

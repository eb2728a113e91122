"""Where a curve starts, and the times at which it is read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr import advice, limits
from bayescr.cohort.structure import Structure
from bayescr.cohort.survival import ties
from bayescr.errors import DataWarning, SpecError
from bayescr.spec import fields
from bayescr.support.arrays import Array
from bayescr.support.printing import with_note
from bayescr.warning import warn

_DEFAULT_TIMES = 51  # evenly spaced, if none are asked for
_MOST_NAMED = 5  # strata or groups that get a warning of their own


class Horizon(NamedTuple):
    """A curve's start, and the times at which it is read."""

    start: float  # the curve is for those who are free of events then
    times: Array
    stated: bool  # the user gave the start

    def label(self, table: pd.DataFrame, whom: str) -> pd.DataFrame:
        """Note whom the curves are for, and any start after 0. A stated start is a column too."""
        if self.stated:
            table = table.assign(start=self.start)
        if self.start == 0:
            return with_note(table, whom, whom=whom)
        why = "" if self.stated else ", the earliest entry"
        note = f"The curves start at {self.start:.5g}{why}, and are for those who are free of"
        return with_note(table, f"{note} events then. {whom}", whom=whom, start=self.start)


def read_horizon(
    times: ArrayLike | None,
    start: float | None,
    first: float,
    last: float,
    shared_end: float | None = None,
) -> Horizon:
    """Check `times` and `start` against follow-up, which runs from `first` to `last`.

    The default times stop at `shared_end`, the earliest end of any group's follow-up.
    """
    end = last if shared_end is None or times is not None else shared_end
    begin = first if start is None else _read_start(start, first, end)
    if times is None:
        return Horizon(begin, np.linspace(begin, end, _DEFAULT_TIMES), start is not None)
    stated = fields.several(times, limits.TIMES, "times")
    values = np.array([fields.number("A time", time) for time in stated])
    if not values.size or values.min() < 0:
        raise SpecError(f"times must be one or more numbers from 0 upwards, not {times!r}.")
    if values.max() > ties.just_after(last):
        raise SpecError(
            f"The times {values[values > last][:5].tolist()} lie beyond follow-up, which ends at "
            f"{last:g}. Nothing is extrapolated: ask for earlier times, in the unit of the time "
            "column."
        )
    if start is not None and ties.just_after(values.min()) < start:
        raise SpecError(
            f"The times {values[values < start][:5].tolist()} lie before "
            f"{advice.option('start', start)}. Times are on the scale of the time column, and are "
            "not counted from the start."
        )
    return Horizon(begin, values, start is not None)


def _read_start(start: float, first: float, end: float) -> float:
    stated = fields.number("start", start)
    if not 0 <= stated < end:
        raise SpecError(
            f"start must be at least 0 and before the end of follow-up at {end:g}, not {stated:g}."
        )
    if first - stated > 0.01 * (end - first):
        warn(
            DataWarning,
            "start_before_entry",
            f"Nobody is at risk before {first:.5g}, so the curves start there, and not at "
            f"{stated:g}.",
        )
    return max(stated, first)


def of_model(structure: Structure, times: ArrayLike | None, start: float | None) -> Horizon:
    """Check `times` and `start` against a model's follow-up."""
    return read_horizon(times, start, structure.edges[0], structure.edges[-1])


def round_times(structure: Structure, start: float | None = None) -> Array:
    """Return two to five round times within every stratum's follow-up, for a printed table."""
    begin, end = structure.edges[0], min(structure.facts["stratum_ends"])
    if start is not None:
        begin = _read_start(max(start, begin), 0, end)
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10((end - begin) / 5))
    step = steps[(end - begin) / steps <= 5][0]
    return np.minimum(step * np.arange(begin // step + 1, end // step + 1), end)


def check_ends(kind: str, ends: dict[str, float], times: Array) -> None:
    """Warn if `times` go beyond `ends`, the end of follow-up in each stratum or group by name."""
    early = [(name, end) for name, end in ends.items() if times.max() > ties.just_after(end)]
    for number, (name, end) in enumerate(early[:_MOST_NAMED], start=1):
        text = f"Follow-up in the {kind} {name!r} ends at {end:g}. "
        text += "Later values there rest on no data."
        if number == _MOST_NAMED < len(early):
            text += f" So do those of {len(early) - number:,} more."
        warn(DataWarning, "follow_up_ends", text, group=name)

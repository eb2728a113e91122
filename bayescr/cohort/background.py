"""The background hazard: the offset in one cause's hazard, which is known from outside."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from bayescr.cohort.survival.states import States
from bayescr.errors import SpecError
from bayescr.spec.background import Paths
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array
from bayescr.values import columns


class BackgroundHazard(NamedTuple):
    """The part of one cause's hazard that comes from outside: the offset in the likelihood."""

    paths: Paths  # of each row of follow-up
    at_events: Array  # (cases,) the hazard itself
    expected: Array  # (rows,) its integral over the time at risk
    log_multiplier: tuple[float, float]  # the mean and variance that an estimator uses
    multiplier_name: str  # among the bias parameters

    @property
    def state(self) -> int:
        """The state whose hazard it is part of."""
        return self.paths.state


def background_paths(spec: Specification, states: States, table: pd.DataFrame) -> Paths | None:
    """Return the background hazard of each row of `table`, or None if the model has none."""
    if (source := spec.background) is None:
        return None
    cause = columns.position("cause", source.cause, states.causes)
    if cause == states.divided:
        raise SpecError(
            f"Traits divide {source.cause!r}, so its hazard cannot be a {source.name}'s."
        )
    return source.paths_of(table, spec.outcome, int((states.cause == cause).argmax()))

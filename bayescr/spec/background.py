"""A background hazard as it is declared: one cause's hazard, known from outside the cohort."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import pandas as pd

from bayescr.spec.fields import label_key
from bayescr.spec.outcome import Outcome
from bayescr.support.arrays import Array


class Paths(Protocol):
    """Some people's background hazards of one cause, on the clock of follow-up."""

    @property
    def state(self) -> int:
        """The position of the state that has this hazard."""

    @property
    def keys(self) -> Sequence[Array]:
        """Arrays by person. People who agree in all of them have the same hazard."""

    def take(self, people: Array | slice) -> Paths:
        """Return the paths of these people alone."""

    def level(self) -> Array:
        """Return the hazard (people,) at time 0."""

    def cumulative(self, times: Array) -> Array:
        """Return the cumulative hazard (people, m) at `times` (m,) or (people, m).

        Each person's is known only up to a constant, so use its differences.
        """


class BackgroundSource(NamedTuple):
    """Where a background hazard comes from."""

    name: str  # what a sentence calls it
    cause: str  # whose hazard it is, and which so needs no record
    columns: Sequence[str]  # of the cohort, which place a person in it
    paths_of: Callable[[pd.DataFrame, Outcome, int], Paths]  # for a table's rows, in that state

    def reads(self, column: str) -> bool:
        """Tell whether the hazard depends on this column."""
        return label_key(column) in map(label_key, self.columns)

"""What a fitted model must remember about its cohort.

It holds no patient's row, and goes to and from JSON.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayescr.cohort.design.coefficients import Coefficient, loadings
from bayescr.cohort.design.matrix import Column, Design
from bayescr.cohort.survival.states import States
from bayescr.formula.encoder import Encoder
from bayescr.support.arrays import Array


@dataclass(frozen=True)
class Structure:
    """The states, design, coefficients, time grid and strata of a model."""

    states: States
    design: Design
    coefficients: list[Coefficient]
    edges: list[float]  # of the baseline's intervals, both ends included
    strata: list[list[str]]  # each stratum's levels
    facts: dict[str, Any]  # counts that describe the data as read

    @property
    def labels(self) -> dict[str, list[str]]:
        """The first two columns of a table of coefficients."""
        return {
            "outcome": [coefficient.outcome for coefficient in self.coefficients],
            "term": [coefficient.term for coefficient in self.coefficients],
        }

    @property
    def hazard_parameters(self) -> int:
        """The number of coefficients and baseline hazards, which every draw holds."""
        baselines = self.states.size * len(self.strata) * (len(self.edges) - 1)
        return len(self.coefficients) + baselines

    @property
    def unit_suffix(self) -> str:
        """The unit of time after a space, such as " years", or "" if there is none."""
        return f" {self.facts['unit']}" if self.facts["unit"] else ""

    def time(self, value: float, digits: int = 5) -> str:
        """Write a time for a sentence, such as "1 year", or "time 3" if it has no unit."""
        number, unit = f"{value:.{digits}g}", self.unit_suffix
        return f"{number}{unit.removesuffix('s' * (number == '1'))}" if unit else f"time {number}"

    @property
    def stratum_names(self) -> list[str]:
        """The name of each stratum, or one empty name if there are no strata."""
        return [", ".join(levels) for levels in self.strata]

    @property
    def coefficient_names(self) -> list[str]:
        """The label of each coefficient, as "outcome: term"."""
        return [coefficient.label for coefficient in self.coefficients]

    def by_state(self, coefficients: Array) -> Array:
        """Return each state's log hazard ratios (P, K), from the coefficients (C,)."""
        column, loading = self._loadings
        picks = np.arange(len(self.design.columns))[:, None] == column
        return picks @ (coefficients[:, None] * loading)

    @cached_property
    def _loadings(self) -> tuple[Array, Array]:
        return loadings(self.coefficients, self.states.size)

    def to_plain(self) -> dict[str, Any]:
        """Return the structure as data that JSON can hold."""
        plain = asdict(self)
        plain["design"]["columns"] = [column._asdict() for column in self.design.columns]
        plain["coefficients"] = [coefficient._asdict() for coefficient in self.coefficients]
        return plain

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Structure:
        """Rebuild a structure from the result of `to_plain`."""
        design = Design(
            [Encoder(**encoder) for encoder in plain["design"]["encoders"]],
            [Column(**column) for column in plain["design"]["columns"]],
            plain["design"].get("unrepeatable", ()),
        )
        coefficients = [Coefficient(**stated) for stated in plain["coefficients"]]
        states = States(**plain["states"])
        return cls(states, design, coefficients, plain["edges"], plain["strata"], plain["facts"])

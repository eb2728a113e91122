"""What a simulator returns, and the steps that all of them share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayescr.model import Model
from bayescr.support.arrays import Array

Seed = int | np.random.SeedSequence | np.random.Generator | None


@dataclass(frozen=True)
class Simulation:
    """A simulated cohort.

    Attributes:
        data: The table. Columns whose names begin with `true_` hold what an analyst would not see.
        truth: The true log hazard ratios, with the columns `outcome`, `term` and `true`.
    """

    data: pd.DataFrame = field(repr=False)
    truth: pd.DataFrame
    _arguments: Mapping[str, Any] = field(repr=False)

    def model(self, **changes: Any) -> Model:
        """The model that matches the design. Keywords replace arguments of `Model`."""
        return Model(**{"data": self.data, **self._arguments, **changes})


def simulation(
    data: Mapping[str, Any], truth: Mapping[str, Mapping[str, float]], **arguments: Any
) -> Simulation:
    """Build a `Simulation` from columns, `{outcome: {term: log HR}}` and `Model`'s arguments."""
    rows = [(name, term, value) for name, terms in truth.items() for term, value in terms.items()]
    table = pd.DataFrame(rows, columns=["outcome", "term", "true"])
    return Simulation(pd.DataFrame(data), table, arguments)


def first_event(latent: Array, censoring: Array | float) -> tuple[Array, Array]:
    """Return follow-up (n,), and which `latent` time (n, K) came first, from 1 (0 if censored)."""
    first = latent.min(axis=1)
    return np.minimum(first, censoring), np.where(first <= censoring, latent.argmin(axis=1) + 1, 0)


def weibull_times(
    rng: np.random.Generator, linear: Array, rate: Array | float, shape: Array | float
) -> Array:
    """Draw times whose cumulative hazard is `(rate t)^shape exp(linear)`."""
    return (rng.exponential(size=linear.shape) * np.exp(-linear)) ** (1 / shape) / rate


def over_attribute(rng: np.random.Generator, cause: Array, rate: Array | float) -> Array:
    """Record cause 2 as cause 1 at this rate."""
    return np.where((cause == 2) & (rng.uniform(size=cause.size) < rate), 1, cause)

"""A posterior's draws as plain arrays, with the chains end to end."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayescr.cohort.mechanism_protocol.factors import element_key
from bayescr.support.arrays import Array


@dataclass(frozen=True)
class FlatDraws:
    """The draws of the hazards' and mechanisms' parameters, with one row for each draw."""

    beta: Array  # (draws, C)
    log_baseline: Array  # (draws, K, strata, intervals)
    rates: Array  # (draws, reported bias parameters)
    mechanism: Array  # (draws, the mechanisms' elements), unconstrained
    rate_names: list[str]
    mechanism_names: list[str]

    @classmethod
    def of(cls, posterior: xr.Dataset) -> FlatDraws:
        """Flatten a tree's posterior. A variable that it leaves out gets no columns."""
        count = posterior.sizes["chain"] * posterior.sizes["draw"]

        def flat(name: str) -> Array:
            if name not in posterior:
                return np.zeros((count, 0))
            return posterior[name].values.reshape(count, *posterior[name].shape[2:])

        def labels(dimension: str) -> list[str]:
            return posterior[dimension].values.tolist() if dimension in posterior.coords else []

        return cls(
            beta=flat("beta"),
            log_baseline=flat("log_baseline"),
            rates=flat("rate"),
            mechanism=flat("mechanism"),
            rate_names=labels("rate_name"),
            mechanism_names=labels("parameter"),
        )

    def __len__(self) -> int:
        return len(self.beta)

    def mean(self) -> FlatDraws:
        """Return the posterior mean, as a single draw."""
        arrays = ("beta", "log_baseline", "rates", "mechanism")
        means = {name: getattr(self, name).mean(axis=0, keepdims=True) for name in arrays}
        return replace(self, **means)

    def mechanisms_named(self, names: list[str]) -> Array:
        """Return those elements, (draws, names). A saved fit may hold them in another order."""
        return self.mechanism[:, [self.mechanism_names.index(name) for name in names]]

    def rates_in(self, draw: int) -> dict[str, float]:
        """Return one draw's bias parameters by name, and its mechanisms' elements by key."""
        elements = zip(map(element_key, self.mechanism_names), self.mechanism[draw], strict=True)
        return dict([*elements, *zip(self.rate_names, self.rates[draw], strict=True)])


def some_draws(count: int, most: int) -> Array:
    """The positions of at most `most` among `count` draws. They are always the same ones."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])

"""A cohort's posterior density: its parameters, priors and likelihood put together."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayescr.arrays import Array
from bayescr.cohort.cohort import Cohort
from bayescr.posterior import baseline_prior, factors, hazard_prior
from bayescr.posterior.compiling import compile_graph
from bayescr.posterior.likelihood import likelihood
from bayescr.posterior.parameters import Parameters, log_prior
from bayescr.posterior.tables import Tables


class Frame(NamedTuple):
    """Coordinates `z` in which the parameters are `origin + axes @ z`.

    A held parameter has a row of zeros.
    """

    origin: Array
    axes: Array

    def place(self, z: Array) -> Array:
        return self.origin + z @ self.axes.T


# Of z and a frame: value and gradient in z.
LogDensity = Callable[[Array, Array, Array], tuple[Array, Array]]


class Density:
    def __init__(self, cohort: Cohort) -> None:
        cohort.require_events()
        self.cohort, self.parameters = cohort, Parameters()
        self.tables = Tables(
            cohort,
            factors.event_factors(cohort, self.parameters),
            factors.class_factors(cohort, self.parameters),
        )
        # They come first, so their places never move.
        self.mechanisms = slice(1, len(self.parameters.items))
        self.hazards: dict[str, Any] = {
            "coefficients": hazard_prior.coefficient_prior(cohort, self.parameters),
            "baseline": baseline_prior.baseline_prior(cohort, self.parameters),
            "crude": baseline_prior.crude_log_hazard(cohort),
        }

    def natural(self, theta: Array) -> tuple[Array, Array]:
        """The coefficients and the log baseline hazards."""
        return hazard_prior.natural(theta, self.hazards, np)

    def believed(self) -> Array:
        """(1000, elements up to the mechanisms' last): spread evenly over what was believed before
        the cohort.
        """
        evenly = np.tile((np.arange(1000)[:, None] + 0.5) / 1000, self.mechanisms.stop)
        levels = np.random.default_rng(0).permuted(evenly, axis=0)
        return Parameters(self.parameters.items[: self.mechanisms.stop]).quantiles(levels)

    def log_density(self, *, exact: bool = False, fast: bool = True) -> LogDensity:
        tree = {
            "prior": self.parameters.prior_arrays(),
            "hazards": self.hazards,
            "tables": self.tables.collapsed(exact=exact),
        }
        return compile_graph(_log_density, (1, 1, 2), tree, fast=fast)


def _log_density(z: Any, origin: Any, axes: Any, tree: dict[str, Any]) -> list[Any]:
    theta = origin + axes @ z
    parts = likelihood(*hazard_prior.natural(theta, tree["hazards"], pt), theta, tree["tables"])
    total = (
        log_prior(theta, tree["prior"], pt).sum() + parts["outcome"] + parts.get("covariates", 0.0)
    )
    return [total, pytensor.grad(total, z)]

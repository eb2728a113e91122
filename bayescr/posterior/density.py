"""A cohort's posterior density: its parameters, priors and likelihood put together."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayescr.arrays import Array
from bayescr.cohort.cohort import Cohort
from bayescr.parameters import Parameters, PriorTable
from bayescr.posterior import baseline_prior, hazard_prior
from bayescr.posterior.baseline_prior import BaselineMap
from bayescr.posterior.collapsing import Collapsed, Collapser
from bayescr.posterior.compiling import compile_graph
from bayescr.posterior.hazard_prior import CoefficientMap
from bayescr.posterior.likelihood import Point, log_likelihood
from bayescr.posterior.tables import Tables
from bayescr.protocol import Factor, Factors

_BELIEVED_DRAWS = 1000


class Frame(NamedTuple):
    """Coordinates z in which the parameters are `origin + axes @ z`."""

    origin: Array
    axes: Array  # a held parameter has a row of zeros

    def place(self, z: Array) -> Array:
        return self.origin + z @ self.axes.T


# Of z and a frame's two parts: the value, and the gradient in z.
LogDensity = Callable[[Array, Array, Array], tuple[Array, Array]]


class HazardMap(NamedTuple):
    """The way from the parameter vector to the hazards."""

    coefficients: CoefficientMap
    baseline: BaselineMap

    def point(self, theta: Array, xp: Any = np) -> Point:
        """`xp` is NumPy or PyTensor."""
        return Point(self.coefficients.values(theta, xp), self.baseline.values(theta), theta)


class _Posterior(NamedTuple):
    prior: PriorTable
    hazards: HazardMap
    tables: Tables


class Density:
    """The posterior of one cohort, over the vector that `parameters` describes.

    Attributes:
        mechanisms: The elements that belong to the mechanisms. They come first, so their positions
            do not depend on the baseline.
        causes_in_doubt: Some bias parameter bears on which cause an event had.
    """

    def __init__(self, cohort: Cohort) -> None:
        cohort.require_events()
        self.cohort, self.parameters = cohort, Parameters()
        self.causes_in_doubt = False
        of_events: list[Factor] = []
        of_classes: list[Factor] = []
        for reading in cohort.readings.values():
            reported = len(self.parameters.quantities)
            factors = reading.factors(cohort, self.parameters)
            of_events += factors.of_events
            of_classes += factors.of_classes
            if factors.of_events and len(self.parameters.quantities) > reported:
                self.causes_in_doubt = True
        self.mechanisms = slice(1, len(self.parameters.items))
        self.collapser = Collapser(cohort, Factors(of_events, of_classes))
        self.hazards = HazardMap(
            hazard_prior.coefficient_prior(cohort, self.parameters),
            baseline_prior.baseline_prior(cohort, self.parameters),
        )

    @property
    def mechanism_names(self) -> list[str]:
        return [item.name for item in self.parameters.items[self.mechanisms]]

    def believed(self) -> Array:
        """(draws, elements up to the mechanisms' last), spread evenly over the prior beliefs."""
        size = self.mechanisms.stop
        evenly = np.tile((np.arange(_BELIEVED_DRAWS)[:, None] + 0.5) / _BELIEVED_DRAWS, size)
        levels = np.random.default_rng(0).permuted(evenly, axis=0)
        return Parameters(self.parameters.items[:size]).quantiles(levels)

    @cached_property
    def on_nodes(self) -> Collapsed:
        return self.collapser.for_total(exact=False)

    def log_density(self, *, exact: bool = False, fast: bool = True) -> LogDensity:
        return compile_graph(_log_density, (1, 1, 2), self._posterior(exact), fast=fast)

    def value(self, *, fast: bool) -> Callable[[Array], float]:
        """The exact log density of theta, without its gradient."""
        function = compile_graph(_value, (1,), self._posterior(exact=True), fast=fast)
        return lambda theta: float(function(np.ascontiguousarray(theta))[0])

    def _posterior(self, exact: bool) -> _Posterior:
        collapsed = self.collapser.for_total(exact=True) if exact else self.on_nodes
        return _Posterior(self.parameters.prior_table(), self.hazards, collapsed.tables)


def _value(theta: Array, posterior: _Posterior) -> list[Array]:
    likelihood = log_likelihood(posterior.hazards.point(theta, pt), posterior.tables)
    return [likelihood.with_prior(posterior.prior.log_density(theta, pt))]


def _log_density(z: Array, origin: Array, axes: Array, posterior: _Posterior) -> list[Array]:
    (total,) = _value(origin + axes @ z, posterior)
    return [total, pytensor.grad(total, z)]

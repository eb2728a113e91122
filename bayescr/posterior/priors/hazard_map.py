"""The map from the parameter vector to the hazards."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy

from bayescr.posterior.likelihood.background_departures import Departures
from bayescr.posterior.likelihood.log_likelihood import ParameterPoint
from bayescr.posterior.priors.baseline_prior import BaselineMap
from bayescr.posterior.priors.hazard_ratio_prior import CoefficientMap
from bayescr.support.arrays import Array


class HazardMap(NamedTuple):
    """The map from theta to the coefficients and the log baseline hazards."""

    coefficients: CoefficientMap
    baseline: BaselineMap
    departures: Departures | None = None  # from a background hazard

    def point(self, theta: Array, xp: Any = np) -> ParameterPoint:
        """Return the likelihood's parameters at `theta` (elements,). `xp` is NumPy or PyTensor."""
        coefficients = self.coefficients.values(theta, xp)
        log_baseline = self.baseline.values(theta)
        if (departures := self.departures) is not None:
            log_baseline -= departures.is_background[:, None] * departures.log_mean(
                coefficients, xp
            )
        return ParameterPoint(coefficients, log_baseline, theta)

    def of_draws(self, by_element: Array, slopes: scipy.sparse.csr_array) -> tuple[Array, Array]:
        """Return the coefficients (C, draws) and the log baselines (cells, K, draws).

        `by_element` is (elements, draws), and `slopes` are the baseline's.
        """
        crude, coefficients = self.baseline.crude, self.coefficients.values(by_element, np)
        by_cell = (slopes @ by_element).reshape(-1, crude.size, by_element.shape[1])
        by_cell += crude[:, None]
        if (departures := self.departures) is not None:
            by_cell -= departures.is_background[:, None] * departures.log_mean(coefficients, np)
        return coefficients, by_cell

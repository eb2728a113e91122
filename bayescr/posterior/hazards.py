"""The way from the parameter vector to the hazards."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayescr.arrays import Array
from bayescr.posterior.baseline_prior import BaselineMap
from bayescr.posterior.hazard_prior import CoefficientMap
from bayescr.posterior.likelihood import Point


class HazardMap(NamedTuple):
    coefficients: CoefficientMap
    baseline: BaselineMap

    def point(self, theta: Array, xp: Any = np) -> Point:
        """`xp` is NumPy or PyTensor."""
        return Point(self.coefficients.values(theta, xp), self.baseline.values(theta), theta)

"""The derivatives of a mechanism's factor, by differences, so that a factor need not state them."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from bayescr.cohort.mechanism_protocol.factors import FactorTable
from bayescr.posterior.likelihood.array_backend import NUMPY
from bayescr.support import parallel
from bayescr.support.arrays import Array

_THREADED = 20_000  # rows of a factor's table, above which its second differences use threads
_STEP = 1e-4  # the most that a step changes the log of the factor, or an element in prior s.d.


class FactorDerivatives:
    """The finite differences of the log of one factor, in the elements that it uses.

    `centre` and `sd` are the prior's, and `eligible` the free elements that it might use.

    Attributes:
        elements: Those that it does use, q of them.
    """

    def __init__(self, table: FactorTable, centre: Array, sd: Array, eligible: Array) -> None:
        self.table = table
        anywhere = centre + 1e-3 * sd * np.cos(np.arange(sd.size))  # off any point of symmetry
        base, per_sd = self._at(anywhere), np.zeros(sd.size)
        for element in eligible.tolist():
            moved = self._at(anywhere, {element: 1e-6 * sd[element]})
            per_sd[element] = np.nanmax(np.abs(moved - base), initial=0.0) / 1e-6
        self.elements = np.flatnonzero(per_sd)
        self._steps = {
            element: _STEP * sd[element] / max(per_sd[element], 1.0)
            for element in self.elements.tolist()
        }

    def first(self, theta: Array) -> Array:
        """Return the gradient of the log factor, (q, rows), by central differences."""
        slopes = [
            (self._at(theta, {element: step}) - self._at(theta, {element: -step})) / (2 * step)
            for element, step in self._steps.items()
        ]
        return np.array(slopes)

    def second(self, theta: Array, counts: Array) -> Array:
        """Return the Hessian (q, q) of the log factor's sum, with each row taken `counts` times."""
        base, steps = self._at(theta), list(self._steps.items())

        def change(*moves: tuple[int, float]) -> float:
            return float(counts @ (self._at(theta, dict(moves)) - base))

        up = np.array([change(move) for move in steps])
        down = np.array([change((element, -step)) for element, step in steps])
        differences = np.diag(up + down)
        pairs = list(combinations(range(len(steps)), 2))
        both = parallel.in_threads(
            lambda pair: change(steps[pair[0]], steps[pair[1]]), pairs, counts.size > _THREADED
        )
        for (first, second), together in zip(pairs, both, strict=True):
            crossed = together - up[first] - up[second]
            differences[first, second] = differences[second, first] = crossed
        sizes = np.array([step for _, step in steps])
        return differences / np.outer(sizes, sizes)

    def _at(self, theta: Array, moves: dict[int, float] | None = None) -> Array:
        moved = theta.copy()
        for element, step in (moves or {}).items():
            moved[element] += step
        return NUMPY.log_factor(self.table, moved)

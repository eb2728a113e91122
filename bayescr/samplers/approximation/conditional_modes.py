"""The other parameters' mode and curvature, as smooth functions of the bias parameters.

In a large cohort the posterior is a narrow ridge that bends as a rate changes, so no one normal
distribution fits it. The ridge is solved at a few nodes, and interpolated between them.
"""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy

from bayescr.errors import ConvergenceError
from bayescr.posterior.draws.whitening import Whitening
from bayescr.posterior.log_posterior import LogPosterior
from bayescr.samplers.approximation.mode import climb, step_to_mode
from bayescr.spec.priors import Beta
from bayescr.support.arrays import Array

_CLOSE = 0.1  # twice the Kullback-Leibler divergence of a new node from its prediction
_NEAR = 0.25  # s.d. from a node's mode, at which its curvature is close enough
_NODES_EACH, _MOST_NODES = 10, 50  # for each bias parameter, and in all


class _Node(NamedTuple):
    """A normal distribution in the centre's coordinates. Its root is lower triangular."""

    mean: Array
    log_diagonal: Array
    below: Array

    @property
    def root(self) -> Array:
        """The Cholesky factor of the covariance."""
        return self.below + np.diag(np.exp(self.log_diagonal))

    def divergence(self, predicted: _Node) -> float:
        """Return the squared error of a predicted mean and root, in this node's own s.d."""
        change = np.column_stack([self.mean - predicted.mean, self.root - predicted.root])
        return float((scipy.linalg.solve_triangular(self.root, change, lower=True) ** 2).sum())


class ConditionalModes:
    """The normal approximation to the other parameters, given the bias parameters.

    `centre` whitens the others at one value of the `bias` elements, where theta has `information`.

    The nodes are chosen among `wanted` (n, q), each as far as possible from those before it, until
    two in a row are foreseen well.

    Attributes:
        is_smooth: That happened before the nodes ran out.
    """

    def __init__(
        self,
        log_posterior: LogPosterior,
        bias: Array,
        centre: Whitening,
        information: Array,
        wanted: Array,
    ) -> None:
        self.log_posterior, self.centre, self.bias = log_posterior, centre, bias
        beliefs = [item.belief for item in compress(log_posterior.parameters.items, bias)]
        self._is_probability = np.array([isinstance(belief, Beta) for belief in beliefs])
        size = centre.axes.shape[1]
        self._nodes = [_Node(np.zeros(size), np.zeros(size), np.zeros((size, size)))]
        self._values = [centre.origin[self.bias]]
        rate = self._natural(self._values[0])
        per_natural = 1 / np.where(self._is_probability, rate * (1 - rate), 1.0)
        self._tangent = -centre.axes.T @ information[:, self.bias] * per_natural
        self.is_smooth = True
        if beliefs:
            self._scale = np.maximum(self._natural(wanted).std(axis=0), 1e-100)
            self._add_nodes(wanted)

    def whitening(self, values: Array) -> Whitening:
        """Return the other parameters' whitening at one value (q,) of the bias parameters."""
        node = self._predicted(values)
        origin = self.centre.place(node.mean)
        origin[self.bias] = values
        return Whitening(origin, self.centre.axes @ node.root)

    def place(self, values: Array, z: Array) -> tuple[Array, Array]:
        """Return theta (n, elements) and the log Jacobian (n,), at `values` (n, q) and `z`."""
        weights = self._weights(values)
        log_diagonal = weights @ np.array([node.log_diagonal for node in self._nodes])
        moved = weights @ np.array([node.mean for node in self._nodes]) + np.exp(log_diagonal) * z
        for weight, node in zip(weights.T[1:], self._nodes[1:], strict=True):
            moved += weight[:, None] * (z @ node.below.T)
        theta = self.centre.place(moved)
        theta[:, self.bias] = values
        return theta, log_diagonal.sum(axis=1)

    def _add_nodes(self, wanted: Array) -> None:
        count, position = wanted.shape[1], self._position(wanted)
        distance = np.linalg.norm(position - self._position(self._values[0]), axis=1)
        foreseen = 0
        for _ in range(min(_NODES_EACH * count, _MOST_NODES)):
            farthest = distance.argmax()
            if distance[farthest] < 1e-3 or (foreseen >= 2 and len(self._nodes) > 2 * count):
                return
            distance = np.minimum(distance, np.linalg.norm(position - position[farthest], axis=1))
            predicted = self._predicted(wanted[farthest])
            with suppress(ConvergenceError):  # the diagnostics will judge the ridge without it
                node = self._solved(wanted[farthest])
                foreseen = foreseen + 1 if node.divergence(predicted) < _CLOSE else 0
                self._nodes.append(node)
                self._values.append(wanted[farthest])
        self.is_smooth = False

    def _solved(self, values: Array) -> _Node:
        origin, axes = self.centre
        moving = axes.any(axis=1)
        start, predicted_axes = self.whitening(values)
        if len(self._nodes) <= values.size + 1:  # too few for the spline to have a slope
            change = self._natural(values) - self._natural(self._values[0])
            start = np.where(self.bias, start, self.centre.place(self._tangent @ change))
        start = step_to_mode(self.log_posterior, Whitening(start, predicted_axes), _NEAR)
        if self.log_posterior.has_many_candidates and len(self._nodes) > 2 * values.size:
            mean = np.linalg.solve(axes[moving], (start - origin)[moving])
            return self._predicted(values)._replace(mean=mean)  # the curvature has its outer nodes
        mode = climb(self.log_posterior, start, moving, _NEAR)
        root = np.linalg.cholesky(np.linalg.inv(axes.T @ mode.information @ axes))
        mean = np.linalg.solve(axes[moving], (mode.theta - origin)[moving])
        return _Node(mean, np.log(np.diag(root)), np.tril(root, -1))

    def _predicted(self, values: Array) -> _Node:
        (weights,) = self._weights(values[None])
        return _Node(*(np.tensordot(weights, part, 1) for part in zip(*self._nodes, strict=True)))

    def _weights(self, values: Array) -> Array:
        """Return a spline's weights (n, nodes). Its order rises as there are nodes enough."""
        nodes, count = len(self._nodes), values.shape[1]
        if nodes == 1:
            return np.ones((len(values), 1))
        degree = 2 if nodes > (count + 1) * (count + 2) / 2 else 1 if nodes > count + 1 else 0
        known = self._position(np.array(self._values))
        spline = partial(scipy.interpolate.RBFInterpolator, known, np.eye(nodes))
        try:
            fitted = spline(kernel=("linear", "cubic", "quintic")[degree], degree=degree)
        except np.linalg.LinAlgError:  # the nodes lie in a line
            fitted = spline(kernel="linear", degree=0)
        return np.asarray(fitted(self._position(values)))

    def _natural(self, values: Array) -> Array:
        """Turn logits into rates, in which the mode is nearly linear."""
        return np.where(self._is_probability, scipy.special.expit(values), values)

    def _position(self, values: Array) -> Array:
        return self._natural(values) / self._scale

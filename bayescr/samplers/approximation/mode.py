"""The posterior's mode and its curvature there, by Newton's method."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bayescr import advice
from bayescr.errors import ConvergenceError
from bayescr.posterior.density import Density
from bayescr.posterior.draws.whitening import Whitening
from bayescr.posterior.likelihood.chebyshev_nodes import SAFE_REACH
from bayescr.posterior.log_posterior import LogPosterior
from bayescr.support.arrays import Array

_ROUNDS, _CHEAP_STEPS = 100, 3  # the most Newton steps, and steps that reuse a curvature
_FLAT = 0.01  # the least curvature that is believed, as a share of the last round's
_NEAR = 0.05  # s.d. from the mode, at which the search takes its last step
_ROUGHLY = 3.0  # the same, for a search that only finds where the next starts
_LENGTHS = np.array([2, 1.4, 1, 0.7, 0.4, 0.2, 0.08, 0.03])  # of Newton's step, tried together


class Mode(NamedTuple):
    """A mode of the posterior, and the information there."""

    theta: Array
    information: Array  # (elements, elements)
    moving: Array  # (elements,) false for those that were held

    def whitening(self) -> Whitening:
        """Return the whitening at the mode.

        Its axes are a symmetric root, so that similar posteriors have similar axes.
        """
        information = self.information[np.ix_(self.moving, self.moving)]
        scale = np.diag(information) ** -0.5
        curvature, vectors = np.linalg.eigh(scale[:, None] * information * scale)
        axes = np.zeros((self.theta.size, scale.size))
        axes[self.moving] = scale[:, None] * (vectors / np.sqrt(curvature)) @ vectors.T
        return Whitening(self.theta, axes)


def find_mode(density: Density, held: Array, near: Array | None) -> tuple[LogPosterior, Mode]:
    """Return the log posterior, and its mode with `held` at their central values.

    The search starts from `near`, if it is given. Chebyshev nodes are used only where they are
    accurate.
    """
    log_posterior = density.log_posterior(exact=False)

    def search(on: LogPosterior) -> Mode:
        if near is None:
            return _from_afar(on, held)
        return climb(on, np.where(held, on.prior_centre, near), on.parameters.free & ~held)

    if not density.on_nodes.half_widths.any():
        return log_posterior, search(log_posterior)
    with suppress(ConvergenceError):
        mode = search(log_posterior)
        if _reach(density, mode.whitening()) < SAFE_REACH:
            return log_posterior, mode
    log_posterior = density.log_posterior(exact=True)
    return log_posterior, search(log_posterior)


def _from_afar(log_posterior: LogPosterior, held: Array) -> Mode:
    """Find the mode from the prior's centre, moving the hazards first.

    While they are far off, they would drag the bias parameters astray. Where there are many gaps,
    the complete cases show most of the way at a small share of the cost.
    """
    parameters, theta = log_posterior.parameters, log_posterior.prior_centre
    hazards = parameters.free & ~parameters.bias
    if log_posterior.has_many_candidates and (complete := log_posterior.of_complete_cases()):
        with suppress(ConvergenceError):
            start = climb(complete, theta, hazards, _ROUGHLY).whitening()
            theta = step_to_mode(log_posterior, start, 1.0)
    elif not np.array_equal(held, parameters.bias):
        theta = climb(log_posterior, theta, hazards, _ROUGHLY).theta
    return climb(log_posterior, theta, parameters.free & ~held)


def climb(log_posterior: LogPosterior, theta: Array, moving: Array, near: float = _NEAR) -> Mode:
    """Find the mode in the `moving` elements by Newton's method, starting from `theta`.

    Each round whitens the coordinates anew, and steps along the gradient in them. The last step is
    taken within `near` s.d. of the mode.
    """
    axes = None
    for _ in range(_ROUNDS):
        value, score, information = log_posterior.derivatives(theta)
        if not (np.isfinite(value) and np.isfinite(information).all()):
            break
        if axes is None:
            precision = np.abs(np.diag(information)[moving]) + log_posterior.prior_sd[moving] ** -2
            axes = np.eye(theta.size)[:, moving] / np.sqrt(precision)
        curvature, vectors = np.linalg.eigh(axes.T @ information @ axes)
        axes = axes @ (vectors / np.sqrt(np.maximum(np.abs(curvature), _FLAT))) @ vectors.T
        gradient = axes.T @ score
        if curvature[0] > _FLAT and np.abs(gradient).max() < near:
            return Mode(theta + axes @ gradient, information, moving)
        theta = _uphill(log_posterior, theta, axes @ gradient, value)
        theta = step_to_mode(log_posterior, Whitening(theta, axes), near)
    raise ConvergenceError(
        "The posterior's mode was not found. Check that the model suits the data with "
        f"{advice.ESTIMATE}, and simplify it or narrow the priors of its bias parameters."
    )


def step_to_mode(log_posterior: LogPosterior, whitening: Whitening, near: float) -> Array:
    """Step from the whitening's origin towards the mode, without a new curvature.

    It moves only where a new curvature is costly, which is where there are many candidates.
    """
    theta, axes = whitening
    for _ in range(_CHEAP_STEPS if log_posterior.has_many_candidates else 0):
        value, score, _ = log_posterior.derivatives(theta, second=False)
        gradient = score @ axes
        if np.abs(gradient).max() < near:
            return theta + axes @ gradient
        theta = _uphill(log_posterior, theta, axes @ gradient, value)
    return theta


def _uphill(log_posterior: LogPosterior, theta: Array, step: Array, value: float) -> Array:
    """Return the best of several lengths of `step`, or `theta` if none improves on `value`."""
    for shrunk in 100.0 ** -np.arange(4):
        trials = theta + shrunk * _LENGTHS[:, None] * step
        values = log_posterior.values(trials)
        if values.max() > value:
            return trials[values.argmax()]
    return theta


def _reach(density: Density, whitening: Whitening) -> float:
    """The largest log hazard ratio across half a panel, four s.d. out from the mode."""

    def across_half_panel(theta: Array) -> Array:
        beta = density.cohort.structure.by_state(density.hazards.point(theta).coefficients)
        return density.on_nodes.half_widths[:, None] * beta

    at_mode = across_half_panel(whitening.origin)
    moves = [across_half_panel(whitening.origin + axis) - at_mode for axis in whitening.axes.T]
    return float(np.max(np.abs(at_mode) + 4 * np.linalg.norm(moves, axis=0)))

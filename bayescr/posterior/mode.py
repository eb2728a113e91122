"""The mode and curvature, which give coordinates in which a posterior is near standard normal."""

from __future__ import annotations

import numpy as np
import scipy

from bayescr.arrays import Array
from bayescr.errors import ConvergenceError
from bayescr.posterior.density import Frame, LogDensity

_ROUNDS = 25
_STEP = 1e-5
_FLAT = 0.01  # the least curvature that is believed
_NEAR = 0.05  # s.d. from the mode, at which the search stops


def whiten(density: LogDensity, frame: Frame) -> Frame:
    """Measure the curvature, climb in the coordinates that it whitens, and repeat."""
    size = frame.axes.shape[1]
    for _ in range(_ROUNDS):
        value, gradient = density(np.zeros(size), *frame)
        stepped = np.array([density(step, *frame)[1] for step in _STEP * np.eye(size)])
        information = (gradient - stepped) / _STEP
        if not (np.isfinite(value) and np.isfinite(information).all()):
            break
        curvature, vectors = np.linalg.eigh((information + information.T) / 2)
        rotation = (vectors / np.sqrt(np.maximum(np.abs(curvature), _FLAT))) @ vectors.T
        frame = Frame(frame.origin, np.ascontiguousarray(frame.axes @ rotation))
        if curvature[0] > _FLAT and np.abs(gradient @ rotation).max() < _NEAR:
            return frame
        frame = climb(density, frame)
    raise ConvergenceError(
        "The posterior's mode was not found. Check that the model suits the data with "
        "estimate(), and simplify it or narrow the priors of its bias parameters."
    )


def climb(density: LogDensity, frame: Frame) -> Frame:
    """Move the frame's origin uphill, to the mode if its axes are roughly right."""
    start = np.zeros(frame.axes.shape[1])
    base = float(density(start, *frame)[0])

    def loss(z: Array) -> tuple[float, Array]:
        value, gradient = density(z, *frame)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e10 * float(1 + z @ z), 2e10 * z
        return base - float(value), -gradient

    options = {"gtol": 0.005, "ftol": 0.0, "maxiter": 60, "maxcor": 30}
    found = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return Frame(frame.place(found.x), frame.axes)

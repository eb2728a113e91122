"""The one solver: Newton's method with a line search, which refuses to return a false root."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from frequentist._core.base import Array, NoSolutionError

# Bounds the last step, in log hazard ratio. Convergence is quadratic, and that step is still taken.
_TOLERANCE = 1e-7
_SINGULAR = 1e-11  # a singular value below this share of the largest so far counts as zero
_ITERATIONS = 80


class Equations(NamedTuple):
    """Estimating functions, minus their Jacobian, and the objective that they maximise, if any."""

    value: Array
    information: Array
    objective: float | None = None


def solve(
    system: Callable[[Array], Equations], start: Array, scale: Array, free: Array | None = None
) -> Array:
    """Return the root of `system` in the `free` parameters, or raise `NoSolutionError`.

    `scale` is each parameter's largest multiplier.
    """
    moving = np.flatnonzero(np.ones(start.size, dtype=bool) if free is None else free)
    parameters = start.astype(float)
    unit = scale[moving]
    if not moving.size:
        return parameters

    def evaluate(point: Array) -> Equations | None:
        with np.errstate(all="ignore"):
            value, information, objective = system(point)
        value = value[moving] / unit
        information = information[np.ix_(moving, moving)] / np.outer(unit, unit)
        if not all(np.isfinite(part).all() for part in (value, information, objective or 0.0)):
            return None
        return Equations(value, information, objective)

    here = evaluate(parameters)
    if here is None:
        raise NoSolutionError("The equations cannot be evaluated at the starting values.")
    radius = 5.0  # the longest step allowed
    largest = 0.0  # of the singular values so far
    for _ in range(_ITERATIONS):
        left, singular, right = np.linalg.svd(here.information)
        largest = max(largest, singular[0])
        if singular[-1] <= _SINGULAR * largest:
            flat = np.abs(right[singular <= _SINGULAR * largest]).max(axis=0)
            raise _failure("The data do not determine a finite value", moving, flat)
        # With an objective, the absolute curvature gives an ascent direction even where it is not
        # concave.
        inverse = (right.T / singular) @ (left.T if here.objective is None else right)
        step = inverse @ here.value
        length = np.abs(step).max()
        if length < _TOLERANCE:
            if here.objective is not None and np.linalg.eigvalsh(here.information)[0] < 0:
                raise _failure("The search ended at a saddle point", moving, right[-1])
            parameters[moving] += step / unit
            return parameters
        for halvings in range(30):
            trial = parameters.copy()
            trial[moving] += step / unit * min(1.0, radius / length) / 2**halvings
            there = evaluate(trial)
            if there is not None and _improves(here, there, inverse):
                break
        else:
            raise _failure("No root was found", moving, step)
        if length > radius and halvings == 0:
            radius *= 2
        parameters, here = trial, there
    raise _failure("The search did not converge", moving, step)


def _improves(here: Equations, there: Equations, inverse: Array) -> bool:
    """Return whether a step keeps the objective from falling, or else shortens Newton's step."""
    if here.objective is not None and there.objective is not None:
        return there.objective >= here.objective - 1e-12 * abs(here.objective)
    return bool(np.linalg.norm(inverse @ there.value) <= np.linalg.norm(inverse @ here.value))


def _failure(reason: str, moving: Array, direction: Array) -> NoSolutionError:
    """Return an error that names the parameters with the largest parts in `direction`."""
    at_fault = moving[np.abs(direction) >= 0.3 * np.abs(direction).max()].tolist()
    return NoSolutionError(f"{reason}.", at_fault)

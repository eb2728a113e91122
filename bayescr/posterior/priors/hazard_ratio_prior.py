"""The priors of the log hazard ratios, which do not depend on the covariates' units."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import loadings
from bayescr.cohort.design.matrix import Design
from bayescr.errors import SpecError
from bayescr.parameters.vector import Parameters
from bayescr.spec.priors import Normal
from bayescr.support.arrays import Array

SCALED, LOG_SHRINKAGE = "scaled_beta", "log_shrinkage"  # the blocks
SHRINKAGE = Normal(float(np.log(0.3)), 0.75)  # of the log s.d. that higher-order contrasts share


class CoefficientMap(NamedTuple):
    """The map from theta to the coefficients."""

    scaled: Array  # (C,) the positions of the elements, whose priors are independent
    log_spread: Array  # (C,) the position of the log s.d. that each is multiplied by; mostly 0
    back: Array  # (C, C) from those to the log hazard ratios per unit

    def values(self, theta: Array, xp: Any) -> Array:
        """Return the log hazard ratios per unit, (C,). `xp` is NumPy or PyTensor."""
        return self.back @ (theta[self.scaled] * xp.exp(theta[self.log_spread]))

    def slopes(self, theta: Array) -> Array:
        """Return the Jacobian of `values`, (C, elements)."""
        spread, each = np.exp(theta[self.log_spread]), np.arange(self.scaled.size)
        unrotated = np.zeros((each.size, theta.size))
        unrotated[each, self.scaled] = spread
        unrotated[each, self.log_spread] = spread * theta[self.scaled]
        return self.back @ unrotated

    def second_derivatives(self, theta: Array, weights: Array) -> Array:
        """Return the Hessian of `weights @ values`, (elements, elements)."""
        crossed = (weights @ self.back) * np.exp(theta[self.log_spread])
        half = np.zeros((theta.size, theta.size))
        half[self.scaled, self.log_spread] = crossed
        np.add.at(half, (self.log_spread, self.log_spread), crossed * theta[self.scaled] / 2)
        return half + half.T

    def prior_moments(self, parameters: Parameters) -> tuple[Array, Array]:
        """The mean and s.d. of each log hazard ratio, with any shrinkage at its median."""
        centre, sd = parameters.start()
        back = self.back * np.exp(centre[self.log_spread])
        return back @ centre[self.scaled], np.linalg.norm(back * sd[self.scaled], axis=1)


def coefficient_prior(cohort: Cohort, parameters: Parameters) -> CoefficientMap:
    """Add the coefficients' elements to `parameters`, and return their map to log hazard ratios.

    The prior is on `rotation @ coefficients`. See "Priors" in docs/methods.md.
    """
    structure, priors = cohort.structure, cohort.spec.priors
    column, loading = loadings(structure.coefficients, cohort.states.size)
    outcome = np.array(structure.labels["outcome"])
    reach = np.abs(loading).max(axis=1)  # other than 1 for scored traits only
    same_outcome = outcome[:, None] == outcome
    rotation = _column_rotation(cohort)[np.ix_(column, column)] * same_outcome * reach[:, None]

    normals = [Normal(0.0, priors.scale)] * column.size
    order = np.array([len(coefficient.traits) for coefficient in structure.coefficients])
    for position, prior in _stated_priors(cohort).items():  # per unit, and never shrunk
        rotation[position] = np.arange(column.size) == position
        normals[position] = prior
        order[position] = 0

    log_spread = np.zeros(column.size, dtype=np.int64)
    if priors.shrink:
        if not np.any(order > 1):
            raise SpecError(
                f"{advice.declared('Priors', 'shrink', True)} needs higher-order contrasts: "
                "Traits with 'pairwise' or 'saturated' effects."
            )
        for higher in np.unique(order[order > 1]):
            names = [f"order {higher}"]
            log_spread[order == higher] = parameters.add(LOG_SHRINKAGE, names, SHRINKAGE)
        for shrunk in np.flatnonzero(order > 1):
            normals[shrunk] = Normal(0.0, 1.0)
    scaled = parameters.add(SCALED, structure.coefficient_names, normals)
    return CoefficientMap(scaled, log_spread, np.linalg.inv(rotation))


def _column_rotation(cohort: Cohort) -> Array:
    """Return the matrix (P, P) that takes log hazard ratios to those of standardised columns.

    A product or a power is first freed of the earlier columns made from the same variables.
    Otherwise the prior of a main effect would describe subjects of age 0, and would change with the
    origin of age.
    """
    columns, weights = cohort.structure.design.columns, cohort.follow_up.weight
    rotation, sizes = np.eye(len(columns)), []
    residuals: list[Array] = []
    for position, (column, values) in enumerate(zip(columns, cohort.x.T, strict=True)):
        applies = Design.applies(column, cohort.follow_up.time)
        is_binary = np.all(((values == values.min()) | (values == values.max()))[applies])
        if is_binary:
            sizes.append(np.ptp(values))
        else:
            for before, earlier in enumerate(columns[:position]):
                if set(earlier.uses) <= set(column.uses) and earlier.until == column.until:
                    base = residuals[before]
                    slope = (weights * base) @ values / (weights @ base**2)
                    rotation[before, position] = slope
                    values = values - slope * base
            sizes.append(2 * np.sqrt(np.average(values[applies] ** 2, weights=weights[applies])))
        residuals.append(values)
    return np.array(sizes)[:, None] * rotation


def _stated_priors(cohort: Cohort) -> dict[int, Normal]:
    """Return the stated priors by coefficient. One that is named in full overrides its term's."""
    structure, terms = cohort.structure, cohort.spec.priors.terms
    names, stated = structure.coefficient_names, {}
    for key in sorted(terms, key=lambda key: key in names):
        if key in names:
            stated[names.index(key)] = terms[key]
            continue
        chosen = structure.design.select(key)
        for position, coefficient in enumerate(structure.coefficients):
            if coefficient.column in chosen and not coefficient.traits:
                stated[position] = terms[key]
    return stated

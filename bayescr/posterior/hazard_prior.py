"""The priors of the log hazard ratios, which do not depend on units, and the way from parameters to
hazards.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescr.arrays import Array
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import Design
from bayescr.errors import SpecError
from bayescr.posterior.parameters import Parameters
from bayescr.spec.priors import Normal

# Of the log of the s.d. that higher-order contrasts share.
SHRINKAGE = Normal(float(np.log(0.3)), 0.75)
_STANDARD = Normal(0.0, 1.0)


def coefficient_prior(cohort: Cohort, parameters: Parameters) -> dict[str, Array]:
    """Add the coefficients.

    The prior is on `rotation @ coefficients`, whose elements are independent.
    """
    priors, coefficients = cohort.spec.priors, cohort.structure.coefficients
    column = np.array([one.column for one in coefficients], dtype=int)
    outcome = np.array([one.outcome for one in coefficients])
    # Other than 1 for scores only.
    reach = np.array([np.abs(one.loading).max() for one in coefficients])
    rotation = (
        _column_rotation(cohort)[np.ix_(column, column)]
        * (outcome[:, None] == outcome)
        * reach[:, None]
    )
    each = [Normal(0.0, priors.scale)] * column.size
    spread = np.zeros(column.size, dtype=np.int64)
    stated = _stated_priors(cohort)
    for at, prior in stated.items():
        rotation[at], each[at] = np.arange(column.size) == at, prior
    if priors.shrink:
        orders = np.array(
            [0 if at in stated else len(one.traits) for at, one in enumerate(coefficients)]
        )
        if not np.any(orders > 1):
            raise SpecError(
                "Priors(shrink=True) needs higher-order contrasts: Traits with 'pairwise' or "
                "'saturated' effects."
            )
        for order in np.unique(orders[orders > 1]):
            spread[orders == order] = parameters.add("log_shrinkage", [f"order {order}"], SHRINKAGE)
        each = [
            _STANDARD if order > 1 else prior for order, prior in zip(orders, each, strict=True)
        ]
    index = parameters.add("scaled_beta", [one.label for one in coefficients], each)
    return {"index": index, "spread": spread, "back": np.linalg.inv(rotation)}


def coefficient_moments(prior: dict[str, Array], parameters: Parameters) -> tuple[Array, Array]:
    """The prior mean and s.d. of each log hazard ratio, with any shrinkage at its median."""
    centre, sd = parameters.start()
    back = prior["back"] * np.exp(centre[prior["spread"]])
    return back @ centre[prior["index"]], np.linalg.norm(back * sd[prior["index"]], axis=1)


def _column_rotation(cohort: Cohort) -> Array:
    """(P, P): takes log hazard ratios to those of columns of standard size.

    A product or a power is first freed of the earlier columns made from the same variables.
    Otherwise the prior of a main effect would describe subjects of age 0, and would change with the
    origin of age.
    """
    columns, weights = cohort.structure.design.columns, cohort.follow_up.weight
    applies = [Design.applies(column, cohort.follow_up.time) for column in columns]
    binary = [
        np.all(((v == v.min()) | (v == v.max()))[rows])
        for v, rows in zip(cohort.x.T, applies, strict=True)
    ]
    rotation = np.eye(len(columns))
    residuals = list(cohort.x.T)
    for at, column in enumerate(columns):
        for before, other in enumerate(columns[:at]):
            if (
                not binary[at]
                and set(other.uses) <= set(column.uses)
                and other.until == column.until
            ):
                rotation[before, at] = (
                    (weights * residuals[before])
                    @ residuals[at]
                    / (weights @ residuals[before] ** 2)
                )
                residuals[at] = residuals[at] - rotation[before, at] * residuals[before]
    sizes = [
        np.ptp(values) if two else 2 * np.sqrt(np.average(values[rows] ** 2, weights=weights[rows]))
        for values, two, rows in zip(residuals, binary, applies, strict=True)
    ]
    return np.array(sizes)[:, None] * rotation


def _stated_priors(cohort: Cohort) -> dict[int, Normal]:
    structure, stated = cohort.structure, {}
    labels = [one.label for one in structure.coefficients]
    for key, prior in sorted(cohort.spec.priors.terms.items(), key=lambda item: item[0] in labels):
        if key in labels:
            stated[labels.index(key)] = prior
        else:
            chosen = structure.design.select(key)
            stated |= {
                at: prior
                for at, one in enumerate(structure.coefficients)
                if one.column in chosen and not one.traits
            }
    return stated


def natural(theta: Any, arrays: dict[str, Any], xp: Any) -> tuple[Any, Any]:
    """The coefficients (C,) and log baseline hazards (K, strata x intervals).

    `xp` is NumPy or PyTensor.
    """
    prior = arrays["coefficients"]
    coefficients = prior["back"] @ (theta[prior["index"]] * xp.exp(theta[prior["spread"]]))
    log_hazard = arrays["crude"][:, None]
    for part in arrays["baseline"]:
        curves = (theta[part["index"]] @ part["curves"]).reshape((part["design"].shape[1], -1))
        log_hazard = log_hazard + part["design"] @ curves
    return coefficients, log_hazard

"""Gauss-Hermite quadrature over a missing measurement.

The nodes are fixed before the fit, about a least-squares prediction from the rest of the record:

    integral of g(z) dz = sum_q w_q s exp(u_q^2 / 2) g(m + s u_q)

g holds the regression's own density, so m and s need only be roughly right.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescr.mechanisms.incomplete.variables import IncompleteCovariate
from bayescr.support.arrays import Array, distinct_rows, members

# Nodes, by how many measurements a subject lacks. The last applies to any more.
USUAL, FEWER = (11, 7, 5, 3), (5, 5, 3)
_IN_A_BAND, _MOST_SPREAD = 3, 2  # nodes, for a subject who lacks up to that many measurements
_EACH = 3  # subjects for each column of a prediction
_NARROWEST = 0.02  # the least s of the nodes, in the s.d. of the recorded values


class Partial(NamedTuple):
    """The candidates, as far as the chain has gone."""

    subject: Array
    design: Array  # of the measurement's regression
    is_likely: Array  # marks one for each subject


def counts(
    variables: Sequence[IncompleteCovariate], rule: Sequence[int], *, finer: bool
) -> list[Array]:
    """Return, for each variable, (subjects,): how many values it could have."""
    lacking = sum(1 * each.gap * each.has_nodes for each in variables)
    by_rule = np.array(rule)[np.clip(lacking, 1, len(rule)) - 1]
    more = np.where(lacking == 1, 4, 2) * finer
    found = []
    count: Array | int
    for each in variables:
        if each.bands is not None:
            in_each = each.declared.nodes or np.where(lacking > _MOST_SPREAD, 1, _IN_A_BAND)
            count = each.bands.size(in_each + more)
        else:
            count = len(each.levels) or (each.declared.nodes or by_rule) + more
        found.append(np.where(each.gap, count, 1))
    return found


def standard(count: Array, node: Array) -> tuple[Array, Array]:
    """Return u, and the log of w exp(u^2 / 2), at that `node` of a rule with `count` of them."""
    u, log_weight = np.zeros((2, count.size))
    for size in np.unique(count).tolist():
        points, weights = np.polynomial.hermite_e.hermegauss(size)
        own = count == size
        u[own], log_weight[own] = points[node[own]], (np.log(weights) + points**2 / 2)[node[own]]
    return u, log_weight


def predicted(
    chain: Sequence[IncompleteCovariate], position: int, partial: Partial, weight: Array
) -> tuple[Array, Array]:
    """Return m and s, each (candidates,), using the later covariates too where recorded."""
    variable, later = chain[position], chain[position + 1 :]
    subject, design, is_likely = partial
    mean, sd = np.zeros(subject.size), np.ones(subject.size)
    wanted = np.flatnonzero(variable.gap[subject])
    _, pattern = distinct_rows([each.gap[subject[wanted]] for each in (variable, *later)])
    for together in members(pattern):
        own = wanted[together]
        seen = [each for each in later if not each.gap[subject[own[0]]]]
        for needed, used in (([*chain[:position], *seen], seen), (seen, seen), ([], [])):
            known = ~np.any([each.gap for each in (variable, *needed)], axis=0)
            among = np.flatnonzero(is_likely & known[subject])
            both = np.r_[among, own]
            more = [each.as_predictors(each.modelled[subject[both]]).values() for each in used]
            matrix = np.column_stack([design[both], *(column for some in more for column in some)])
            if among.size >= _EACH * matrix.shape[1]:
                break
        fitted, values = matrix[: among.size], variable.modelled[subject[among]]
        weighted = fitted.T * weight[subject[among]]
        ridge = np.eye(len(weighted)) * weight.min() / 10
        slopes = np.linalg.solve(weighted @ fitted + ridge, weighted @ values)
        mean[own] = matrix[among.size :] @ slopes
        variance = np.average((values - fitted @ slopes) ** 2, weights=weight[subject[among]])
        sd[own] = max(np.sqrt(variance), _NARROWEST) if among.size > len(slopes) else 1.0
    return mean, sd

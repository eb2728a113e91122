"""Cox regression for the causes that have a solution, when another has none."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy

import frequentist as fq
from bayescr.arrays import Array


def cox_where_possible(
    sets: fq.RiskSets, x: Array, cause: Array, effects: fq.Effects, ties: str
) -> fq.Result:
    """The coefficients of a cause with no solution are NaN.

    Causes that share a coefficient stand or fall together.
    """

    def fit(chosen: Array) -> fq.Result:
        return fq.cox(
            sets,
            x,
            cause,
            effects=fq.Effects(effects.column[chosen], effects.loading[chosen]),
            ties=ties,
        )

    solved = np.zeros(effects.column.size, dtype=bool)
    try:
        return fit(~solved)
    except fq.NoSolutionError:
        enters = effects.loading != 0
        count, group = scipy.sparse.csgraph.connected_components(enters @ enters.T, directed=False)
        for one in range(count if count > 1 else 0):
            with suppress(fq.NoSolutionError):
                fit(group == one)
                solved |= group == one
        if not solved.any():
            raise
    part, place = fit(solved), np.eye(solved.size)[solved]
    assert part.model is not None and part.influence is not None and part.hazards is not None

    def widened(hazards: fq.Hazards) -> fq.Hazards:
        chances = hazards.chances and widened(hazards.chances)
        return replace(hazards, jacobian=hazards.jacobian @ place, jumps=None, chances=chances)

    sandwich = place.T @ part.sandwich @ place
    model = place.T @ part.model @ place
    hazards = part.hazards
    parameters = np.where(solved, part.parameters @ place, np.nan)
    return fq.Result(
        parameters,
        solved.size,
        sandwich,
        model,
        part.influence @ place,
        None,
        lambda: widened(hazards()),
    )

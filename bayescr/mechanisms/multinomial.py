"""The multinomial logit, a factor that several mechanisms use.

Pr(level l | unit, state) = exp(z'gamma_l) / sum_m exp(z'gamma_m),    z = design(unit, state)
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayescr.cohort.mechanism_protocol.factors import Maths
from bayescr.cohort.survival.states import States
from bayescr.parameters.vector import NUISANCE, Parameters
from bayescr.support.arrays import Array

OfPairs = Callable[[Array, Array], Array]  # a row for each (unit, state) pair


class MultinomialTable(NamedTuple):
    design: Array  # (pairs, m) z
    chosen: Array  # (pairs, levels) 1 at the observed level; all 0 if there is none
    gamma: Array  # (m, levels) positions in theta

    def log_probability(self, theta: Array, maths: Maths) -> Array:
        """Return (..., pairs): log Pr(the observed level), or 0 if there is none."""
        logits = theta[..., self.gamma.T] @ self.design.T  # (..., levels, pairs)
        log_chances = logits - maths.log_sum_exp(logits, -2)
        return (self.chosen.T * log_chances).sum(axis=-2)


class Multinomial(NamedTuple):
    """A likelihood factor that is a multinomial logit of an observed level."""

    keys: Sequence[Array]
    gamma: Array  # (m, levels) positions in theta, of which 0 holds a zero
    design: OfPairs
    level: OfPairs  # a pair at the level -1 has the factor 1

    def table(self, unit: Array, state: Array) -> MultinomialTable:
        """Return the factor's arrays for these (unit, state) pairs."""
        chosen = self.level(unit, state)[:, None] == np.arange(self.gamma.shape[1])
        return MultinomialTable(self.design(unit, state), 1.0 * chosen, self.gamma)


def against_first(
    parameters: Parameters, block: str, levels: Sequence[str], terms: Sequence[str]
) -> Array:
    """Add a coefficient for each term at each level but the first, and return their `gamma`."""
    by_level = [np.zeros(len(terms), dtype=np.int64)]
    for level in levels[1:]:
        names = [f"{block}={level}: {term}" for term in terms]
        by_level.append(parameters.add(block, names, NUISANCE))
    return np.column_stack(by_level)


def prior_words(terms: Sequence[str]) -> str:
    """Describe a nuisance regression's terms and their prior."""
    return f"on {' + '.join(terms)}; {NUISANCE} per s.d. of each term"


def cause_loadings(states: States) -> dict[str, Array]:
    """Return, by cause, (K,) with 1 at its states."""
    return {name: 1.0 * (states.cause == cause) for cause, name in enumerate(states.causes)}


def trait_loadings(states: States) -> dict[str, Array]:
    """Return (K,) with 1 at its states, for each level of a trait but its reference."""
    return {contrast.name: contrast.loading for contrast in states.contrasts(1, scored=False)}

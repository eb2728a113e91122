"""The value of a bias parameter at which an interval's end meets a threshold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from bayescr.arrays import Array
from bayescr.errors import BayescrError
from bayescr.results import tables
from bayescr.sweep.dials import Dial

# Shares of the bound at which a crossing is sought.
_STEPS = np.array([0, 0.05, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8, 1])
_CLOSE = 0.02  # posterior s.d.; well inside the Monte Carlo error of an interval's end


class Probe(NamedTuple):
    """A fit at one value."""

    coefficients: Array
    ess: float
    fault: str


class Question(NamedTuple):
    outcome: str
    term: str
    weights: Array  # (C,) of the coefficients
    threshold: float
    level: float


def routes(dial: Dial, swept: Sequence[float]) -> list[list[float]]:
    """Values that lead away from no error: up to a rate's bound, or else as far as the sweep went
    each way.
    """
    if dial.bound is not None:
        return [(_STEPS * min(dial.bound, 0.99)).tolist()]
    sides = [
        sorted({v for v in swept if v > dial.neutral}),
        sorted({v for v in swept if v < dial.neutral})[::-1],
    ]
    return [[dial.neutral, *side] for side in sides if side]


def search(
    probe: Callable[[float], Probe], dial: Dial, route: list[float], question: Question, prior: Any
) -> dict[str, Any]:
    """The first crossing along `route`."""

    def gaps(value: float) -> dict[str, float]:
        """How far each end is from the threshold, in posterior s.d."""
        found = tables.from_draws(
            probe(value).coefficients @ question.weights[:, None], question.level
        )
        return {
            end: float((found[end][0] - np.log(question.threshold)) / found["se"][0])
            for end in ("lower", "upper")
        }

    def settled(value: float, end: str) -> float:
        return gap if abs(gap := gaps(value)[end]) > _CLOSE else 0.0

    first = gaps(route[0])
    limit = f"{question.threshold:g}"
    side = (
        "lies above" if first["lower"] > 0 else "lies below" if first["upper"] < 0 else "includes"
    )
    opening = (
        f"With no error, the interval of '{question.outcome}: {question.term}' {side} {limit}."
    )
    row = {
        "outcome": question.outcome,
        "term": question.term,
        "threshold": question.threshold,
        "end": "",
    }
    row |= {"rate": np.nan, "rate_error": np.nan, "prior_probability": np.nan, "doubtful": False}
    for before, after in pairwise(route):
        try:
            crossed = [end for end in first if (gaps(after)[end] > 0) != (first[end] > 0)]
            if not crossed:
                continue
            end = min(crossed, key=lambda end: abs(first[end]))
            value = scipy.optimize.brentq(
                settled, before, after, args=(end,), xtol=abs(after - before) / 100
            )
            _, ess, fault = probe(value)
        except BayescrError as failure:
            statement = (
                f"{opening} It still does if {dial.words(before)}, but a fit beyond that failed: "
                f"{failure}"
            )
            return row | {"doubtful": True, "statement": statement}
        tail = tables.tail(question.level)
        noise = np.sqrt(tail * (1 - tail) / ess) / scipy.stats.norm.pdf(scipy.special.ndtri(tail))
        # The slope is taken from the start of the route too, in case two noisy fits make it look
        # steep.
        error = noise * max(
            abs((after - start) / (gaps(after)[end] - gaps(start)[end]))
            for start in (before, route[0])
        )
        above = dial.chance_above(prior, value)
        chance = above if after > before else 1 - above
        statement = (
            f"{opening} Its {end} end reaches {limit} if {dial.words(value)} (Monte Carlo error "
            f"{error:.1g} in that value)."
        )
        statement += (
            ""
            if np.isnan(chance)
            else f" The prior probability of a larger error is {_share(chance)}."
        )
        statement += f" The fit there is doubtful: {fault}" if fault else ""
        row |= {
            "end": end,
            "rate": value,
            "rate_error": error,
            "prior_probability": chance,
            "doubtful": bool(fault),
        }
        return row | {"statement": statement}
    reach = (
        "the most that the data allow"
        if dial.bound is not None
        else "the end of the range that was swept"
    )
    reach += f" in the group {dial.bounding_group!r}" if dial.bounding_group else ""
    return row | {
        "statement": (
            f"{opening} There is no tipping point: it still does if {dial.words(route[-1])}, "
            f"{reach}."
        )
    }


def _share(chance: float) -> str:
    return "under 0.1%" if chance < 0.001 else "over 99.9%" if chance > 0.999 else f"{chance:.1%}"

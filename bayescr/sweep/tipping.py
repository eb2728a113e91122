"""The value of a bias parameter at which an interval's end meets a threshold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from bayescr.data.columns import Array
from bayescr.errors import BayescrError
from bayescr.results import tables
from bayescr.sweep.dials import Dial

_STEPS = np.array([0, 0.05, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8, 1])  # shares of the bound at which a crossing is sought
_CLOSE = 0.02  # posterior s.d.; well inside the Monte Carlo error of an interval's end


class Question(NamedTuple):
    outcome: str
    term: str
    weights: Array  # (C,) of the coefficients
    threshold: float
    level: float


def routes(dial: Dial, swept: Sequence[float]) -> list[list[float]]:
    """Values that lead away from no error: up to a rate's bound, or else as far as the sweep went each way."""
    if dial.bound is not None:
        return [(_STEPS * min(dial.bound, 0.99)).tolist()]
    sides = [sorted({v for v in swept if v > dial.neutral}), sorted({v for v in swept if v < dial.neutral})[::-1]]
    return [[dial.neutral, *side] for side in sides if side]


def search(
    draws: Callable[[float], tuple[Array, str]], dial: Dial, route: list[float], question: Question, prior: Any
) -> dict[str, Any]:
    """The first crossing along `route`. `draws` gives the coefficients at a value, and any fault of that fit."""

    def gaps(value: float) -> dict[str, float]:
        found = tables.from_draws(draws(value)[0] @ question.weights[:, None], question.level)
        return {end: float((found[end][0] - np.log(question.threshold)) / found["se"][0]) for end in ("lower", "upper")}

    def settled(value: float, end: str) -> float:
        return gap if abs(gap := gaps(value)[end]) > _CLOSE else 0.0

    first, limit = gaps(route[0]), f"{question.threshold:g}"
    side = "lies above" if first["lower"] > 0 else "lies below" if first["upper"] < 0 else "includes"
    opening = (
        f"With {dial.name!r} at {route[0]:g}, the interval of '{question.outcome}: {question.term}' {side} {limit}."
    )
    row = {"outcome": question.outcome, "term": question.term, "threshold": question.threshold, "end": ""}
    row |= {"rate": np.nan, "prior_probability": np.nan, "searched_to": route[-1]}
    for before, after in pairwise(route):
        try:
            crossed = [end for end in first if (gaps(after)[end] > 0) != (first[end] > 0)]
            if not crossed:
                continue
            end = min(crossed, key=lambda end: abs(first[end]))
            value = scipy.optimize.brentq(settled, before, after, args=(end,), xtol=abs(after - before) / 100)
            fault = draws(value)[1]
        except BayescrError as failure:
            return row | {
                "searched_to": before,
                "statement": f"{opening} It does so up to {before:.3g}, and a fit beyond that failed: {failure}",
            }
        above = dial.chance_above(prior, value)
        chance = above if after > before else 1 - above
        odds = "" if np.isnan(chance) else f" The prior probability of a value beyond that is {_share(chance)}."
        doubt = f" The fit there is doubtful: {fault}" if fault else ""
        statement = f"{opening} Its {end} end reaches {limit} at {value:.3g}.{odds}{doubt}"
        return row | {
            "end": end,
            "rate": value,
            "prior_probability": chance,
            "searched_to": after,
            "statement": statement,
        }
    reach = "the most that the data allow" if dial.bound is not None else "the end of the range that was swept"
    return row | {"statement": f"{opening} There is no tipping point up to {route[-1]:.3g}, {reach}."}


def _share(chance: float) -> str:
    return "under 0.1%" if chance < 0.001 else "over 99.9%" if chance > 0.999 else f"{chance:.1%}"

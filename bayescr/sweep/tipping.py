"""The value of a bias parameter at which an interval's end meets a threshold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from bayescr.arrays import Array
from bayescr.errors import BayescrError, SpecError
from bayescr.estimands import intervals
from bayescr.printing import with_note
from bayescr.progress import track
from bayescr.protocol import Dial
from bayescr.spec import fields
from bayescr.sweep.dials import chance_above
from bayescr.sweep.study import Study

# Shares of the bound that are tried.
_STEPS = np.array([0, 0.05, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8, 1])
_STRAIGHT = 1.0  # posterior s.d.; an end that moves less than this moves in a line
_CLOSE = 0.1  # posterior s.d.; from so near, the line's slope hardly matters
_MOST_FITS = 12  # between two steps


class Question(NamedTuple):
    outcome: str
    term: str
    weights: Array  # (C,) of the coefficients
    threshold: float
    level: float


class Tip(NamedTuple):
    """A row of the table."""

    outcome: str
    term: str
    threshold: float
    end: str = ""
    rate: float = np.nan
    rate_error: float = np.nan
    prior_probability: float = np.nan
    doubtful: bool = False
    statement: str = ""


def questions(
    study: Study,
    term: str | None,
    outcome: fields.Label | None,
    versus: fields.Label | None = None,
    threshold: float = 1.0,
    level: float = 0.95,
) -> list[Question]:
    if len(study.dials) != 1:
        raise SpecError(
            "A tipping point needs a sweep of one bias parameter: rates, or a grid with one name."
        )
    threshold = fields.number("The threshold", threshold, above=0)
    alone, asked = np.eye(len(study.structure.coefficients)), []
    for position, coefficient in study.select(term, outcome).items():
        question = Question(
            coefficient.outcome, coefficient.term, alone[position], threshold, level
        )
        if versus is None:
            asked.append(question)
            continue
        for other, rival in study.select(None, versus).items():
            if rival.term == coefficient.term and other != position:
                name, weights = (
                    f"{coefficient.outcome} vs {rival.outcome}",
                    alone[position] - alone[other],
                )
                asked.append(question._replace(outcome=name, weights=weights))
    return asked


def table(study: Study, asked: list[Question], prior: Any = None) -> pd.DataFrame:
    (dial,) = study.dials
    prior = dial.stated if prior is None else prior
    routes = _routes(dial, study.values[dial.name].tolist())
    shown = track(asked, len(asked), "Tipping points", study.progress)
    tips = [_search(study, route, question, prior) for question in shown for route in routes]
    if not tips:
        raise SpecError(
            "There is nothing to search: sweep some numbers, and give a versus that differs from "
            "outcome and shares the term."
        )
    statements = "\n".join(tip.statement for tip in tips)
    return with_note(pd.DataFrame(tips), statements, hidden=["statement"])


def of_main_outcome(study: Study, threshold: float = 1.0) -> pd.DataFrame:
    return table(study, questions(study, None, study.main_outcome, threshold=threshold))


def _routes(dial: Dial, swept: Sequence[float]) -> list[list[float]]:
    """Values that lead away from no error: up to a bound, or as far as the sweep went each way."""
    if dial.bound is not None:
        steps = _STEPS * min(dial.bound, 0.99)
        known = [value for value in swept if 0 < value < steps[-1]]
        # A step is not fitted if a scenario lies near it.
        needed = [
            step for step in steps[1:-1] if not np.any(abs(step - np.array(known)) < step / 5)
        ]
        return [sorted(map(float, {steps[0], *known, *needed, steps[-1]}))]
    above = sorted({value for value in swept if value > dial.neutral})
    below = sorted({value for value in swept if value < dial.neutral}, reverse=True)
    return [[dial.neutral, *side] for side in (above, below) if side]


def _gaps(study: Study, question: Question, value: float) -> dict[str, float]:
    """How far each end of the interval is from the threshold, in posterior s.d."""
    draws = study.probe(value).coefficients @ question.weights[:, None]
    _, (sd,), (lower,), (upper,) = intervals.from_draws(draws, question.level)
    target = np.log(question.threshold)
    return {"lower": float((lower - target) / sd), "upper": float((upper - target) / sd)}


def _search(study: Study, route: list[float], question: Question, prior: Any) -> Tip:
    """The first crossing along `route`."""
    (dial,), gaps = study.dials, partial(_gaps, study, question)

    first, limit = gaps(route[0]), f"{question.threshold:g}"
    side = (
        "lies above" if first["lower"] > 0 else "lies below" if first["upper"] < 0 else "includes"
    )
    opening = (
        f"With no error, the interval of '{question.outcome}: {question.term}' {side} {limit}."
    )
    row = partial(Tip, question.outcome, question.term, question.threshold)
    for before, after in pairwise(route):
        try:
            crossed = [end for end in first if (gaps(after)[end] > 0) != (first[end] > 0)]
            if not crossed:
                continue
            end = min(crossed, key=lambda end: abs(first[end]))
            value, nearest = _crossing(gaps, end, before, after)
            _, ess, fault = study.probe(nearest)
        except BayescrError as failure:
            ending = (
                f"It still does if {dial.words(before)}, but a fit beyond that failed: {failure}"
            )
            return row(doubtful=True, statement=f"{opening} {ending}")
        # The slope is taken from the route's start too, in case two noisy fits make it look steep.
        per_sd = [
            abs((after - start) / (gaps(after)[end] - gaps(start)[end]))
            for start in (before, route[0])
        ]
        error = _quantile_error(question.level, ess) * max(per_sd)
        above = chance_above(dial, prior, value)
        chance = above if after > before else 1 - above
        statement = (
            f"{opening} Its {end} end reaches {limit} if {dial.words(value)} (Monte Carlo error "
            f"{error:.1g} in that value)."
        )
        if not np.isnan(chance):
            statement += f" The prior probability of a larger error is {_share(chance)}."
        if fault:
            statement += f" The fit there is doubtful: {fault}"
        return row(end, value, error, chance, bool(fault), statement)
    ending = f"There is no tipping point: it still does if {dial.words(route[-1])}, {_reach(dial)}."
    return row(statement=f"{opening} {ending}")


def _crossing(
    gaps: Callable[[float], dict[str, float]], end: str, before: float, after: float
) -> tuple[float, float]:
    """Where the line between two fits meets zero, once they are close. Also the nearer of them."""
    for fits in range(_MOST_FITS + 1):
        start, finish = gaps(before)[end], gaps(after)[end]
        share = start / (start - finish)
        is_near = abs(start - finish) < _STRAIGHT or min(abs(start), abs(finish)) < _CLOSE
        if is_near or fits == _MOST_FITS:
            break
        # False position, and halving every third time, in case the curve bends sharply.
        trial = before + (after - before) * (0.5 if fits % 3 == 2 else share)
        if (gaps(trial)[end] > 0) == (start > 0):
            before = trial
        else:
            after = trial
    return before + (after - before) * share, before if share < 0.5 else after


def _quantile_error(level: float, ess: float) -> float:
    """The Monte Carlo error of an interval's end, in posterior s.d., if the posterior is normal."""
    tail = intervals.tail(level)
    return np.sqrt(tail * (1 - tail) / ess) / scipy.stats.norm.pdf(scipy.special.ndtri(tail))


def _reach(dial: Dial) -> str:
    if dial.bound is None:
        return "the end of the range that was swept"
    where = f" in the group {dial.bounding_group!r}" if dial.bounding_group else ""
    return f"the most that the data allow{where}"


def _share(chance: float) -> str:
    return "under 0.1%" if chance < 0.001 else "over 99.9%" if chance > 0.999 else f"{chance:.1%}"

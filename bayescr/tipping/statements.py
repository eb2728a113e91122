"""Tipping points in words, and as a table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.labels.names import Names
from bayescr.cohort.protocol.bias_parameter import BiasParameter
from bayescr.errors import SpecError
from bayescr.support import numerals
from bayescr.support.printing import with_note
from bayescr.tipping.search import TippingPoint

_ROUGH = 0.15  # a Monte Carlo error's share of the tipping point, or a prior probability's spread


class Wording(NamedTuple):
    parameter: BiasParameter
    names: Names
    alone: bool  # with the dial at its neutral value, nothing is corrected
    plain: bool = False  # for a report, which does not write a group as 'stage=II'

    @classmethod
    def of(cls, cohort: Cohort, parameter: BiasParameter, names: Names) -> Wording:
        others = len(parameter.with_value(cohort.spec.mechanisms, parameter.neutral)) > 1 or bool(
            cohort.missing_covariates
        )
        return cls(
            parameter,
            names,
            parameter.true is not None and not others and bool(cohort.complete.all()),
        )

    def statement(self, tip: TippingPoint, *, brief: bool = False) -> str:
        limit = tip.quantity.scale.exact(tip.threshold)
        opening = f"{self._start()}, the interval of {tip.quantity.words} {tip.side} {limit}."
        if tip.failure:
            reached = self.parameter.words(tip.reached, self.names)
            return (
                f"{opening} It still does if {reached}, but a fit beyond that failed: {tip.failure}"
            )
        if tip.end:
            is_rough = tip.rate_error > _ROUGH * abs(tip.rate - self.parameter.neutral)
            error = f" (Monte Carlo error {self.parameter.margin(tip.rate_error)})" * bool(
                is_rough or not brief
            )
            error += ". That is rough, because the end moves slowly with the error" * bool(is_rough)
            text = (
                f"Its {tip.end} end reaches {limit} if "
                f"{self.parameter.words(tip.rate, self.names)}{error}."
            )
        else:
            text = f"There is no tipping point: it still does if {self._furthest(tip)}."
        if not np.isnan(tip.prior_probability):
            chance = numerals.share(tip.prior_probability)
            if np.ptp(tip.prior_ends) > _ROUGH:
                chance = "roughly {:.0%} to {:.0%}".format(*tip.prior_ends)
            text += f" The prior probability of a larger error is {chance}."
        if tip.fault:
            text += " The fit there is doubtful" + ("." if brief else f": {tip.fault}")
        return f"{opening} {text}"

    def table(self, tips: list[TippingPoint]) -> pd.DataFrame:
        if not tips:
            raise SpecError(
                "There is nothing to search: sweep some numbers, and give a versus that differs "
                "from outcome and shares the term."
            )
        table = pd.DataFrame(
            {
                "outcome": tip.quantity.outcome,
                "term": tip.quantity.term,
                "threshold": tip.threshold,
                "end": tip.end,
                "rate": tip.rate,
                "rate_error": tip.rate_error,
                "prior_probability": tip.prior_probability,
                "doubtful": bool(tip.fault or tip.failure),
                "statement": self.statement(tip),
            }
            for tip in tips
        )
        return with_note(table, "\n".join(table["statement"]), hidden=["statement"])

    def digest(self, tips: list[TippingPoint]) -> str:
        """A sentence or three on them all: the first to tip, or else how far they hold."""
        if len(tips) == 1:
            return self.statement(tips[0], brief=True)
        neutral, count = self.parameter.neutral, len({tip.quantity for tip in tips})
        open_ = [tip for tip in tips if tip.end or tip.failure]
        if open_:
            first = min(
                open_, key=lambda tip: abs((tip.rate if tip.end else tip.reached) - neutral)
            )
            others = f" Of the {count} intervals that were followed, that is the first to change."
            return self.statement(first, brief=True) + (others if count > 1 and first.end else "")
        limit = tips[0].quantity.scale.exact(tips[0].threshold)
        *others_way, furthest = {tip.reached: tip for tip in tips}.values()
        ends = " or ".join(
            [
                *(self.parameter.words(tip.reached, self.names) for tip in others_way),
                self._furthest(furthest),
            ]
        )
        doubt = " The fit there is doubtful." if any(tip.fault for tip in tips) else ""
        subjects = {tip.quantity.subject for tip in tips}
        what = f" of {subjects.pop()}" if len(subjects) == 1 else ""
        sides = {tip.side for tip in tips}
        kept = (
            f"{sides.pop()} {limit}"
            if len(sides) == 1
            else f"includes or excludes {limit} as before"
        )
        return f"There is no tipping point: each interval{what} still {kept} if {ends}.{doubt}"

    def _start(self) -> str:
        if self.alone:
            return "With no error"
        neutral = self.parameter.words(self.parameter.neutral, self.names)
        return f"If {neutral}, with the model's other corrections as stated"

    def _furthest(self, tip: TippingPoint) -> str:
        parameter = self.parameter
        reach = "the end of the range that was swept"
        if parameter.bound is not None:
            group = (
                self.names.written(parameter.bounding_group)
                if self.plain
                else parameter.bounding_group
            )
            where = f" in the group {group!r}" if group else ""
            reach = f"the most that the data allow{where}"
        return f"{parameter.words(tip.reached, self.names)}, {reach}"

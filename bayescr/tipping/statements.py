"""Tipping points in words, and as a table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.labels.names import Names
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.errors import SpecError
from bayescr.support import numerals
from bayescr.support.printing import with_note
from bayescr.tipping.search import TippingPoint

_ROUGH = 0.15  # a Monte Carlo error's share of the tipping point, or a prior probability's spread


class Wording(NamedTuple):
    """Puts one bias parameter's tipping points into words."""

    parameter: BiasParameter
    names: Names
    alone: bool  # with the bias parameter at its neutral value, nothing is corrected
    plain: bool = False  # for a report, which does not write a group as 'stage=II'

    @classmethod
    def of(cls, cohort: Cohort, parameter: BiasParameter, names: Names) -> Wording:
        """Return the wording for a cohort, noting whether it has any other correction."""
        mechanisms = parameter.with_value(cohort.spec.mechanisms, parameter.neutral)
        others = len(mechanisms) > 1 or bool(cohort.missing_covariates)
        alone = parameter.true is not None and not others and bool(cohort.complete.all())
        return cls(parameter, names, alone)

    def statement(self, tip: TippingPoint, *, brief: bool = False) -> str:
        """Describe one tipping point, with its Monte Carlo error and prior probability."""
        limit = tip.quantity.scale.exact(tip.threshold)
        opening = f"{self._start()}, the interval of {tip.quantity.words} {tip.side} {limit}."
        if tip.failure:
            still = f"It still does if {self._at(tip.reached)}"
            return f"{opening} {still}, but a fit beyond that failed: {tip.failure}"
        if tip.end:
            is_rough = tip.rate_error > _ROUGH * abs(tip.rate - self.parameter.neutral)
            margin = self.parameter.margin(tip.rate_error)
            error = f" (Monte Carlo error {margin})" if is_rough or not brief else ""
            error += ". That is rough, because the end moves slowly with the error" * bool(is_rough)
            text = f"Its {tip.end} end reaches {limit} if {self._at(tip.rate)}{error}."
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
        """Tabulate the tipping points, with their statements as the table's note."""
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
        """Sum up in a few sentences: the first interval to tip, or else how far they all hold."""
        if len(tips) == 1:
            return self.statement(tips[0], brief=True)
        neutral, count = self.parameter.neutral, len({tip.quantity for tip in tips})
        if changed := [tip for tip in tips if tip.end or tip.failure]:
            first = min(changed, key=lambda t: abs((t.rate if t.end else t.reached) - neutral))
            others = f" Of the {count} intervals that were followed, that is the first to change."
            return self.statement(first, brief=True) + (others if count > 1 and first.end else "")
        limit = tips[0].quantity.scale.exact(tips[0].threshold)
        *other_way, last = {tip.reached: tip for tip in tips}.values()
        ends = " or ".join([*(self._at(tip.reached) for tip in other_way), self._furthest(last)])
        doubt = " The fit there is doubtful." if any(tip.fault for tip in tips) else ""
        subjects = {tip.quantity.subject for tip in tips}
        what = f" of {subjects.pop()}" if len(subjects) == 1 else ""
        sides = {tip.side for tip in tips}
        as_before = f"includes or excludes {limit} as before"
        kept = f"{sides.pop()} {limit}" if len(sides) == 1 else as_before
        return f"There is no tipping point: each interval{what} still {kept} if {ends}.{doubt}"

    def _at(self, value: float) -> str:
        """Return the clause that says the bias parameter has this `value`."""
        return self.parameter.words(value, self.names)

    def _start(self) -> str:
        if self.alone:
            return "With no error"
        return (
            f"If {self._at(self.parameter.neutral)}, with the model's other corrections as stated"
        )

    def _furthest(self, tip: TippingPoint) -> str:
        """Return the clause that says how far the search went, and why no further."""
        reach = "the end of the range that was swept"
        if self.parameter.bound is not None:
            group = self.parameter.bounding_group
            group = self.names.written(group) if self.plain else group
            where = f" in the group {group!r}" if group else ""
            reach = f"the most that the data allow{where}"
        return f"{self._at(tip.reached)}, {reach}"

"""What a `Fit` and an `Estimate` answer alike."""

from __future__ import annotations

import pandas as pd
from numpy.typing import ArrayLike

from bayescr.estimands import cases, hazard_ratios, risks
from bayescr.estimands.contrasts import Outcomes
from bayescr.estimands.inference import Inference


class Regression:
    """The methods of both. They hand their record to the functions in `estimands`."""

    _inference: Inference

    def hazard_ratios(self, outcomes: Outcomes = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each outcome's own hazard ratios, where `summary` has contrasts between subtypes.

        Args:
            outcomes: Causes, subtypes or margins, such as `{"er": "negative"}` or `"er=negative"`.
                By default, every cause and subtype. A margin's log hazard ratio is the mean of its
                subtypes', weighted by their estimated shares of the cohort's cases, which are
                treated as known.
            level: Of the intervals.
        """
        return hazard_ratios.by_outcome(self._inference, outcomes, level)

    def heterogeneity(self, *, level: float = 0.95) -> pd.DataFrame:
        """Whether effects differ between subtypes, or between causes if there are no traits.

        There is a row for each single contrast, with its difference in log hazard ratio, and a row
        marked `"all"` for each group: by term and trait, by term, by trait, and overall. An
        estimate gives Wald's `statistic` and `p`. A fit gives `prob_positive`, and
        `tail_probability`: the posterior probability of lying further from the posterior mean than
        "no difference" does.
        """
        return hazard_ratios.heterogeneity(self._inference, level)

    def cumulative_hazard(
        self,
        times: ArrayLike | None = None,
        newdata: object = None,
        *,
        outcomes: Outcomes = None,
        level: float = 0.95,
        start: float | None = None,
    ) -> pd.DataFrame:
        """The true cause-specific cumulative hazards.

        The arguments are those of `cumulative_incidence`.
        """
        question = risks.Question(times, newdata, outcomes, level, start, incidence=False)
        return risks.curves(self._inference, question)

    def cumulative_incidence(
        self,
        times: ArrayLike | None = None,
        newdata: object = None,
        *,
        outcomes: Outcomes = None,
        level: float = 0.95,
        start: float | None = None,
    ) -> pd.DataFrame:
        """The probability of having had an event of each true cause.

        Args:
            times: Within follow-up; by default 51 evenly spaced.
            newdata: A DataFrame or dict of true covariates and strata. With several rows, the
                result has a column `row`. By default the curves are averaged over the cohort, each
                subject keeping the covariates of their first row. With `start`, that is over those
                who are followed beyond it.
            outcomes: Causes, subtypes or margins, as for `hazard_ratios`.
            level: Of the pointwise intervals.
            start: The curves are for those who are free of events at this time, which is added as a
                column. By default it is the earliest entry.
        """
        question = risks.Question(times, newdata, outcomes, level, start, incidence=True)
        return risks.curves(self._inference, question)

    def cause_probabilities(self, outcomes: Outcomes = None) -> pd.DataFrame:
        """Each case's chance of each true cause or subtype, under its row label."""
        return cases.cause_probabilities(self._inference, outcomes)

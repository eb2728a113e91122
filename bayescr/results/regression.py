"""What a `Fit` and an `Estimate` answer alike."""

from __future__ import annotations

import pandas as pd
from numpy.typing import ArrayLike

from bayescr.estimands import cases, hazard_ratios, risks
from bayescr.estimands.contrasts import Outcomes
from bayescr.estimands.curves import HAZARD, TIME_LOST
from bayescr.estimands.groups import At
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
        at: At = None,
    ) -> pd.DataFrame:
        """The true cause-specific cumulative hazards.

        The arguments are those of `cumulative_incidence`.
        """
        question = risks.Question(times, newdata, outcomes, level, start, at, HAZARD)
        return risks.curves(self._inference, question)

    def cumulative_incidence(
        self,
        times: ArrayLike | None = None,
        newdata: object = None,
        *,
        outcomes: Outcomes = None,
        level: float = 0.95,
        start: float | None = None,
        at: At = None,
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
            at: Standardise: `{"stage": ["I", "II"]}` gives everybody each value in turn, and adds
                the column `group`. Several keys are crossed. A column's name alone takes all its
                levels, the reference first, and a list of dicts states each group by itself.
        """
        question = risks.Question(times, newdata, outcomes, level, start, at)
        return risks.curves(self._inference, question)

    def time_lost(
        self,
        times: ArrayLike | None = None,
        newdata: object = None,
        *,
        outcomes: Outcomes = None,
        level: float = 0.95,
        start: float | None = None,
        at: At = None,
    ) -> pd.DataFrame:
        """The restricted mean time lost to each true cause: the area under its incidence.

        It is in the unit of the time column. The arguments are those of `cumulative_incidence`.
        """
        question = risks.Question(times, newdata, outcomes, level, start, at, TIME_LOST)
        return risks.curves(self._inference, question)

    def compare(
        self,
        times: ArrayLike | None,
        at: At,
        *,
        estimand: str = "incidence",
        measure: str = "difference",
        newdata: object = None,
        outcomes: Outcomes = None,
        level: float = 0.95,
        start: float | None = None,
    ) -> pd.DataFrame:
        """Each group's standardised curve against the first group's.

        Args:
            times: As for `cumulative_incidence`, like `outcomes`, `level` and `start`.
            at: Two or more groups, as for `cumulative_incidence`.
            estimand: `"incidence"`, `"time_lost"` or `"cumulative_hazard"`.
            measure: `"difference"` or `"ratio"`.
            newdata: One row with the other covariates, to compare within it and not over the
                cohort.

        Returns:
            `outcome`, `time`, `group`, `reference`, `estimate`, `se`, `lower` and `upper`. For a
            ratio all four are on the ratio's own scale, and are empty where either curve is 0.
        """
        question = risks.Question(times, newdata, outcomes, level, start, at, estimand)
        return risks.compare(self._inference, question, measure)

    def cause_probabilities(self, outcomes: Outcomes = None) -> pd.DataFrame:
        """Each case's chance of each true cause or subtype, under its row label."""
        return cases.cause_probabilities(self._inference, outcomes)

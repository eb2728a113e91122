"""The questions that a posterior and an estimate answer alike."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr.data.cohort import Cohort
from bayescr.data.columns import Array
from bayescr.data.structure import Structure
from bayescr.results import contrasts, curves, profiles, tables
from bayescr.results.contrasts import Outcomes
from bayescr.spec.specification import Specification


class Answers(tables.Printable):
    _spec: Specification
    _structure: Structure

    @abstractmethod
    def _patients(self) -> Cohort: ...

    @abstractmethod
    def _combine(self, rows: Array, level: float) -> dict[str, Array]:
        """`estimate`, `se`, `lower` and `upper` of the linear combinations `rows @ coefficients`."""

    @abstractmethod
    def _evidence(self, rows: Array) -> dict[str, float]:
        """How strongly the data speak against all of `rows @ coefficients` being zero."""

    @abstractmethod
    def _curve(self, request: curves.Request, who: profiles.Profiles) -> dict[str, Array]: ...

    @abstractmethod
    def _case_mix(self) -> Array | None:
        """(K,) the number of cases that truly have each state."""

    @abstractmethod
    def _state_probabilities(self) -> Array: ...

    @abstractmethod
    def _class_weights(self) -> profiles.ClassWeights | None: ...

    def _summary(self, level: float) -> pd.DataFrame:
        everything = np.eye(len(self._structure.coefficients))
        return tables.hazard_ratio_table(self._structure.labels, self._combine(everything, level))

    def hazard_ratios(self, outcomes: Outcomes = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each outcome's own hazard ratios, where `summary` shows contrasts with a reference subtype.

        Args:
            outcomes: Causes, subtypes or margins, such as `{"er": "negative"}` or `"er=negative"`. By default,
                every cause and subtype. A margin's log hazard ratio is the mean of its subtypes', weighted by
                their estimated shares of the cohort's cases, which are treated as known.
            level: Of the intervals.
        """
        labels, rows = contrasts.subtype_effects(self._structure, outcomes, self._case_mix())
        return tables.hazard_ratio_table(labels, self._combine(rows, level))

    def heterogeneity(self, *, level: float = 0.95) -> pd.DataFrame:
        """Whether effects differ between subtypes, or between causes if there are no traits.

        There is a row for each single contrast, with its difference in log hazard ratio, and a row marked
        `"all"` for each group: by term and trait, by term, by trait, and overall. An estimate gives Wald's
        `statistic` and `p`. A fit gives `prob_positive`, and `tail_probability`: the posterior probability of
        lying further from the posterior mean than "no difference" does.
        """
        found = []
        for term, trait, contrast, rows in contrasts.differences(self._structure):
            values = {name: one[0] if len(rows) == 1 else np.nan for name, one in self._combine(rows, level).items()}
            found.append(
                {"term": term, "trait": trait, "contrast": contrast, **values, "df": len(rows), **self._evidence(rows)}
            )
        return pd.DataFrame(found)

    def cumulative_hazard(
        self, times: ArrayLike | None = None, newdata: object = None, *, outcomes: Outcomes = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The true cause-specific cumulative hazards. The arguments are those of `cumulative_incidence`."""
        return self._curves(times, newdata, outcomes, level, incidence=False)

    def cumulative_incidence(
        self, times: ArrayLike | None = None, newdata: object = None, *, outcomes: Outcomes = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The probability of having had an event of each true cause.

        Args:
            times: Within follow-up; by default 51 evenly spaced. With delayed entry, curves are for those who
                are free of events at the earliest entry.
            newdata: A DataFrame or dict of true covariates and strata. With several rows, the result has a
                column `row`. By default the curves are averaged over the cohort, each subject keeping the
                covariates of their first row.
            outcomes: Causes, subtypes or margins, as for `hazard_ratios`.
            level: Of the pointwise intervals.
        """
        return self._curves(times, newdata, outcomes, level, incidence=True)

    def cause_probabilities(self, outcomes: Outcomes = None) -> pd.DataFrame:
        """For each case, under its row label, the probability that each cause or subtype is the true one."""
        cohort = self._patients()
        names, members = contrasts.select_outcomes(cohort.states, outcomes)
        index = cohort.table.index[cohort.follow_up.row[cohort.follow_up.cases]]
        return pd.DataFrame(self._state_probabilities() @ members.T, index, names)

    def _curves(
        self, times: ArrayLike | None, newdata: object, outcomes: Outcomes, level: float, *, incidence: bool
    ) -> pd.DataFrame:
        structure = self._structure
        names, members = contrasts.select_outcomes(structure.states, outcomes)
        grid = profiles.read_times(times, structure.edges[0], structure.edges[-1])
        if newdata is not None:
            index, groups = profiles.of_newdata(self._spec, structure, newdata)
        else:
            index, groups = None, [self._everyone()]
        if times is None:  # stay within every stratum's follow-up
            ends = [
                structure.facts["stratum_ends"][stratum] for group in groups for stratum in np.unique(group.stratum)
            ]
            grid = profiles.read_times(None, structure.edges[0], min(ends))
        profiles.check_strata(structure, groups, grid)
        request = curves.Request(structure, grid, members, incidence, level)
        return curves.curve_table(names, grid, [self._curve(request, group) for group in groups], index)

    def _everyone(self) -> profiles.Profiles:
        if not self._structure.design.columns and len(self._structure.strata) == 1:
            return profiles.Profiles(np.zeros((1, 1, 0)), np.zeros(1, dtype=int), np.ones(1))
        return profiles.of_cohort(self._patients(), self._class_weights())

"""The questions that a posterior and an estimate answer alike."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr.arrays import Array
from bayescr.cohort import clusters, thin
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.structure import Structure
from bayescr.results import contrasts, curves, horizon, profiles, tables
from bayescr.results.contrasts import Outcomes
from bayescr.spec.specification import Specification

_STANDARDISED = (
    " Every subject counts from the start, whenever they entered, so the curves differ from "
    "Aalen-Johansen's if the covariates go with the time of entry."
)


class Answers(tables.Printable):
    _spec: Specification
    _structure: Structure

    @abstractmethod
    def _patients(self) -> Cohort: ...

    @abstractmethod
    def _combine(self, rows: Array, level: float) -> dict[str, Array]:
        """`estimate`, `se`, `lower` and `upper` of the linear combinations `rows @
        coefficients`.
        """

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

    @abstractmethod
    def _central(self) -> profiles.Central: ...

    def _thin_spans(self) -> list[thin.ThinSpan]:
        return self._patients().thin_spans

    def _summary(self, level: float) -> pd.DataFrame:
        everything = np.eye(len(self._structure.coefficients))
        return tables.hazard_ratio_table(self._structure.labels, self._combine(everything, level))

    def hazard_ratios(self, outcomes: Outcomes = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each outcome's own hazard ratios, where `summary` shows contrasts with a reference
        subtype.

        Args:
            outcomes: Causes, subtypes or margins, such as `{"er": "negative"}` or `"er=negative"`.
                By default, every cause and subtype. A margin's log hazard ratio is the mean of its
                subtypes', weighted by their estimated shares of the cohort's cases, which are
                treated as known.
            level: Of the intervals.
        """
        labels, rows = contrasts.subtype_effects(self._structure, outcomes, self._case_mix())
        return tables.hazard_ratio_table(labels, self._combine(rows, level))

    def heterogeneity(self, *, level: float = 0.95) -> pd.DataFrame:
        """Whether effects differ between subtypes, or between causes if there are no traits.

        There is a row for each single contrast, with its difference in log hazard ratio, and a row
        marked `"all"` for each group: by term and trait, by term, by trait, and overall. An
        estimate gives Wald's `statistic` and `p`. A fit gives `prob_positive`, and
        `tail_probability`: the posterior probability of lying further from the posterior mean than
        "no difference" does.
        """
        found = []
        for term, trait, contrast, rows in contrasts.differences(self._structure):
            values = {
                name: one[0] if len(rows) == 1 else np.nan
                for name, one in self._combine(rows, level).items()
            }
            found.append(
                {
                    "term": term,
                    "trait": trait,
                    "contrast": contrast,
                    **values,
                    "df": len(rows),
                    **self._evidence(rows),
                }
            )
        return pd.DataFrame(found)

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
        return self._curves(times, newdata, outcomes, level, start, incidence=False)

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
        return self._curves(times, newdata, outcomes, level, start, incidence=True)

    def cause_probabilities(self, outcomes: Outcomes = None) -> pd.DataFrame:
        """For each case, under its row label, the probability that each cause or subtype is the
        true one.
        """
        cohort = self._patients()
        names, members = contrasts.select_outcomes(cohort.states, outcomes)
        index = cohort.table.index[cohort.follow_up.row[cohort.follow_up.cases]]
        return pd.DataFrame(self._state_probabilities() @ members.T, index, names)

    def _curves(
        self,
        times: ArrayLike | None,
        newdata: object,
        outcomes: Outcomes,
        level: float,
        start: float | None,
        *,
        incidence: bool,
    ) -> pd.DataFrame:
        names, members = contrasts.select_outcomes(self._structure.states, outcomes)
        span, index, groups = self._plan(times, newdata, start)
        request = curves.Request.of(self._structure, span, members, incidence, level)
        table = curves.curve_table(
            names, span.times, [self._curve(request, who) for who in groups], index
        )
        standardised = (
            newdata is None
            and self._spec.outcome.entry is not None
            and self._structure.design.columns
        )
        return span.label(table, _STANDARDISED if standardised else "")

    def _plan(
        self, times: ArrayLike | None, newdata: object, start: float | None
    ) -> tuple[horizon.Horizon, pd.Index | None, list[profiles.Profiles]]:
        """When and for whom curves are wanted, with a warning wherever few or none were at risk."""
        structure = self._structure
        span = horizon.of_model(structure, times, start)
        if newdata is not None:
            index, groups = profiles.of_newdata(self._spec, structure, newdata)
        else:
            index, groups = None, [self._everyone(span)]
        strata = np.unique(np.concatenate([who.stratum for who in groups]))
        names = [", ".join(levels) for levels in structure.strata]
        ends = np.array(structure.facts["stratum_ends"])
        # Stay within every stratum's follow-up.
        if times is None and ends[strata].min() > span.start:
            span = span._replace(times=np.linspace(span.start, ends[strata].min(), span.times.size))
        used = set(strata.tolist())
        horizon.check_ends("stratum", {names[at]: ends[at] for at in sorted(used)}, span.times)
        thin.check_curve(
            [one for one in self._thin_spans() if one.group in used],
            names,
            span.start,
            span.times.max(),
        )
        if newdata is not None and (within := structure.facts.get("stratum_clusters")):
            fewest = min(used, key=within.__getitem__)
            clusters.check_curve(
                f"the stratum {names[fewest]!r}", within[fewest], structure.facts["clusters"]
            )
        return span, index, groups

    def _everyone(self, span: horizon.Horizon) -> profiles.Profiles:
        if not self._structure.design.columns and len(self._structure.strata) == 1:
            return profiles.Profiles(np.zeros((1, 1, 0)), np.zeros(1, dtype=int), np.ones(1))
        cohort = self._patients()
        classes = self._class_weights()
        if classes is not None and span.stated:
            classes = classes.among_survivors(
                profiles.class_survival(cohort, self._central(), span.start)
            )
        return profiles.of_cohort(cohort, classes, span.start)

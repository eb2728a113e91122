"""A frequentist result, labelled."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

import frequentist as fq
from bayescr.arrays import Array
from bayescr.classical import inputs, methods
from bayescr.cohort import matching
from bayescr.cohort.cohort import Cohort
from bayescr.errors import ConvergenceError, SpecError, choose, listing, recording
from bayescr.results import curves, description, profiles, tables
from bayescr.results.answers import Answers
from bayescr.results.contrasts import Outcomes
from bayescr.results.estimated_curves import Influence, estimated_curve

_NOT_BY_DESIGN = (
    "Do not report these errors: they ignore clusters, and take sampling weights for counts."
)
_POOLED = (
    "The strata are too small to have curves of their own. These come from the same model "
    "without strata, with the small strata as clusters, and so are population-averaged, and "
    "adjusted only for what is in the formula."
)


class Estimate(Answers):
    """What `Model.estimate` returns.

    If Cox regression has no solution for some causes, their rows hold NaN.

    Attributes:
        method: The estimator's name.
        notes: What a reader must know about how it was applied.
        warnings: The warnings that the data and the estimator gave.
        tau: The time at which `"transformed_km"` or `"hybrid"` cut follow-up, or None.
    """

    def __init__(self, cohort: Cohort, method: str | None, options: dict[str, Any]) -> None:
        with recording() as raised:
            self.method, result, notes = methods.solve(cohort, method, options)
        self._unsolved = np.isnan(result.coefficients)
        self._options = options
        self._result = replace(result, parameters=np.nan_to_num(result.parameters))
        self._cohort, self._spec, self._structure = cohort, cohort.spec, cohort.structure
        self.notes = tuple(notes)
        self.warnings = (*cohort.warnings, *raised)
        self.tau = self._result.details.get("tau")

    def summary(self, *, level: float = 0.95, kind: str = "sandwich") -> pd.DataFrame:
        """Log hazard ratios and hazard ratios, with Wald intervals and p-values from the covariance
        of this `kind`.
        """
        estimate = np.where(self._unsolved, np.nan, self._result.coefficients)
        values = tables.from_errors(estimate, np.sqrt(np.diag(self.covariance(kind))), level)
        table = tables.hazard_ratio_table(self._structure.labels, values)
        table = table.assign(p=2 * scipy.special.ndtr(-np.abs(values["estimate"] / values["se"])))
        return (
            tables.with_note(table, _NOT_BY_DESIGN)
            if kind == "model" and self._spec.is_complex
            else table
        )

    def covariance(self, kind: str = "sandwich") -> pd.DataFrame:
        """Of the log hazard ratios, in the order of `summary`: `"sandwich"` or `"model"`."""
        labels = [one.label for one in self._structure.coefficients]
        with methods.translated(self._cohort, self.method):
            matrix = self._result.covariance(
                choose("kind of covariance", kind, ("sandwich", "model"))
            )
        return pd.DataFrame(
            np.where(self._unsolved | self._unsolved[:, None], np.nan, matrix), labels, labels
        )

    def _parts(self) -> list[str | pd.DataFrame]:
        return [*self._findings(), *tables.cautions(self.warnings)]

    def _findings(self, kind: str = "sandwich") -> list[str | pd.DataFrame]:
        assumed = (
            description.mechanisms(self._cohort) if methods.METHODS[self.method].corrects else []
        )
        notes = [
            description.references(self._structure),
            *self.notes,
            *(f"Assumed: {line}." for line in assumed),
        ]
        table = self.summary(kind=kind)
        if kind == "model":
            notes += ["Standard errors are model-based.", table.attrs.get("note", "")]
        elif self._result.influence is not None:
            other = (
                ""
                if self._result.model is None or self._spec.is_complex
                else "; summary(kind='model') has the model-based ones"
            )
            notes.append(f"Standard errors are robust (sandwich){other}.")
        return [self._title(), table, " ".join(notes).strip()]

    def _title(self) -> str:
        return f"Estimate by {methods.METHODS[self.method].title} ({self.method!r})"

    def _patients(self) -> Cohort:
        return self._cohort

    def _combine(self, rows: Array, level: float) -> dict[str, Array]:
        variance = ((rows @ self._result.covariance()) * rows).sum(axis=1)
        unknown = np.where(rows[:, self._unsolved].any(axis=1), np.nan, 0.0)
        return tables.from_errors(
            rows @ self._result.coefficients + unknown, np.sqrt(variance) + unknown, level
        )

    def _evidence(self, rows: Array) -> dict[str, float]:
        difference = rows @ self._result.coefficients
        covariance = rows @ self._result.covariance() @ rows.T
        # The covariance is then singular.
        too_many = self._structure.facts.get("clusters", np.inf) <= len(rows)
        if rows[:, self._unsolved].any() or too_many:
            return {"statistic": np.nan, "p": np.nan}
        statistic = difference @ np.linalg.solve(covariance, difference)
        return {"statistic": statistic, "p": scipy.special.chdtrc(len(rows), statistic)}

    @cached_property
    def _hazards(self) -> fq.Hazards:
        if self._result.hazards is None:
            raise SpecError(
                f"{self.method!r} gives no baseline hazard here, so it has no curves. Use 'mle' "
                "or fit()."
            )
        return self._result.hazards()

    @cached_property
    def _pooled(self) -> Estimate:
        with recording(mute=True):
            return Estimate(self._cohort.without_strata(), self.method, self._options)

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
        small = self._cohort.small_strata
        if small is None or not small.matched or profiles.names_strata(self._spec, newdata):
            return super()._curves(times, newdata, outcomes, level, start, incidence=incidence)
        matching.check_pooled_curves(small)
        if newdata is not None:
            matching.check_balance(
                self._cohort.follow_up,
                self._cohort.x,
                [c.name for c in self._structure.design.columns],
            )
        table = self._pooled._curves(times, newdata, outcomes, level, start, incidence=incidence)
        return tables.with_note(
            table, **table.attrs | {"note": f"{_POOLED} {table.attrs.get('note', '')}".strip()}
        )

    def _curve(self, request: curves.Request, who: profiles.Profiles) -> dict[str, Array]:
        coefficients = zip(self._structure.coefficients, self._unsolved, strict=True)
        lost = [one for one, unsolved in coefficients if unsolved]
        if lost and request.incidence:
            raise ConvergenceError(
                "Incidence needs every cause's hazard, but "
                f"{listing(dict.fromkeys(one.outcome for one in lost))} has no solution. Take the "
                "term at fault out of that cause's formula, or use fit()."
            )
        sets = inputs.risk_sets(self._cohort)
        # A small stratum's own baseline rests on the subjects within it, whose influences cancel in
        # their sum.
        within = who.subjects is None and bool(
            self._spec.strata and self._cohort.small_strata and not self._spec.cluster
        )

        def variance(influence: Influence) -> Array:
            total = (sets.independent(influence.direct + influence.through_parameters) ** 2).sum(
                axis=0
            )
            if (
                within
                and sets.cluster is not None
                and sets.cluster[sets.strata == who.stratum[0]].min() >= 0
            ):
                total += (influence.direct**2 / sets.of_subject(sets.repeats)[:, None]).sum(axis=0)
            return total

        values = estimated_curve(request, who, self._result, self._hazards, variance)
        unknown = np.repeat(
            [any(np.any(own * one.loading) for one in lost) for own in request.members],
            request.times.size,
        )
        return {name: np.where(unknown, np.nan, column) for name, column in values.items()}

    def _central(self) -> profiles.Central:
        def cumulative(times: Array, stratum: int) -> Array:
            return self._hazards.over(times, stratum).cumsum(axis=0)

        return profiles.Central(
            self._structure.by_state(self._result.coefficients), self._hazards.centre, cumulative
        )

    def _case_mix(self) -> Array | None:
        rows = self._cohort.follow_up
        return (
            None
            if self._result.causes is None
            else rows.weight[rows.cases] @ np.nan_to_num(self._result.causes)
        )

    def _state_probabilities(self) -> Array:
        if self._result.causes is None:
            raise SpecError(
                f"{self.method!r} gives no probabilities for single cases. Use 'mle' or fit()."
            )
        return self._result.causes

    def _class_weights(self) -> profiles.ClassWeights | None:
        classes = self._result.classes
        if classes is None or self._cohort.classes is None:
            return None
        return profiles.ClassWeights(classes(self._result.parameters), classes)

"""A frequentist result, labelled."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy

import frequentist as fq
from bayescr.classical import methods
from bayescr.data.cohort import Cohort
from bayescr.data.columns import Array
from bayescr.errors import SpecError, choose, recording
from bayescr.results import curves, description, profiles, tables
from bayescr.results.answers import Answers


class Estimate(Answers):
    """What `Model.estimate` returns.

    Attributes:
        method: The estimator's name.
        notes: What a reader must know about how it was applied.
        warnings: The warnings that the data and the estimator gave.
        tau: The time at which `"transformed_km"` or `"hybrid"` cut follow-up, or None.
    """

    def __init__(self, cohort: Cohort, method: str | None, options: dict[str, Any]) -> None:
        with recording() as raised:
            self.method, self._result, notes = methods.solve(cohort, method, options)
        self._cohort, self._spec, self._structure = cohort, cohort.spec, cohort.structure
        self.notes, self.warnings = tuple(notes), (*cohort.warnings, *raised)
        self.tau = self._result.details.get("tau")

    def summary(self, *, level: float = 0.95, kind: str = "sandwich") -> pd.DataFrame:
        """Log hazard ratios and hazard ratios, with Wald intervals and p-values from the covariance of this `kind`."""
        values = tables.from_errors(self._result.coefficients, np.sqrt(np.diag(self.covariance(kind))), level)
        table = tables.hazard_ratio_table(self._structure.labels, values)
        return table.assign(p=2 * scipy.special.ndtr(-np.abs(values["estimate"] / values["se"])))

    def covariance(self, kind: str = "sandwich") -> pd.DataFrame:
        """Of the log hazard ratios, in the order of `summary`: `"sandwich"` or `"model"`."""
        labels = [one.label for one in self._structure.coefficients]
        with methods.translated(self._cohort, self.method):
            matrix = self._result.covariance(choose("kind of covariance", kind, ("sandwich", "model")))
        return pd.DataFrame(matrix, labels, labels, copy=True)

    def _parts(self) -> list[str | pd.DataFrame]:
        return [*self._findings(), *tables.cautions(self.warnings)]

    def _findings(self) -> list[str | pd.DataFrame]:
        assumed = description.mechanisms(self._cohort) if methods.METHODS[self.method].corrects else []
        notes = [description.references(self._structure), *self.notes, *(f"Assumed: {line}." for line in assumed)]
        if self._result.influence is not None:
            other = "" if self._result.model is None else "; summary(kind='model') has the model-based ones"
            notes.append(f"Standard errors are robust (sandwich){other}.")
        return [self._title(), self.summary(), " ".join(notes).strip()]

    def _title(self) -> str:
        return f"Estimate by {methods.METHODS[self.method].title} ({self.method!r})"

    def _patients(self) -> Cohort:
        return self._cohort

    def _combine(self, rows: Array, level: float) -> dict[str, Array]:
        variance = ((rows @ self._result.covariance()) * rows).sum(axis=1)
        return tables.from_errors(rows @ self._result.coefficients, np.sqrt(variance), level)

    def _evidence(self, rows: Array) -> dict[str, float]:
        difference = rows @ self._result.coefficients
        statistic = difference @ np.linalg.solve(rows @ self._result.covariance() @ rows.T, difference)
        return {"statistic": statistic, "p": scipy.special.chdtrc(len(rows), statistic)}

    @cached_property
    def _hazards(self) -> fq.Hazards:
        if self._result.hazards is None:
            raise SpecError(f"{self.method!r} gives no baseline hazard here, so it has no curves. Use 'mle' or fit().")
        return self._result.hazards()

    def _curve(self, request: curves.Request, who: profiles.Profiles) -> dict[str, Array]:
        return curves.estimated_curve(request, who, self._result, self._hazards)

    def _central(self) -> profiles.Central:
        def cumulative(times: Array, stratum: int) -> Array:
            return self._hazards.over(times, stratum).cumsum(axis=0)

        return profiles.Central(self._structure.by_state(self._result.coefficients), self._hazards.centre, cumulative)

    def _case_mix(self) -> Array | None:
        rows = self._cohort.follow_up
        return None if self._result.causes is None else rows.weight[rows.cases] @ np.nan_to_num(self._result.causes)

    def _state_probabilities(self) -> Array:
        if self._result.causes is None:
            raise SpecError(f"{self.method!r} gives no probabilities for single cases. Use 'mle' or fit().")
        return self._result.causes

    def _class_weights(self) -> profiles.ClassWeights | None:
        classes = self._result.classes
        if classes is None or self._cohort.classes is None:
            return None
        return profiles.ClassWeights(classes(self._result.parameters), classes)

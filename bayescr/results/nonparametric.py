"""Curves without covariates, labelled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import frequentist as fq
from bayescr.classical import inputs, methods
from bayescr.data import assumptions, columns
from bayescr.data.cohort import Cohort
from bayescr.data.follow_up import read_strata
from bayescr.errors import AssumptionWarning, SpecError, choose, recording, warn
from bayescr.results import curves, profiles, tables
from bayescr.spec.fields import label_key

METHODS = ("naive", "constrained", "em", "sup", "pav", "average")


class Curves(tables.Printable):
    """What `Model.nonparametric` returns.

    Every table has the columns `outcome`, `time`, `estimate`, `se`, `lower` and `upper`, and `group` if the
    curves are by group. `times` defaults to 51 evenly spaced ones. Intervals are pointwise.

    Attributes:
        method: The estimator's name.
        warnings: The warnings that the data and the estimator gave.
    """

    def __init__(
        self, cohort: Cohort, method: str, by: Sequence[str], table: pd.DataFrame, kind: str | None = None
    ) -> None:
        self.method, axis, rows = choose("nonparametric method", method, METHODS), cohort.axes[0], cohort.follow_up
        if np.any(unknown := axis.allowed.sum(axis=1) > 1):
            raise SpecError(
                "Nonparametric curves need one recorded cause for every event, but it is not fully known in "
                f"{columns.rows(cohort.table.index[rows.row[rows.cases]], unknown)}. Use fit() with the formula '1'."
            )
        with recording() as raised:
            group, levels = read_strata(by, table)
            _check(cohort, method, by)
            counts = choose("kind of covariance", kind or "sandwich", ("sandwich", "model")) == "model"
            if kind is None and cohort.spec.weights is not None:
                warn(
                    AssumptionWarning,
                    "The errors treat the weights as sampling weights, as kind='sandwich' does. If they count "
                    "subjects, give kind='model'.",
                )
            sets = inputs.risk_sets(cohort, group[rows.row])
            with methods.translated(cohort, method):
                rates = inputs.error_rates(cohort, axis)
                self._steps = fq.nonparametric(sets, axis.allowed.argmax(axis=1), rates, method=method, counts=counts)
        self.warnings, self._causes = (*cohort.warnings, *raised), axis.names
        self._groups = [", ".join(f"{name}={level}" for name, level in zip(by, one, strict=True)) for one in levels]
        self._start, self._ends = cohort.structure.edges[0], pd.Series(sets.time).groupby(sets.strata).max()

    def cumulative_hazard(self, times: ArrayLike | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each true cause's cumulative hazard."""
        return self._table(times, level, incidence=False)

    def net_survival(self, times: ArrayLike | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """`exp(-cumulative hazard)`: survival if the other causes were removed and were independent of this one."""
        hazard = self.cumulative_hazard(times, level=level)
        survival, lower, upper = (np.exp(-hazard[name]) for name in ("estimate", "upper", "lower"))
        return hazard.assign(estimate=survival, se=survival * hazard["se"], lower=lower, upper=upper)

    def cumulative_incidence(self, times: ArrayLike | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """The probability of having had an event of each true cause."""
        return self._table(times, level, incidence=True)

    def _table(self, times: ArrayLike | None, level: float, *, incidence: bool) -> pd.DataFrame:
        grid = profiles.read_times(times, self._start, self._ends.min() if times is None else self._ends.max())
        curve = self._steps.cumulative_incidence if incidence else self._steps.cumulative_hazard
        parts = []
        for at, (name, end) in enumerate(zip(self._groups, self._ends, strict=True)):
            profiles.check_end(f"the group {name!r}", end, grid)
            estimate, se = (values.T.ravel() for values in curve(grid, at))
            parts.append(curves.bounded_interval(estimate, se, level, probability=incidence))
        table = curves.curve_table(self._causes, grid, parts, None)
        return table.assign(group=np.repeat(self._groups, len(table) // len(parts))) if self._groups[0] else table

    def _parts(self) -> list[str | pd.DataFrame]:
        table = self.cumulative_incidence(np.linspace(self._start, self._ends.min(), 5)[1:])
        return [f"Nonparametric cumulative incidence ({self.method!r})", table, *tables.cautions(self.warnings)]


def _check(cohort: Cohort, method: str, by: Sequence[str]) -> None:
    assumptions.check_rates(cohort)
    if method in ("constrained", "em") and cohort.axes[0].errors:
        warn(
            AssumptionWarning,
            f"{method!r} is inconsistent for untied times, where it equals the uncorrected estimate, and biased "
            "where few events share a time. Use 'pav'.",
        )
    for exposure in cohort.classes.exposures if cohort.classes else []:
        if label_key(exposure.column) in map(label_key, by):
            warn(AssumptionWarning, f"The groups follow {exposure.column!r} as recorded. fit() corrects its error.")

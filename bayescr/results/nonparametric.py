"""Curves without covariates, labelled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import frequentist as fq
from bayescr.classical import inputs, methods
from bayescr.cohort import clusters, matching, rate_checks, thin, ties, weights
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.follow_up import read_strata
from bayescr.errors import AssumptionWarning, SpecError, choose, recording, warn
from bayescr.results import curves, horizon, tables
from bayescr.spec.fields import label_key
from bayescr.values import columns

METHODS = ("naive", "constrained", "em", "sup", "pav", "average")


class Curves(tables.Printable):
    """What `Model.nonparametric` returns.

    Every table has the columns `outcome`, `time`, `estimate`, `se`, `lower` and `upper`, and
    `group` if the curves are by group. `times` defaults to 51 evenly spaced ones. Intervals are
    pointwise. With `start`, the curves are for those who are free of events at that time, which is
    added as a column.

    Attributes:
        method: The estimator's name.
        warnings: The warnings that the data and the estimator gave.
    """

    def __init__(
        self,
        cohort: Cohort,
        method: str,
        by: Sequence[str],
        table: pd.DataFrame,
        kind: str | None = None,
    ) -> None:
        self.method = choose("nonparametric method", method, METHODS)
        axis = cohort.axes[0]
        rows = cohort.follow_up
        if np.any(unknown := axis.allowed.sum(axis=1) > 1):
            raise SpecError(
                "Nonparametric curves need one recorded cause for every event, but it is not "
                "fully known in "
                f"{columns.rows(cohort.table.index[rows.row[rows.cases]], unknown)}. Use fit() "
                "with the formula '1'."
            )
        with recording() as raised:
            group, levels = read_strata(by, table)
            self._groups = [", ".join(map("=".join, zip(by, one, strict=True))) for one in levels]
            rate_checks.check_rates(cohort, group[rows.row], self._groups)
            _check(cohort, method, by)
            matching.check_pooled_curves(cohort.small_strata)
            if rows.cluster is not None:
                within = clusters.count_within(rows, group[rows.row])
                name = f"the group {self._groups[within.argmin()]!r}"
                clusters.check_curve(name, within.min(), rows.cluster.max() + 1)
            self._cohort, self._group = cohort, group[rows.row]
            self._counts = _reads_counts(cohort, kind)
            self._steps = self._solve(cohort.structure.edges[0])
        self.warnings, self._causes = (*cohort.warnings, *raised), axis.names
        self._first = cohort.structure.edges[0]
        self._ends = pd.Series(rows.time).groupby(self._group).max()
        self._thin_spans = thin.thin_spans(rows, self._group)

    def cumulative_hazard(
        self, times: ArrayLike | None = None, *, level: float = 0.95, start: float | None = None
    ) -> pd.DataFrame:
        """Each true cause's cumulative hazard."""
        span = self._horizon(times, start)
        return span.label(self._table(span, level, incidence=False))

    def net_survival(
        self, times: ArrayLike | None = None, *, level: float = 0.95, start: float | None = None
    ) -> pd.DataFrame:
        """`exp(-cumulative hazard)`: survival if the other causes were removed and were independent
        of this one.
        """
        span = self._horizon(times, start)
        hazard = self._table(span, level, incidence=False)
        survival, lower, upper = (np.exp(-hazard[name]) for name in ("estimate", "upper", "lower"))
        return span.label(
            hazard.assign(estimate=survival, se=survival * hazard["se"], lower=lower, upper=upper)
        )

    def cumulative_incidence(
        self, times: ArrayLike | None = None, *, level: float = 0.95, start: float | None = None
    ) -> pd.DataFrame:
        """The probability of having had an event of each true cause."""
        span = self._horizon(times, start)
        return span.label(self._table(span, level, incidence=True))

    def _solve(self, start: float) -> fq.StepCurves | None:
        """A monotone correction pools over time, so each start needs its own.

        None if there are no events.
        """
        if not self._cohort.follow_up.cases.size:
            return None
        axis = self._cohort.axes[0]
        with methods.translated(self._cohort, self.method):
            sets = inputs.risk_sets(self._cohort, self._group)
            after = float(ties.just_after(start))
            cause = axis.allowed.argmax(axis=1)
            rates = inputs.error_rates(self._cohort, axis)
            return fq.nonparametric(
                sets, cause, rates, method=self.method, counts=self._counts, start=after
            )

    def _horizon(self, times: ArrayLike | None, start: float | None) -> horizon.Horizon:
        span = horizon.read_horizon(times, start, self._first, self._ends.max(), self._ends.min())
        horizon.check_ends("group", dict(zip(self._groups, self._ends, strict=True)), span.times)
        thin.check_curve(self._thin_spans, self._groups, span.start, span.times.max())
        return span

    def _table(self, span: horizon.Horizon, level: float, *, incidence: bool) -> pd.DataFrame:
        steps = self._solve(span.start) if span.stated else self._steps
        parts = []
        for at in range(len(self._groups)):
            estimate = se = np.zeros(len(self._causes) * span.times.size)
            if steps is not None:
                curve = steps.cumulative_incidence if incidence else steps.cumulative_hazard
                estimate, se = (
                    values.T.ravel() for values in curve(ties.just_after(span.times), at)
                )
            parts.append(curves.bounded_interval(estimate, se, level, probability=incidence))
        table = curves.curve_table(self._causes, span.times, parts, None)
        return (
            table.assign(group=np.repeat(self._groups, len(table) // len(parts)))
            if self._groups[0]
            else table
        )

    def _parts(self) -> list[str | pd.DataFrame]:
        with recording(mute=True) as raised:
            table = self.cumulative_incidence(np.linspace(self._first, self._ends.min(), 5)[1:])
        title = f"Nonparametric cumulative incidence ({self.method!r})"
        return [
            title,
            table,
            table.attrs.get("note", ""),
            *tables.cautions([*self.warnings, *raised]),
        ]


def _reads_counts(cohort: Cohort, kind: str | None) -> bool:
    stated = cohort.spec.weighting
    if kind is None:
        weights.ask_meaning(
            cohort.spec,
            "These errors take them as sampling weights. If they count subjects, give "
            "kind='model'.",
        )
        return stated == "counts"
    counts = choose("kind of covariance", kind, ("sandwich", "model")) == "model"
    if counts and cohort.spec.is_complex:
        raise SpecError(
            "kind='model' does not hold with sampling weights or clusters. Leave it out."
        )
    return counts


def _check(cohort: Cohort, method: str, by: Sequence[str]) -> None:
    if method in ("constrained", "em") and cohort.axes[0].errors:
        warn(
            AssumptionWarning,
            f"{method!r} is inconsistent for untied times, where it equals the uncorrected "
            "estimate, and biased where few events share a time. Use 'pav'.",
        )
    for exposure in cohort.classes.exposures if cohort.classes else []:
        if label_key(exposure.column) in map(label_key, by):
            warn(
                AssumptionWarning,
                f"The groups follow {exposure.column!r} as recorded. fit() corrects its error.",
            )

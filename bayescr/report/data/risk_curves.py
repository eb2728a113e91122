"""What a figure of cumulative incidence shows, from a regression or from curves without a model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import covariates
from bayescr.cohort.labels.names import Names
from bayescr.cohort.survival import ties
from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.errors import BayescrError, SpecError, listing
from bayescr.estimands import face_value, main_cause, standardised_risks
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.nonparametric import step_curves
from bayescr.estimands.nonparametric.step_curves import NonparametricCurves
from bayescr.estimands.wald.estimated import Estimated
from bayescr.spec import fields
from bayescr.spec.fields import label_name
from bayescr.support.arrays import Array
from bayescr.values import columns
from bayescr.warning import recording

_ENDS = ["estimate", "lower", "upper"]
_MOST_STEPS = 400  # beyond this many, a step curve is drawn on an even grid of times
EVERYBODY = "All"


class RiskCurves(NamedTuple):
    """The curves, labels and risk sets of a figure of cumulative incidence."""

    times: Array
    series: list[str]  # the groups or rows; one empty name for the whole cohort
    outcomes: list[str]
    values: Array  # (3, series, outcomes, times): the estimates, and their intervals' ends
    face: Array | None  # (series, outcomes, times) at face value
    at_risk: dict[str, FollowUp]  # by series, or else for everybody
    whom: str  # a sentence on the people whom they are for
    remark: str = ""  # on what the curves are
    are_steps: bool = False

    def of(self, *outcomes: str) -> RiskCurves:
        """Keep only the curves of these outcomes."""
        chosen = list(map(self.outcomes.index, outcomes))
        face = None if self.face is None else self.face[:, chosen]
        return self._replace(outcomes=list(outcomes), values=self.values[:, :, chosen], face=face)


def of_regression(
    inference: Inference,
    question: standardised_risks.Question,
    names: Names,
    face: Estimated | None,
) -> RiskCurves:
    """Return a regression's standardised curves, with any at face value."""
    planned = standardised_risks.plan(inference, question)
    times, outcomes = planned.span.times, planned.outcomes
    series = [
        ", ".join(filter(None, [names.group(group), row]))
        for group in planned.groups
        for row in _row_names(planned, names)
    ]
    shape = len(series), len(outcomes), times.size
    values = standardised_risks.curves_of(planned)[_ENDS].to_numpy().T.reshape(3, *shape)
    at_risk = {}
    if planned.newdata is None:
        cohort = inference.cohort
        members = [covariates.having(cohort, inference.covariates, each) for each in planned.groups]
        at_risk = _at_risk(cohort, series, members)
    elif inference.has_rows:
        at_risk = {EVERYBODY: inference.cohort.follow_up}
    at_face = None if face is None else _at_face_value(face, question, times)
    held = listing(map(names.column, planned.held))
    remark = f"If nobody's {held} ever changed" if held else ""
    return RiskCurves(times, series, outcomes, values, at_face, at_risk, planned.whom, remark)


def of_steps(
    steps: NonparametricCurves,
    question: standardised_risks.Question,
    names: Names,
    face: NonparametricCurves | None,
) -> RiskCurves:
    """Return the nonparametric curves of whole causes, with any at face value."""
    cohort, chosen = steps.cohort, step_curves.chosen_groups(steps, question.at)
    span = step_curves.span_of(steps, None, question.start, chosen)
    start, end = span.times[[0, -1]]
    events = np.unique(cohort.follow_up.time[cohort.follow_up.cases])
    times = np.unique(np.r_[start, events[(events > start) & (events < end)], end])
    are_steps = times.size <= _MOST_STEPS
    times = times if are_steps else np.linspace(start, end, 101)
    causes = steps.outcomes()
    outcomes = [
        name if name in causes else cohort.states.select(name)[0]
        for name in fields.several(question.outcomes)
    ] or sorted(causes, key=lambda name: name != main_cause.of_cohort(cohort))
    if not set(outcomes) <= set(causes):
        raise SpecError(f"Curves without a model are of whole causes: {listing(causes)}.")

    def values(source: NonparametricCurves) -> Array:
        with recording(mute=True):
            table = step_curves.curves(source, times, 0.95, question.start)
        every = table[_ENDS].to_numpy().T.reshape(3, -1, len(causes), times.size)
        return every[:, chosen][:, :, list(map(causes.index, outcomes))]

    series = [names.group(steps.settings[group]) for group in chosen]
    at_risk = _at_risk(cohort, series, [steps.groups.of_row == group for group in chosen])
    at_face = None if face is None else values(face)[0]
    return RiskCurves(
        times, series, outcomes, values(steps), at_face, at_risk, step_curves.WHOM, "", are_steps
    )


def count_at_risk(rows: FollowUp, times: Array, start: float) -> list[int]:
    """Count the subjects at risk just before each time, as observed and not weighted up.

    At the `start`, it counts those who are followed beyond it.
    """
    moments = np.where(times <= start, ties.just_after(times), times * (1 - ties.TOLERANCE))
    return [int(rows.repeats @ ((rows.entry <= when) & (when < rows.time))) for when in moments]


def _at_risk(
    cohort: Cohort, series: list[str], members: Sequence[Array | None]
) -> dict[str, FollowUp]:
    """Return each series' follow-up, or everybody's unless each series is a set of subjects."""
    if any(rows is None for rows in members) or not series[0]:
        return {EVERYBODY: cohort.follow_up}
    return {
        name: cohort.follow_up.take(np.asarray(rows))
        for name, rows in zip(series, members, strict=True)
    }


def _at_face_value(
    face: Estimated, question: standardised_risks.Question, times: Array
) -> Array | None:
    """Return the face-value curves (series, outcomes, times), with NaN beyond their follow-up."""
    within = face_value.times_in_follow_up(face, times)
    try:
        with recording(mute=True):
            planned = standardised_risks.plan(face, question._replace(times=within))
            people = planned.populations
            if planned.newdata is not None:
                people = [
                    rows.take(slice(row, row + 1)) for rows in people for row in range(rows.size)
                ]
            assert isinstance(planned.source, Estimated)
            found = [planned.source.curve_alone(planned.request, each) for each in people]
    except BayescrError as failure:
        face_value.warn_left_out(failure)
        return None
    curves = np.full((len(people), len(planned.outcomes), times.size), np.nan)
    curves[..., np.isin(times, within)] = np.reshape(found, (*curves.shape[:2], -1))
    return curves


def _row_names(planned: standardised_risks.CurvePlan, names: Names) -> list[str]:
    """Name the rows of `newdata` by its index if that is text, or by the values that differ."""
    rows = planned.newdata
    if rows is None or len(rows) == 1:
        return [""]
    if rows.index.is_unique and all(isinstance(label, str) for label in rows.index):
        return list(rows.index)
    used = [name for name in names.covariates if name not in planned.groups[0]]
    table = pd.DataFrame({name: columns.find(rows, name).map(_short) for name in used})
    differing = table.loc[:, table.nunique() > 1]
    if differing.empty or differing.duplicated().any():
        differing = differing.assign(row=np.arange(1, len(rows) + 1))
    return [names.group(row) for row in differing.to_dict("records")]


def _short(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else label_name(value)

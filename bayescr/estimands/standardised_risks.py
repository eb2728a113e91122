"""A regression's curves and their comparisons: "Standardised curves" in docs/methods.md.

This module chooses the population and the times, and makes the tables. Each person's risk is in
`common/cumulative_incidence.py`. It is averaged over the population in
`bayesian/posterior_curves.py` for a posterior, and in `wald/estimated_curves.py` for an estimate.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr import advice, limits
from bayescr.cohort.design import clusters
from bayescr.cohort.design.weights import read_weights
from bayescr.cohort.screening import derived_covariates
from bayescr.cohort.survival import sparse_risk_sets, ties
from bayescr.errors import DataWarning, SpecError, choose, listing
from bayescr.estimands.common import cohort_average, groups, horizon, intervals, populations
from bayescr.estimands.common.cohort_average import Members
from bayescr.estimands.common.contrasts import Outcomes, select_outcomes
from bayescr.estimands.common.curve_request import (
    INCIDENCE,
    KINDS,
    CurveRequest,
    compared_table,
    curve_table,
)
from bayescr.estimands.common.fitted_regression import Inference, names_of
from bayescr.estimands.common.groups import At, Group
from bayescr.estimands.common.horizon import Horizon
from bayescr.estimands.common.measures import MEASURES
from bayescr.estimands.common.populations import Population
from bayescr.messages import Message
from bayescr.spec.fields import label_key
from bayescr.support.printing import noted, with_note
from bayescr.support.settings import one_thread
from bayescr.warning import warn

_FEW_TO_AVERAGE = 30  # subjects, below which an average that leaves out late entrants warns


class Question(NamedTuple):
    """The arguments of `cumulative_incidence`, and the kind of curve."""

    times: ArrayLike | None = None
    newdata: object = None
    outcomes: Outcomes = None
    level: float = 0.95
    start: float | None = None
    at: At = None
    kind: str = INCIDENCE


class CurvePlan(NamedTuple):
    """A checked `Question`: the regression, times, outcomes and populations of its curves."""

    source: Inference  # the regression that gives the curves
    request: CurveRequest
    span: Horizon
    outcomes: list[str]
    groups: list[Group]  # one empty group if there is no `at`
    populations: list[Population]  # for each group: the cohort, or the rows of `newdata`
    newdata: pd.DataFrame | None
    held: list[str]  # covariates that change in follow-up, but not in these curves
    note: str
    whom: str  # a sentence on the people whom the curves are for

    @property
    def group_names(self) -> list[str]:
        """The name of each group, as tables show it."""
        return [groups.name_of(group) for group in self.groups]

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add the notes on whom the curves are for, and on any caveat."""
        return noted(self.span.label(table, self.whom), self.note)


def curves(inference: Inference, question: Question) -> pd.DataFrame:
    """Tabulate the curves that `question` asks for."""
    return curves_of(plan(inference, question))


def curves_of(planned: CurvePlan) -> pd.DataFrame:
    """Tabulate the planned curves, averaged over the cohort or for each row of `newdata`."""
    source, request, newdata = planned.source, planned.request, planned.newdata
    with one_thread():
        if newdata is None:
            values = source.curves(request, planned.populations)
        else:
            parts = (source.row_curves(request, rows) for rows in planned.populations)
            values = intervals.joined(parts)
    index = None if newdata is None else newdata.index
    table = curve_table(planned.outcomes, planned.span.times, values, index, planned.group_names)
    return planned.label(table)


def net_survival(inference: Inference, question: Question) -> pd.DataFrame:
    """Tabulate net survival: one less each outcome's incidence, if the others were taken away."""
    if question.outcomes is None:
        question = question._replace(outcomes=net_outcomes(inference))
    planned = plan(inference, question)
    by_outcome = []
    for name, own in zip(planned.outcomes, planned.request.members, strict=True):
        alone = replace(planned.request, members=own[None], alone=True)
        by_outcome.append(curves_of(planned._replace(outcomes=[name], request=alone)))
    curve = np.arange(len(by_outcome[0])) // planned.span.times.size  # its group and row
    order = np.argsort(np.tile(curve, len(by_outcome)), kind="stable")
    risk = pd.concat(map(pd.DataFrame, by_outcome)).iloc[order].reset_index(drop=True)
    table = risk.assign(
        estimate=1 - risk["estimate"], lower=1 - risk["upper"], upper=1 - risk["lower"]
    )
    return with_note(table, **by_outcome[0].attrs) if by_outcome[0].attrs else table


def net_outcomes(inference: Inference) -> list[str]:
    """Return every cause but that of a background hazard."""
    causes, background = inference.structure.states.causes, inference.spec.background_cause
    return [cause for cause in causes if label_key(cause) != label_key(background)] or causes


def compare(inference: Inference, question: Question, measure: str) -> pd.DataFrame:
    """Tabulate the difference or ratio of each later group's curves to the first's."""
    choose("measure", measure, MEASURES)
    return comparison_of(plan(inference, question), measure)


def comparison_of(planned: CurvePlan, measure: str) -> pd.DataFrame:
    """Tabulate the planned comparison of each later group with the first."""
    planned = to_compare(planned)
    with one_thread():
        values = planned.source.compare(planned.request, planned.populations, measure)
    names = planned.group_names
    return planned.label(compared_table(planned.outcomes, planned.span.times, values, names))


def to_compare(planned: CurvePlan) -> CurvePlan:
    """Check the groups. Rows of `newdata` are a subgroup, over which each curve is averaged."""
    if len(planned.groups) < 2:
        raise SpecError(
            "A comparison needs two or more groups, as in at={'stage': ['I', 'II']}. The first is "
            "the reference."
        )
    if planned.newdata is None or (rows := len(planned.newdata)) == 1:
        return planned
    weight, stated = np.ones(rows), planned.source.spec.weights
    is_weighted = stated is not None and label_key(stated) in map(label_key, planned.newdata)
    if is_weighted:
        weight = read_weights(planned.source.spec, planned.newdata)
    subgroup = [replace(people, weight=weight / weight.sum()) for people in planned.populations]
    how = "" if stated is None else f", weighted by {stated!r}" if is_weighted else ", unweighted"
    whom = f"Averaged over the {rows:,} rows given{how}. Their covariates are taken as fixed."
    return planned._replace(populations=subgroup, whom=whom)


def check_one_row(planned: CurvePlan) -> None:
    """Refuse `newdata` of more than one row."""
    if planned.newdata is not None and len(planned.newdata) > 1:
        raise SpecError("This takes one row of newdata at a time.")


def of_causes(inference: Inference, times: ArrayLike | None, start: float | None) -> pd.DataFrame:
    """Tabulate the incidence of each whole cause, averaged over the cohort."""
    causes = inference.structure.states.causes
    return curves(inference, Question(times, outcomes=causes, start=start))


def plan(inference: Inference, question: Question) -> CurvePlan:
    """Settle when and for whom curves are wanted, and warn wherever few or none were at risk."""
    kind = choose("estimand", question.kind, KINDS)
    newdata = None if question.newdata is None else populations.as_table(question.newdata)
    wanted = [{}] if question.at is None else groups.read(inference.covariates, question.at)
    set_by_at = [name for group in wanted for name in group]
    source, note = inference.curve_source([*set_by_at, *(() if newdata is None else newdata)])
    if pooled := set(set_by_at) - set(source.covariates):
        raise SpecError(f"{note} So they cannot be given a value of {listing(pooled)}.")
    structure = source.structure
    names, members = select_outcomes(structure.states, question.outcomes)
    span = horizon.of_model(structure, question.times, question.start)
    values = len(wanted) * (1 if newdata is None else len(newdata)) * len(names) * span.times.size
    limits.check(values, limits.CURVE_VALUES, "values", "Ask for fewer rows, groups or times.")

    if set_by_at and source.has_rows:
        derived_covariates.check_groups(source.cohort, wanted, is_average=True)

    held = []
    if newdata is None:
        people, whom = _everyone(source, span, wanted, kind)
        held = source.cohort.changing if people[0].subjects is not None else []
    else:
        whom = f"For the covariates given{', row by row' * (len(newdata) > 1)}."
        tables = [groups.with_group_values(newdata, group) for group in wanted]
        people = [populations.of_newdata(source.spec, structure, t, source.paths) for t in tables]
    strata = np.unique(np.concatenate([population.stratum for population in people])).tolist()
    first_end = min(structure.facts["stratum_ends"][stratum] for stratum in strata)
    if question.times is None and first_end > span.start:  # stay within every stratum's follow-up
        span = span._replace(times=np.linspace(span.start, first_end, span.times.size))
    _check_follow_up(source, span, strata)
    if newdata is not None or set(set_by_at) & set(source.spec.strata):
        _check_clusters(source, strata)
    request = CurveRequest.of(structure, span, members, kind, question.level)
    request = replace(request, fine=people[0].background is not None)
    note = f"{note} {held_words(held)}".strip()
    return CurvePlan(source, request, span, names, wanted, people, newdata, held, note, whom)


def held_words(held: list[str]) -> str:
    """Return a caveat on the time-varying covariates that the curves hold fixed, if any."""
    if not held:
        return ""
    changes, it = ("changes", "it") if len(held) == 1 else ("change", "them")
    return Message.of(
        f"{listing(held)} {changes} during follow-up, but these curves hold {it} fixed from their "
        "start, as if nobody's ever changed. So they are not the cohort's risks, which "
        f"{advice.NONPARAMETRIC} gives."
    )


def _check_follow_up(inference: Inference, span: Horizon, strata: list[int]) -> None:
    names, ends = inference.structure.stratum_names, inference.structure.facts["stratum_ends"]
    horizon.check_ends("stratum", {names[stratum]: ends[stratum] for stratum in strata}, span.times)
    used = set(strata)
    sparse_spans = [stretch for stretch in inference.sparse_spans if stretch.group in used]
    sparse_risk_sets.check_curve(sparse_spans, names, span.start, span.times.max())


def _check_clusters(inference: Inference, strata: list[int]) -> None:
    """Check the number of clusters in the chosen strata, on which their curves rest."""
    structure = inference.structure
    if clusters_in := structure.facts.get("stratum_clusters"):
        fewest = min(strata, key=lambda stratum: clusters_in[stratum])
        name = f"the stratum {structure.stratum_names[fewest]!r}"
        clusters.check_curve(name, clusters_in[fewest], structure.facts["clusters"])


def _everyone(
    inference: Inference, span: Horizon, wanted: list[Group], kind: str
) -> tuple[list[Population], str]:
    """Return the cohort with each group's values, and a sentence on whom that stands for."""
    structure = inference.structure
    all_alike = not structure.design.columns and len(structure.strata) == 1
    if all_alike and inference.spec.background_cause is None:
        alike = Population(np.zeros((1, 1, 0)), np.zeros(1, dtype=int), np.ones(1))
        return [alike] * len(wanted), "For the whole cohort."
    cohort, classes = inference.cohort, inference.class_weights()
    # With gaps, the candidates' probabilities are already given the outcomes.
    if classes is not None and span.stated and not cohort.missing_covariates:
        surviving = cohort_average.class_survival(cohort, inference.central(kind), span.start)
        classes = classes.among_survivors(cohort.latent_covariates.subject, surviving)
    followed = members = cohort_average.followed_beyond(cohort, classes, span.start)
    is_late = cohort.follow_up.entry[members.rows].max() > ties.just_after(span.start)
    if is_late and structure.facts.get("weighs_late_entry"):
        central = inference.central(kind)
        members = cohort_average.weigh_for_delayed_entry(
            cohort, members, span.start, central, inference.paths
        )
    people = [cohort_average.of_cohort(cohort, members, group, inference.paths) for group in wanted]
    if members.rows.size < followed.rows.size:
        _check_enough(inference, members, span)
    return people, _whom(inference, members, followed, span)


def _whom(inference: Inference, members: Members, followed: Members, span: Horizon) -> str:
    """Return the sentence that says whom an average over the cohort includes."""
    follow_up, time = inference.cohort.follow_up, names_of(inference).time
    count, last = int(follow_up.repeats[members.rows].sum()), follow_up.entry[members.rows].max()
    whom = f"the cohort's {count:,} subjects"
    if members.rows.size < followed.rows.size:
        whom = f"the {count:,} subjects who entered by {time(last)}"
        if followed.rows.size < follow_up.first_rows.size:
            whom += f" and are followed beyond {time(span.start)}"
    elif count < inference.structure.facts["subjects"]:
        whom = f"the {count:,} subjects who are followed beyond {time(span.start)}"
    if last <= ties.just_after(span.start):
        return f"Averaged over {whom}."
    if members.entry is None:
        return (
            f"Averaged over {whom}, as when this fit was saved. Those who entered late are "
            "survivors, so the average is too healthy: fit the model again."
        )
    return (
        f"Averaged over {whom}. Late entrants are weighted by the inverse of their chance of "
        f"surviving to enter, so that they stand for the cohort at {time(span.start)}."
    )


def _check_enough(inference: Inference, members: Members, span: Horizon) -> None:
    """Warn if few subjects are left once the latest entrants are dropped."""
    count = int(inference.cohort.follow_up.repeats[members.rows].sum())
    if count < _FEW_TO_AVERAGE:
        warn(
            DataWarning,
            "few_in_average",
            f"The average rests on the covariates of only {count} subjects. Too few survive from "
            f"{span.start:.5g} to the later entries for those to stand for the cohort then. Give a "
            "later start, or newdata.",
            count=count,
        )

"""One interface to hazard ratios and curves, for following an estimand from fit to fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayescr.cohort.labels import coefficient_labels
from bayescr.cohort.labels.names import Names, capital
from bayescr.errors import SpecError, listing
from bayescr.estimands import background_ratios, standardised_risks
from bayescr.estimands.background_ratios import BackgroundRatios, departure_suffix
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.bayesian.posterior_curves import CurveDraws
from bayescr.estimands.common import measures, profiles
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.estimands.common.curve_request import HAZARD, INCIDENCE, TIME_LOST
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.common.groups import Group
from bayescr.estimands.common.horizon import Horizon
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.common.measures import DIFFERENCE, RATIO
from bayescr.estimands.common.profiles import ProfileRatio
from bayescr.estimands.reported_hazard_ratios import ReportedRatio
from bayescr.estimands.wald.estimated import Wald
from bayescr.spec import estimand as declared
from bayescr.spec.estimand import Estimand
from bayescr.support.arrays import Array
from bayescr.support.numerals import HAZARD_RATIO, Scale
from bayescr.support.settings import one_thread

EACH = "each"
_NOUNS = {INCIDENCE: "risk of", TIME_LOST: "time lost to", HAZARD: "cumulative hazard of"}


class TargetQuantity(NamedTuple):
    """The labels and scale of one number that an estimand gives."""

    outcome: str  # as the tables have it
    term: str
    subject: str  # for a sentence, such as "the risk of 'cancer' by 10 years"
    whose: str  # such as "stage II against I"; empty for the whole cohort
    scale: Scale
    when: str = ""  # of a curve, such as "by 10 years"

    @property
    def words(self) -> str:
        """The quantity as a phrase in a sentence."""
        return f"{self.subject} for {self.whose}" if self.whose else self.subject

    @property
    def title(self) -> str:
        """The quantity as a heading."""
        return capital(self.words.removeprefix("the "))


class Linear(NamedTuple):
    """Hazard ratios: exp(`rows @ coefficients`), times any background hazard's own part."""

    quantities: list[TargetQuantity]
    rows: Array
    background: BackgroundRatios

    def intervals(self, source: Inference | Wald, level: float = 0.95) -> Intervals:
        """Return the hazard ratios with their intervals. `se` stays on the log scale."""
        estimate, se, lower, upper = self.background.added_to(source.combine(self.rows, level))
        with np.errstate(over="ignore"):
            return Intervals(np.exp(estimate), se, np.exp(lower), np.exp(upper))

    def beside(self, other: Intervals) -> Intervals:
        """Blank another analysis's ratios where these are departures from a background hazard."""
        return Intervals(*np.where(self.background.is_departure, np.nan, other))

    def draws(self, posterior: Posterior) -> CurveDraws:
        """Return the draws of the log hazard ratios, (draws, quantities)."""
        beta = posterior.points.beta
        return CurveDraws(beta @ self.rows.T + self.background.log_ratio, np.arange(len(beta)))


class OfCurve(NamedTuple):
    """Values of curves, or their comparisons, which run by group, outcome and time."""

    quantities: list[TargetQuantity]
    plan: standardised_risks.CurvePlan
    measure: str

    def intervals(self, source: Inference, level: float = 0.95) -> Intervals:
        """Return the values with their intervals, from the plan's own regression."""
        planned = self.plan._replace(request=replace(self.plan.request, level=level))
        if self.measure == EACH:
            table = standardised_risks.curves_of(planned)
        else:
            table = standardised_risks.comparison_of(planned, self.measure)
        return Intervals(*table[list(Intervals._fields)].to_numpy().T)

    def draws(self, posterior: Posterior) -> CurveDraws:
        """Return the draws (draws, quantities). A ratio's are of its log."""
        with one_thread():
            values, kept = posterior.curve_draws(self.plan.request, self.plan.populations)
        if self.measure == EACH:
            return CurveDraws(values.reshape(kept.size, -1), kept)
        return CurveDraws(measures.in_draws(values, self.measure), kept)


Resolved = Linear | OfCurve
Target = Callable[[Inference], Resolved]  # what it is for each fit, which its methods then take


def of_estimand(
    estimand: Estimand, outcomes: Outcomes, names: Names, inference: Inference
) -> Resolved:
    """Resolve a declared estimand into the hazard ratios or curves of one regression."""
    if estimand.kind == declared.HAZARD_RATIO:
        pairs = profiles.against_first(inference, estimand.at)
        wanted = profiles.ratios(inference, pairs, outcomes)
        if not wanted:
            raise SpecError("That outcome's formula has none of the columns that differ.")
        return _of_ratios(wanted, [ratio.words(names) for ratio in wanted], names, inference)
    question = standardised_risks.Question(
        estimand.times, estimand.newdata, outcomes, 0.95, estimand.start, estimand.at, estimand.kind
    )
    return of_plan(standardised_risks.plan(inference, question), estimand.measure, names)


def of_plan(planned: standardised_risks.CurvePlan, measure: str | None, names: Names) -> OfCurve:
    """Return the planned curves as a target. By default, several groups give differences."""
    measure = measure or (DIFFERENCE if len(planned.groups) > 1 else EACH)
    if measure == EACH:
        standardised_risks.check_one_row(planned)
    else:
        planned = standardised_risks.to_compare(planned)
    held = f", with {listing(map(names.column, planned.held))} held fixed," if planned.held else ""
    shown = Shown(planned.request.kind, measure, planned.outcomes, planned.span, planned.groups)
    return OfCurve(curve_quantities(shown, names, held), planned, measure)


class Shown(NamedTuple):
    """Which values of which curves."""

    kind: str
    measure: str
    outcomes: Sequence[str]
    span: Horizon
    groups: Sequence[Group]


def curve_quantities(shown: Shown, names: Names, remark: str = "") -> list[TargetQuantity]:
    """Label the values that are `shown`, by group, outcome and time."""
    kind, measure, outcomes, span, groups = shown
    whose = [names.group(group) for group in groups]
    if measure != EACH:
        whose = [names.versus(group, groups[0]) for group in groups[1:]]
    opening = {EACH: "the", DIFFERENCE: "the difference in the", RATIO: "the ratio of the"}[measure]
    what = {EACH: "", DIFFERENCE: "difference in ", RATIO: "ratio of "}[measure]
    what += "cumulative incidence" if kind == INCIDENCE else kind.replace("_", " ")
    since = f"from {names.time(span.start)} to" if span.start else "by"
    return [
        TargetQuantity(
            outcome,
            term=f"{what} at {time:g}{f': {group}' if group else ''}",
            subject=f"{opening} {_NOUNS[kind]} {names.event(outcome)} {since} {names.time(time)}"
            + (remark if group else remark.removesuffix(",")),
            whose=group,
            scale=scale_of(kind, measure, names.structure.unit_suffix),
            when=f"{since} {names.time(time)}",
        )
        for group in whose
        for outcome in outcomes
        for time in span.times
    ]


def scale_of(kind: str, measure: str, unit: str) -> Scale:
    """Return the name, null value and unit with which a curve or its comparison is printed."""
    name = {INCIDENCE: "risk", TIME_LOST: "time lost", HAZARD: "cumulative hazard"}[kind]
    if measure == RATIO:
        return Scale("Risk ratio" if kind == INCIDENCE else f"Ratio of {name}", null=1)
    factor, unit = (100, "%") if kind == INCIDENCE else (1, unit if kind == TIME_LOST else "")
    if measure == EACH:
        return Scale(capital(name), None, factor, unit)
    return Scale(f"Difference in {name}", 0, factor, " points" if kind == INCIDENCE else unit)


def of_reported_ratios(
    lines: Sequence[ReportedRatio], names: Names, inference: Inference
) -> Linear:
    """Return the reported hazard ratios as a target."""
    whose = [line.words(names) for line in lines]
    return _of_ratios([line.ratio for line in lines], whose, names, inference)


def _of_ratios(
    wanted: list[ProfileRatio], whose: list[str], names: Names, inference: Inference
) -> Linear:
    background, quantities = background_ratios.of_ratios(inference, wanted), []
    for ratio, words, is_departure in zip(wanted, whose, background.is_departure, strict=True):
        term = words + departure_suffix(names.spec) * bool(is_departure)
        subject = f"the hazard ratio of {names.event(ratio.outcome)}"
        quantities.append(TargetQuantity(ratio.outcome, term, subject, term, HAZARD_RATIO))
    return Linear(quantities, profiles.weights(inference, wanted), background)


def of_coefficients(names: Names, chosen: Sequence[int], versus: Sequence[int] | None) -> Linear:
    """Return the exponentials of the coefficients at the positions `chosen`, as a target.

    With `versus`, each is set against those among them that have the same term.
    """
    coefficients, meant = names.structure.coefficients, coefficient_labels.of_coefficients(names)
    alone, quantities, rows = np.eye(len(coefficients)), [], []
    for position in chosen:
        own, meaning = coefficients[position], meant[position]
        rivals = [other for other in versus or () if coefficients[other].term == own.term]
        for other in [None] if versus is None else [each for each in rivals if each != position]:
            name, kind, row = own.outcome, meaning.kind, alone[position]
            whom = meaning.outcome if own.traits else names.event(own.outcome)
            if other is not None:
                rival = coefficients[other].outcome
                name, row = f"{name} vs {rival}", row - alone[other]
                whom = f"{whom} against {names.event(rival)}"
                if kind != coefficient_labels.PART:
                    kind = coefficient_labels.RATIO_OF_RATIOS
            kind = "exponentiated coefficient" if kind == coefficient_labels.PART else kind
            subject, scale = f"the {kind} of {whom}", Scale(capital(kind), null=1)
            quantities.append(TargetQuantity(name, own.term, subject, meaning.term, scale))
            rows.append(row)
    rows_as_table = np.reshape(rows, (len(rows), len(coefficients)))
    return Linear(quantities, rows_as_table, BackgroundRatios.none(len(rows)))

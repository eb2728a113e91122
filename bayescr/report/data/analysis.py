"""The numbers that several parts of a report share, worked out once."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescr.cohort.labels import coefficient_labels
from bayescr.cohort.labels.names import Names
from bayescr.errors import BayescrError, listing, message_of
from bayescr.estimands import face_value, reported_hazard_ratios, standardised_risks
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common import horizon
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.nonparametric.step_curves import NonparametricCurves
from bayescr.estimands.reported_hazard_ratios import ReportedRatio
from bayescr.estimands.wald.estimated import Estimated
from bayescr.estimators.methods import METHODS
from bayescr.messages import Message
from bayescr.report.data import risk_curves, side_by_side
from bayescr.report.data.primary_estimand import PrimaryEstimand
from bayescr.report.data.risk_curves import RiskCurves
from bayescr.report.data.side_by_side import FACE, NO_ERROR, OTHER, OWN, Row, Source
from bayescr.spec.estimand import HAZARD_RATIO
from bayescr.tipping.quick_fits import QuickFit
from bayescr.warning import recording

CHECKS = {"ess_bulk": "Bulk ESS", "ess_tail": "Tail ESS", "r_hat": "R-hat", "k_hat": "Pareto k"}
_UNESTIMABLE = "No risks are stated, because {} changes during follow-up. {}"


@dataclass(frozen=True)
class Analysis:
    """A fit with the comparisons, hazard ratios and risks that its report shows."""

    posterior: Posterior
    primary: PrimaryEstimand
    face: Estimated | None  # Cox regression on the record
    other: QuickFit | None  # the cut of a joint fit, or the reverse, if it differs
    lines: list[ReportedRatio]  # the hazard ratios of every outcome, one for each line of a table
    ratios: list[Row]  # of the leading outcome
    risks: list[Row]
    curves: RiskCurves | None
    risk_note: str  # what the risks are, or why there are none

    @property
    def names(self) -> Names:
        """The plain names of columns, outcomes and rates."""
        return self.primary.names

    @property
    def is_corrected(self) -> bool:
        """True if the model corrects the record, and so is compared with face value."""
        return face_value.is_corrected(self.posterior)

    @property
    def leading_risks(self) -> list[Row]:
        """The risks of the leading outcome at the leading time."""
        leading = self.primary.outcome, self.primary.time
        return [row for row in self.risks if (row.quantity.outcome, row.time) == leading]

    def cells(self, rows: list[Row]) -> pd.DataFrame:
        """Tabulate `rows` as text, with a column for each analysis that is shown."""
        own, other = ("cut", "joint") if self.posterior.is_cut else ("joint", "cut")
        headings = {FACE: "Face value", OWN: "Corrected" if self.is_corrected else "Estimate"}
        if self.other is not None and any(OTHER in row.values for row in rows):
            headings |= {OWN: f"Corrected, {own}", OTHER: f"Corrected, {other}"}
        return pd.DataFrame(
            {
                heading: [row.cell(name) for row in rows]
                for name, heading in headings.items()
                if any(name in row.values for row in rows)
            }
        )

    def plain(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give a table of coefficients their plain names, with the leading cause's first."""
        meant, table = self._meanings, self.primary.in_order(table)
        labels = [f"{outcome}: {term}" for outcome, term in table[["outcome", "term"]].to_numpy()]
        return pd.DataFrame(table).assign(
            outcome=[meant[label].outcome for label in labels],
            term=[meant[label].term for label in labels],
        )

    def name(self, label: str) -> str:
        """Return a coefficient's plain name. Any other label is returned as it is."""
        meaning = self._meanings.get(label)
        return label if meaning is None else meaning.words

    def worded(self, message: str) -> str:
        """Word a message for the report: with no patient in it, and with plain names."""
        return Message.of(message).for_report(self._plain_names)

    @cached_property
    def _plain_names(self) -> dict[str, str]:
        """Plain words for the terms, coefficients, rates and checks that messages name."""
        columns = self.posterior.structure.design.columns
        return {
            **{each.term: " by ".join(map(self.names.column, each.uses)) for each in columns},
            **{label: f"'{meaning.words}'" for label, meaning in self._meanings.items()},
            **{name: self.names.rate(name) for name in self.posterior.points.rate_names},
            **CHECKS,
            **{f"method {method}": "" for method in METHODS},  # which follows its title
        }

    @cached_property
    def _meanings(self) -> dict[str, coefficient_labels.CoefficientLabel]:
        labels = self.posterior.structure.coefficient_names
        return dict(zip(labels, coefficient_labels.of_coefficients(self.names), strict=True))


def analyse(posterior: Posterior, primary: PrimaryEstimand) -> Analysis:
    """Compute a report's hazard ratios, risks and curves under each analysis.

    The other posterior (cut or joint) is kept only if a check advised the cut, or if a leading
    result differs under it.
    """
    cohort, names = posterior.cohort, primary.names
    face, other = face_value.cox(cohort), side_by_side.other_posterior(posterior, primary)
    named: dict[str, Inference | None] = {
        FACE: face if face_value.is_corrected(posterior) else None,
        OWN: posterior,
        OTHER: other and other.posterior,
        NO_ERROR: side_by_side.with_no_error(posterior),
    }
    sources = {name: source for name, source in named.items() if source is not None}
    ratios = side_by_side.of_target(primary._replace(kind=HAZARD_RATIO).target, sources)

    others = {name: sources[name] for name in (OTHER, NO_ERROR) if name in sources}
    rows, curves, changing = [], None, listing(map(names.column, cohort.changing))
    try:
        of_risks = side_by_side.risk_sources(posterior, face, others, primary)
    except BayescrError as failure:
        note = _UNESTIMABLE.format(changing, message_of(failure).anonymous)
    else:
        curves = _curves(of_risks, primary)
        rows, note = side_by_side.of_risks(of_risks, primary), _what_risks_are(posterior, primary)
    outcomes = reported_hazard_ratios.every_outcome(cohort, primary.outcome)
    lines = reported_hazard_ratios.reported_ratios(cohort, names, outcomes)
    found = Analysis(posterior, primary, face, other, lines, ratios, rows, curves, note)
    if other is None or side_by_side.cut_is_advised(posterior):
        return found
    differs = side_by_side.joint_and_cut_differ([*ratios, *found.leading_risks])
    return found if differs else replace(found, other=None)


def _curves(sources: dict[str, Source], primary: PrimaryEstimand) -> RiskCurves:
    """Return the curves of cumulative incidence for the report's figures."""
    own, face = sources[OWN], sources.get(FACE)
    outcomes = side_by_side.outcomes_of(primary)
    question = standardised_risks.Question(None, None, outcomes, start=primary.start, at=primary.at)
    if isinstance(own, NonparametricCurves):
        face_steps = face if isinstance(face, NonparametricCurves) else None
        return risk_curves.of_steps(own, question, primary.names, face_steps)
    with recording(mute=True):  # a posterior keeps these draws, and uses them for its tables too
        planned = standardised_risks.plan(own, question)
        span = horizon.of_model(own.structure, primary.times, primary.start)
        times = np.union1d(planned.request.times, np.maximum(span.times, span.start))
        own.curves(replace(planned.request, times=times), planned.populations)
    cox = face if isinstance(face, Estimated) else None
    return risk_curves.of_regression(own, question, primary.names, cox)


def _what_risks_are(posterior: Posterior, primary: PrimaryEstimand) -> str:
    """Say how the risks were computed, and for whom."""
    names, cohort = primary.names, posterior.cohort
    sentences = []
    if len(cohort.states.causes) > 1:
        sentences.append("A risk is a cumulative incidence, which allows for the competing causes.")
    if cohort.changing:
        sentences.append(
            f"Since {listing(map(names.column, cohort.changing))} changes during follow-up, risks "
            "come from the observed events and not from the model, and are adjusted for nothing."
        )
    elif primary.groups:
        columns = dict.fromkeys(names.column(name) for group in primary.groups for name in group)
        varied = " and ".join(columns)
        sentences.append(
            f"Risks are standardised: everybody is given each value of {varied} in turn."
        )
    start = horizon.of_model(cohort.structure, primary.times, primary.start).start
    if start:
        was_moved = primary.asked.start is None and primary.start
        why = ", before which too few are at risk" if was_moved else ""
        sentences.append(f"They are for those free of events at {names.time(start)}{why}.")
    return " ".join(sentences)

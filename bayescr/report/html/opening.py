"""A report's first screen: four short answers, one table and one figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from bayescr.cohort.labels.names import capital
from bayescr.estimands import face_value
from bayescr.estimands.bayesian import rates
from bayescr.estimands.common.curve_request import INCIDENCE
from bayescr.estimands.common.measures import DIFFERENCE
from bayescr.estimands.tracked_estimands import EACH
from bayescr.report.data.analysis import Analysis
from bayescr.report.data.side_by_side import FACE, NO_ERROR, OTHER, OWN, Row
from bayescr.report.html.document import Answers, Caution, Lead, Section
from bayescr.report.plots import risk_plot
from bayescr.report.text import description, methods_paragraph
from bayescr.spec.estimand import HAZARD_RATIO
from bayescr.support.printing import cautions

_MOST_ROWS, _MOST_NAMED = 9, 3  # rows of the table, and groups that a sentence names
_WIDTH = 4.9  # inches, of the figure beside the table
_INTERVAL = "95% interval "


class CheckOutcome(NamedTuple):
    """The verdict of one check, with a clause that states it within a sentence."""

    passed: bool
    clause: str


def section(
    analysis: Analysis, tipping: str, verdicts: Sequence[CheckOutcome], warnings: list[str]
) -> Section:
    """Return the "Findings" section. `tipping` is the answer on tipping points."""
    posterior = analysis.posterior
    size = description.size(posterior.structure)
    if posterior.spec.is_complex:
        size += f" Intervals allow for {description.design(posterior.spec, posterior.structure)}."
    result = [*_risks(analysis), *_ratios(analysis), *_other(analysis)]
    is_compared = analysis.is_corrected and analysis.posterior.cohort.axes[0].known.any()
    found = "What the correction changed" if is_compared else "What was found"
    answers = {
        "What was assumed": " ".join(_assumed(analysis)),
        found: " ".join(result),
        "How wrong the record would have to be": tipping,
        "Whether to trust the fit": _trust(verdicts, len(warnings)),
    }
    blocks: list[Any] = [size, Answers([(key, text) for key, text in answers.items() if text])]
    blocks += [_lead(analysis), *map(Caution, cautions(warnings))]
    return Section("Findings", blocks)


def _assumed(analysis: Analysis) -> list[str]:
    """Say what was assumed of errors in the record, and of unknown causes and subtypes."""
    cohort = analysis.posterior.cohort
    sentences = methods_paragraph.brief_assumptions(cohort, analysis.names)
    if allowed := rates.what_the_record_allows(analysis.posterior, analysis.names):
        sentences.append(allowed)
    lacking = {"cause": ~cohort.axes[0].known, "subtype": cohort.axes[0].known & ~cohort.complete}
    unknown = {what: cohort.count_cases(cases) for what, cases in lacking.items()}
    counts = [
        f"{count:,} {'has' if count == 1 else 'have'} an unknown {what}"
        for what, count in unknown.items()
        if count
    ]
    if not cohort.axes[0].known.any():
        sentences.append(
            "No cause is on record, so the deaths beyond those expected are the excess."
        )
    elif counts:
        is_at_random = all(words.at_random for words in cohort.words)
        at_random = ", and taken to be missing at random" * is_at_random
        sentences.append(f"Of the events, {' and '.join(counts)}. They are kept{at_random}.")
    sentences = sentences or ["The record is right, so nothing is corrected."]
    return [*sentences, analysis.posterior.origin]


def _stated(row: Row) -> str:
    """Return, say, "is 8.1% (95% interval 7.0 to 9.2), against 10.5% at face value"."""
    text = f"is {row.cell(OWN, _INTERVAL)}"
    if not row.has(FACE):
        return text
    text += f", against {row.point(FACE)} at face value"
    null = row.quantity.scale.null
    if null is not None and row.side(FACE) != row.side(OWN):
        text += f", where the interval {row.side(FACE)} {null:g}"
    if row.owes_gap_to_method:
        text += (
            f". With no error stated this model gives {row.cell(NO_ERROR)}, so that gap is not "
            "all due to the error"
        )
    return text


def _risks(analysis: Analysis) -> list[str]:
    """State the leading risks, and the widest contrast between groups."""
    primary, rows = analysis.primary, analysis.leading_risks
    if not rows:
        return [analysis.risk_note]
    kind = INCIDENCE if primary.kind == HAZARD_RATIO else primary.kind
    each = [row for row in rows if (row.kind, row.measure) == (kind, EACH)]
    subject = capital(each[0].quantity.subject)
    if not primary.groups:
        return [f"{subject} {_stated(each[0])}."]

    def own(row: Row) -> str:
        at_face = f" ({row.point(FACE)} at face value)" if row.has(FACE) else ""
        return f"{row.point(OWN)} for {row.quantity.whose}{at_face}"

    if len(each) > _MOST_NAMED:
        lowest, *_, highest = sorted(each, key=lambda row: row.values[OWN].estimate)
        listed = f"runs from {own(lowest)} to {own(highest)}"
    else:
        listed = f"is {', '.join(map(own, each[:-1]))} and {own(each[-1])}"
    measure = DIFFERENCE if primary.measure == EACH else primary.measure
    contrasts = [row for row in rows if (row.kind, row.measure) == (kind, measure)]
    distances = [abs(row.values[OWN].estimate - each[0].values[OWN].estimate) for row in each[1:]]
    widest = contrasts[distances.index(max(distances))]
    whose = f" for {widest.quantity.whose}" if len(each) > 2 else ""
    return [f"{subject} {listed}.", f"The {measure}{whose} {_stated(widest)}."]


def _ratios(analysis: Analysis) -> list[str]:
    """State the hazard ratio that the correction changes most, or else the first."""
    rows = analysis.ratios
    if not rows or (analysis.primary.kind != HAZARD_RATIO and analysis.primary.groups):
        return []
    compared = [row for row in rows if row.has(FACE)]
    if len(compared) < 2:
        return [f"{capital(rows[0].quantity.words)} {_stated(rows[0])}."]
    varied = [row for row in compared if row.side(FACE) != row.side(OWN)]
    most = max(varied or compared, key=lambda row: row.distances(FACE)[0])
    outcome = analysis.names.event(analysis.primary.outcome)
    if not varied:
        return [
            f"No conclusion changes about which hazard ratios of {outcome} differ from 1.",
            f"The one that moves most, for {most.quantity.whose}{_subtype(analysis, most)}, "
            f"{_stated(most)}.",
        ]
    more = (
        f" Conclusions differ from face value for {len(varied)} of the {len(rows)} hazard ratios "
        f"of {outcome}." * (len(varied) > 1)
    )
    return [f"{capital(most.quantity.words)} {_stated(most)}.{more}"]


def _other(analysis: Analysis) -> list[str]:
    """Explain the joint and the cut posterior, if the table shows both."""
    shown = [row for row in _leading(analysis) if row.has(OTHER)]
    if analysis.other is None or not shown:
        return []
    if analysis.posterior.is_cut:
        text = (
            "These figures keep the assumed error (cut). Letting the cohort revise it (joint) "
            "gives others, also in the table, which rest more heavily on the model's form."
        )
    else:
        text = (
            "These figures let the cohort revise the assumed error (joint), which a small misfit "
            "can distort. Keeping it (cut) is safer, and gives the others in the table."
        )
    if analysis.other.fault:
        text += " Those are rough, since their sampler failed a check."
    return [text]


def _trust(verdicts: Sequence[CheckOutcome], warnings: int) -> str:
    """Sum up the checks, with the failures first."""

    def joined(passed: bool) -> str:
        *first, last = [verdict.clause for verdict in verdicts if verdict.passed == passed] or [""]
        return f"{', '.join(first)}, and {last}" if first else last

    sentences = [f"Take care: {joined(False)}." if joined(False) else ""]
    sentences.append(f"{capital(joined(True))}." if joined(True) else "")
    if warnings:
        which = f"{warnings} warnings" if warnings > 1 else "warning"
        sentences.append(f"Read the {which} below the figure.")
    return " ".join(filter(None, sentences))


def _leading(analysis: Analysis) -> list[Row]:
    """Return the rows of the opening's table."""
    primary, rows = analysis.primary, analysis.leading_risks
    if primary.kind == HAZARD_RATIO or not primary.groups:
        rows = [row for row in rows if row.measure == EACH] + analysis.ratios
    if len(rows) > _MOST_ROWS and primary.kind != HAZARD_RATIO and primary.groups:
        measure = DIFFERENCE if primary.measure == EACH else primary.measure
        rows = [row for row in rows if row.kind == primary.kind and row.measure in (EACH, measure)]
    return rows


def _subtype(analysis: Analysis, row: Row) -> str:
    """Return " in <subtype>", unless the row is of the leading outcome as a whole."""
    outcome = row.quantity.outcome
    return "" if outcome == analysis.primary.outcome else f" in {analysis.names.outcome(outcome)}"


def _heading(analysis: Analysis, row: Row) -> str:
    when = f" {row.quantity.when}" if row.measure == EACH else ""
    return f"{row.quantity.scale.name}{when}{_subtype(analysis, row)}"


def _lead(analysis: Analysis) -> Lead:
    """Return the opening's table, with its figure and note."""
    primary, names, every = analysis.primary, analysis.names, _leading(analysis)
    headings = [_heading(analysis, row) for row in every]
    count = max(_MOST_ROWS, 2 * len(primary.groups))
    if len(every) > count and headings.index(headings[count]) > 1:  # end with a whole run
        count = headings.index(headings[count])
    rows = every[:count]
    table = analysis.cells(rows).set_axis(headings[:count])
    whose = [row.quantity.whose or "everybody" for row in rows]
    table.insert(0, names.outcome(primary.outcome), whose, allow_duplicates=True)
    note = "Brackets hold 95% intervals."
    if any(row.has(FACE) for row in rows) and not analysis.posterior.cohort.changing:
        note += " Face value is Cox regression, with no priors or smoothing."
        note += face_value.caveat(analysis.posterior.cohort)
    if len(every) > len(rows):
        note += f" Results has {len(every) - len(rows)} more."
    figure, curves = None, analysis.curves
    if curves is not None:
        note += f" {analysis.risk_note}"
        drawn = curves.of(primary.outcome) if primary.groups else curves
        figure = risk_plot.figure(drawn, names, _WIDTH)
    return Lead(table, figure, note)

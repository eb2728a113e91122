"""A report's results in full: risks, hazard ratios, coefficients and bias parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescr.checks.sampling import diagnostics
from bayescr.cohort.labels import coefficient_labels
from bayescr.cohort.labels.names import capital
from bayescr.estimands import hazard_ratios
from bayescr.estimands.bayesian import rates
from bayescr.estimands.common import contrasts, horizon
from bayescr.estimands.common.curve_request import INCIDENCE
from bayescr.estimands.reported_hazard_ratios import every_outcome, is_discrete
from bayescr.report.data import comparisons
from bayescr.report.data.analysis import Analysis
from bayescr.report.data.side_by_side import OWN
from bayescr.report.html.document import Grouped, Section, Subheading, optional, with_interval
from bayescr.report.plots import fit_plots, net_plot, ratio_plot, risk_plot
from bayescr.report.plots.ratio_plot import Along
from bayescr.report.tables import paper_table
from bayescr.support.numerals import HAZARD_RATIO
from bayescr.support.printing import note_of

_FACE_VALUE = (
    "With few events, part of the gap from face value is due to the priors and the smoothed "
    "baseline. The frequentist estimate shows the correction alone."
)


def section(analysis: Analysis) -> Section:
    """Return the "Results" section."""
    posterior, names = analysis.posterior, analysis.names
    blocks: list[Any] = [
        Subheading("Risks"),
        f"{analysis.risk_note} {analysis.curves.whom if analysis.curves else ''}".strip(),
        _in_words(analysis),
        *_risks(analysis),
    ]
    if posterior.cohort.background is not None and not posterior.cohort.changing:
        start = analysis.primary.start
        blocks += optional("Net survival", lambda: [net_plot.figure(posterior, names, start)])
    if analysis.lines:
        blocks += [Subheading("Hazard ratios"), *_hazard_ratios(analysis)]
    if posterior.structure.coefficients:
        blocks += [Subheading("Coefficients"), *_coefficients(analysis)]
    if posterior.structure.states.traits:
        blocks += optional("Differences between subtypes", lambda: _heterogeneity(analysis))
    bias = rates.table(posterior)
    titles = {name: capital(names.rate(name).removeprefix("the ")) for name in bias["name"]}
    if len(bias):
        plain = bias.assign(name=list(titles.values()))
        blocks += [Subheading("Error rates"), with_interval(plain, "posterior (95% interval)")]
        if posterior.cohort.learnt:
            blocks.append(
                "Where a review or a life table gives a rate, that evidence is in its prior."
            )
    if bias["prior_sd"].any():
        blocks.append(fit_plots.rates(posterior.tree, titles))
    return Section("Results", blocks)


def _in_words(analysis: Analysis) -> str:
    """State every cause's risk in the whole cohort, at the leading time."""
    primary, names = analysis.primary, analysis.names
    rows = [row for row in analysis.risks if (row.kind, row.time) == (INCIDENCE, primary.time)]
    if primary.groups or not rows:
        return ""
    start = horizon.of_model(names.structure, primary.times, primary.start).start
    among = f" among those free of events at {start:.5g}" if start else ""
    listed = ", ".join(f"{row.cell(OWN)} for {names.event(row.quantity.outcome)}" for row in rows)
    return f"By {names.time(primary.time)}, the cumulative incidence{among} is {listed}."


def _risks(analysis: Analysis) -> list[Any]:
    """Return a table of risks for each outcome, and a figure of the other causes by group."""
    names, blocks = analysis.names, []
    for outcome in dict.fromkeys(row.quantity.outcome for row in analysis.risks):
        rows = [row for row in analysis.risks if row.quantity.outcome == outcome]
        table = analysis.cells(rows)
        labels = [
            ", ".join([row.quantity.whose, row.quantity.when]).removeprefix(", ") for row in rows
        ]
        table.insert(0, names.outcome(outcome), labels, True)
        blocks.append(Grouped(table.set_axis([row.quantity.scale.name for row in rows])))
    curves, primary = analysis.curves, analysis.primary
    others = [] if curves is None else [name for name in curves.outcomes if name != primary.outcome]
    if curves is not None and primary.groups and others:
        blocks.append(risk_plot.figure(curves.of(*others), names))
    return blocks


def _hazard_ratios(analysis: Analysis) -> list[Any]:
    """Return the tables and forest plot of hazard ratios, and their curves along covariates."""
    posterior, face = analysis.posterior, analysis.face
    lines, names = analysis.lines, analysis.names
    table = paper_table.table(posterior, face, lines, names, 0.95)
    blocks: list[Any] = []
    for outcome, part in table.groupby("Outcome", sort=False):
        shown = part.set_index("Variable").drop(columns="Outcome")
        blocks.append(Grouped(shown.rename(columns={"Level": outcome})))
    compared = comparisons.hazard_ratios(posterior, face, lines, names)
    blocks += [note_of(table), fit_plots.forest(compared)]
    blocks.append(_FACE_VALUE if analysis.is_corrected and face else "")

    curves = [Along(line.variable) for line in lines if line.shape.is_curve]
    for line in lines:
        if line.condition and is_discrete(posterior.covariates[line.variable]):
            numbers = [name for name, value in line.condition.items() if isinstance(value, float)]
            curves += [Along(name, of=line.variable) for name in numbers]
    at_face = face if analysis.is_corrected else None
    outcomes = every_outcome(posterior.cohort, analysis.primary.outcome)
    return blocks + [
        ratio_plot.figure(posterior, along._replace(outcomes=outcomes), names, at_face)
        for along in dict.fromkeys(curves)
    ]


def _coefficients(analysis: Analysis) -> list[Any]:
    table = diagnostics.with_mixing(analysis.posterior).dropna(axis=1, how="all")
    meanings = coefficient_labels.of_coefficients(analysis.names)
    table.insert(2, "is a", [meaning.kind for meaning in meanings])
    ratios = analysis.plain(table).drop(columns=["lower", "upper"])
    ratios = ratios.rename(columns={"estimate": "log", "se": "s.d. of log"})
    ends = ("hr", "hr_lower", "hr_upper")
    key = (
        "The exponential of each coefficient, per unit of its term, with what kind of number "
        "that is."
    )
    return [key, with_interval(ratios, "ratio (95% interval)", ends)]


def _heterogeneity(analysis: Analysis) -> list[Any]:
    """Return the table of ratios between the subtypes' hazard ratios, with its key."""
    table = hazard_ratios.heterogeneity(analysis.posterior, 0.95)
    ends = np.exp(table[["estimate", "lower", "upper"]].to_numpy())
    cells = ["" if np.isnan(row[0]) else HAZARD_RATIO.interval(*row) for row in ends]
    names, structure = analysis.names, analysis.posterior.structure
    meant, labels = coefficient_labels.of_coefficients(names), []
    for term, trait, contrast, rows in contrasts.differences(structure):
        if contrast != contrasts.ALL:
            meaning = meant[np.abs(rows[0]).argmax()]
            labels.append((meaning.term, meaning.outcome))
            continue
        uses = next((column.uses for column in structure.design.columns if column.term == term), [])
        subtypes = "all traits" if trait == contrasts.ALL else names.column(trait)
        labels.append((" by ".join(map(names.column, uses)) or "all terms", subtypes))
    shown = pd.DataFrame(labels, columns=["term", "subtypes"])
    shown["ratio between subtypes (95% interval)"] = cells
    shown[["df", "tail_probability"]] = table[["df", "tail_probability"]]
    key = (
        "Each ratio sets a subtype's hazard ratio against that of the trait's reference level, "
        "and so is 1 if they do not differ. A small tail probability speaks against that."
    )
    return [key, shown]

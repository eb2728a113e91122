"""What the report says about a fit, in order."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescr.checks import incomplete_covariates, prior_influence
from bayescr.checks.against_estimator import crosscheck, explanation
from bayescr.checks.model_fit import predictive, proportional_hazards
from bayescr.checks.sampling import diagnostics
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.labels.names import joined
from bayescr.errors import BayescrError, message_of
from bayescr.estimands import standardised_risks
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.report.data import analysis as analysing
from bayescr.report.data import comparisons, primary_estimand
from bayescr.report.data.analysis import Analysis
from bayescr.report.data.primary_estimand import PrimaryEstimand, ReportOptions
from bayescr.report.html import opening, reproduction, results_section, tipping_section
from bayescr.report.html.document import (
    Bullets,
    Caution,
    Code,
    Fold,
    Grouped,
    Section,
    Subheading,
    optional,
    with_interval,
)
from bayescr.report.html.opening import CheckOutcome
from bayescr.report.plots import fit_plots
from bayescr.report.text import description, methods_paragraph
from bayescr.support.printing import note_of
from bayescr.support.progress import track
from bayescr.warning import recording

Study = Callable[[PrimaryEstimand], Section]  # its findings answer how wrong the record must be


def of_fit(posterior: Posterior, asked: ReportOptions, study: Study | None = None) -> list[Section]:
    """Return the sections of a fit's report, in order.

    `study` makes the section on tipping points, in place of the report's own search.
    """
    cohort = posterior.cohort
    verdicts: list[CheckOutcome] = []
    with recording(mute=True) as raised:
        chosen = primary_estimand.read(cohort, asked)
        analysis = analysing.analyse(posterior, chosen)
        swept = study(chosen) if study else tipping_section.of_fit(posterior, chosen)
        parts = [
            partial(_data, cohort),
            partial(_assumptions, analysis),
            partial(results_section.section, analysis),
            partial(_crosscheck, analysis, verdicts),
            partial(_sensitivity, analysis, swept),
            partial(_diagnostics, analysis, verdicts),
        ]
        is_long = cohort.x.size >= tipping_section.LARGE_DESIGN
        body = [part() for part in track(parts, len(parts), "Report", is_long)]
    warnings = list(dict.fromkeys(map(analysis.worded, [*posterior.record.warnings, *raised])))
    paragraph, references = methods_paragraph.methods(posterior, chosen.names, bool(chosen.groups))
    return [
        opening.section(analysis, " ".join(swept.findings), verdicts, warnings),
        *body,
        Section("Methods", [paragraph, Bullets(references)]),
        reproduction.section(posterior, swept.call),
    ]


def _data(cohort: Cohort) -> Section:
    structure = cohort.structure
    blocks: list[Any] = [description.labels(structure)]
    if structure.facts["patterns"]:
        blocks.append(description.patterns(structure))
    for title, table in description.data_tables(cohort).items():
        blocks += [Subheading(title), table, note_of(table)]
    return Section("Data as read", blocks)


def _assumptions(analysis: Analysis) -> Section:
    cohort = analysis.posterior.cohort
    details: list[Any] = [description.baseline(cohort)]
    if lines := description.mechanisms(cohort):
        details.append(Code("\n".join(lines)))
    if cohort.structure.coefficients:
        key = "The coefficients have normal priors, per unit of each term:"
        details += [key, analysis.plain(description.coefficient_priors(cohort))]
    blocks = [
        Bullets(methods_paragraph.assumptions(cohort)),
        Fold("The cut points, and every prior", details),
    ]
    return Section("Assumptions and priors", blocks)


def _crosscheck(analysis: Analysis, verdicts: list[CheckOutcome]) -> Section:
    """Return the "Cross-check" section, and add its verdict to `verdicts`."""
    posterior, start = analysis.posterior, analysis.primary.start
    try:
        request = crosscheck.CrosscheckRequest(None, {}, posterior.cut)
        table = explanation.explained_crosscheck(posterior, request)
        said = analysis.worded(" ".join(each.packed for each in table.attrs["sentences"]))
        blocks = [said, analysis.plain(table).drop(columns="method")]
        blocks += [
            Caution(f"The estimator warns: {analysis.worded(finding)}")
            for finding in table.attrs["warnings"]
        ]
        if table["agrees"].notna().any():
            disputed = int((~table["agrees"].dropna().astype(bool)).sum())
            disagrees = f"disagrees on {disputed} of {len(table)} coefficients"
            finding = disagrees if disputed else "agrees"
            verdicts.append(CheckOutcome(not disputed, f"an independent estimator {finding}"))
    except BayescrError as failure:
        why = analysis.worded(message_of(failure))
        blocks = ["The frequentist cross-check has no solution.", why]
        verdicts.append(CheckOutcome(False, "no independent estimator confirms it"))

    def curves() -> list[Any]:
        incidence = standardised_risks.of_causes(posterior, None, start)
        table = comparisons.curves(posterior.cohort, incidence, start)
        key = "The two should be close, unless entry or censoring depends on the covariates."
        return [fit_plots.against_steps(analysis.primary.in_order(table), analysis.names), key]

    # Otherwise the posterior's curves are not the cohort's, or there are none without a model.
    cohort, known = posterior.cohort, posterior.cohort.axes[0].known
    if not cohort.changing and (known.all() or not known.any() or cohort.errors_are_measured):
        blocks += optional("Against the nonparametric curves", curves)
    return Section("Cross-check", blocks)


def _sensitivity(analysis: Analysis, study: Section) -> Section:
    """Return the "Sensitivity" section, which opens with the blocks of `study`."""
    posterior, chosen = analysis.posterior, analysis.primary

    def shares() -> list[Any]:
        key = (
            "Bias share is the part of each posterior variance that is due to the uncertain error "
            "rates. The widths compare the interval with today's, for a validation study 2, 4 or "
            "10 times as large, or for known rates."
        )
        followed = [chosen]
        if not posterior.cohort.changing:
            followed.insert(0, chosen._replace(kind="incidence", measure="each"))
        tables = []
        for each in {(each.kind, each.measure): each for each in followed}.values():
            resolved = each.target(posterior)
            table = prior_influence.variance_shares(posterior, resolved)
            labels = [quantity.title for quantity in resolved.quantities]
            tables.append(table.drop(columns=["outcome", "se"]).assign(term=labels))
        return [key, pd.concat(tables).rename(columns={"term": "estimand"}).round(2)]

    def powers() -> list[Any]:
        key = (
            "How far each posterior moves when a prior or the likelihood is power-scaled. A prior "
            "above 0.05 is notable; the likelihood should matter."
        )
        table = prior_influence.power_scaling(posterior)
        return [f"{key} {note_of(table)}".strip(), analysis.plain(table).round(3)]

    def complete() -> list[Any]:
        table = incomplete_covariates.beside_complete_cases(posterior, 0.95)
        shown = analysis.plain(table)
        for heading, prefix in {"everybody": "hr", "complete cases": "complete_hr"}.items():
            ends = [prefix, f"{prefix}_lower", f"{prefix}_upper"]
            shown = with_interval(shown, f"{heading}: ratio (95% interval)", ends)
        return [Grouped(shown.set_index("outcome")), note_of(table)]

    blocks = list(study.blocks)
    if posterior.cohort.missing_covariates:
        blocks += optional("Beside the complete cases", complete)
    if posterior.constant("rate_is_bias").any():
        blocks += optional("What a larger validation study would add", shares)
    blocks += optional("Sensitivity to the priors", powers)
    return Section("Sensitivity", blocks)


def _diagnostics(analysis: Analysis, verdicts: list[CheckOutcome]) -> Section:
    """Return the "Diagnostics" section, and add its verdicts to `verdicts`."""
    posterior = analysis.posterior
    sampler = diagnostics.verdict(posterior.tree)
    passed = not diagnostics.problems(sampler)
    clause = "passed its checks" if passed else "failed a check, so the numbers may be wrong"
    verdicts.insert(0, CheckOutcome(passed, f"the sampler {clause}"))

    def proportional() -> list[Any]:
        table = proportional_hazards.check(posterior)
        if failing := table.attrs["failing"]:
            verdicts.append(CheckOutcome(False, _changing_effects(analysis, failing)))
        else:
            beyond = (
                ", but for those that the model lets change"
                if posterior.structure.design.knots
                else ""
            )
            verdicts.append(CheckOutcome(True, f"no effect clearly changes with time{beyond}"))
        shown = with_interval(analysis.plain(table), "change in log (95% interval)")
        cure = [Code(table.attrs["cure"])] if failing else []
        return [analysis.worded(table.attrs["finding"]), *cure, shown]

    said = f"{posterior.fallback} {analysis.worded(note_of(sampler))}".strip()
    blocks = [
        Subheading("Sampler"),
        said,
        sampler.assign(
            check=sampler["check"].replace(analysing.CHECKS),
            parameter=sampler["parameter"].map(analysis.name),
        ),
    ]
    key = (
        "The recorded causes that the posterior predicts, against those observed. The dashes "
        "should stay near the band."
    )
    predicted = predictive.posterior_predictive(posterior, None, 0.95, analysis.primary.start)
    blocks += optional("Proportional hazards", proportional)
    blocks += [
        Subheading("Posterior predictive check"),
        key,
        fit_plots.predictive(analysis.primary.in_order(predicted), analysis.names),
    ]
    return Section("Diagnostics", blocks)


def _changing_effects(analysis: Analysis, failing: list[str]) -> str:
    """Say which effects change with time, by covariate and cause rather than by coefficient."""
    structure, names = analysis.posterior.structure, analysis.names
    by_cause: dict[str, dict[str, None]] = {}
    for coefficient in structure.coefficients:
        if coefficient.label in failing:
            causes = np.unique(structure.states.cause[np.flatnonzero(coefficient.loading)])
            cause = " and ".join(names.event(structure.states.causes[each]) for each in causes)
            uses = structure.design.columns[coefficient.column].uses
            by_cause.setdefault(cause, {}).update(dict.fromkeys(map(names.column, uses)))
    alike: dict[str, list[str]] = {}
    for cause, columns in by_cause.items():
        alike.setdefault(joined(list(columns)), []).append(cause)
    effects = [f"of {columns} on {joined(causes)}" for columns, causes in alike.items()]
    return f"the effect {', and '.join(effects)} changes with time"

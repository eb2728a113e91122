"""A study as it is printed, plotted and reported. matplotlib is loaded only for a plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayescr.errors import SpecError
from bayescr.estimands import horizon, risks
from bayescr.printing import Page, note_of
from bayescr.spec import fields
from bayescr.sweep import tipping
from bayescr.sweep.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayescr.report.document import Section

_SHOWN = [
    "outcome",
    "term",
    "scenario",
    "hr",
    "hr_lower",
    "hr_upper",
    "method",
    "method_hr",
    "agrees",
]


def page(study: Study) -> Page:
    kind = "Cut" if study.sampling.cut else "Joint"
    title = f"{kind} posteriors in {len(study.findings)} scenarios, seed {study.sampling.seed}"
    return [title, *_results(study)]


def curve(
    study: Study,
    term: str | None = None,
    outcome: fields.Label | None = None,
    *,
    tipping_point: bool = True,
) -> Figure:
    from bayescr.report import sweep_plots

    if not study.has_curve:
        raise SpecError(
            "This plot needs two or more numbers for one bias parameter. Use plot_forest or "
            "plot_contour."
        )
    outcome = study.main_outcome if outcome is None else outcome
    tips = tipping.table(study, tipping.questions(study, term, outcome)) if tipping_point else None
    return sweep_plots.curve(_against_dials(study, term, outcome), study.dials[0].label, tips)


def contour(study: Study, term: str | None = None, outcome: fields.Label | None = None) -> Figure:
    from bayescr.report import sweep_plots

    if not study.has_contour:
        raise SpecError(
            "A contour plot needs a grid of two bias parameters, with two or more numbers for each."
        )
    table = _against_dials(study, term, study.main_outcome if outcome is None else outcome)
    return sweep_plots.contour(table, *(dial.label for dial in study.dials))


def forest(study: Study, term: str | None = None, outcome: fields.Label | None = None) -> Figure:
    from bayescr.report import sweep_plots

    return sweep_plots.forest(
        study.beside(term, study.main_outcome if outcome is None else outcome)
    )


def section(study: Study, start: float | None) -> Section:
    from bayescr.report.document import Bullets, Section

    sampling, findings = study.sampling, []
    fate = (
        "keeps its stated prior (a cut posterior)" if sampling.cut else "is updated by the cohort"
    )
    varied = " and ".join(repr(dial.name) for dial in study.dials) or "the mechanisms"
    blocks: list[Any] = [
        f"The model was fitted in {len(study.findings)} scenarios for {varied}, with seed "
        f"{sampling.seed}. An uncertain rate {fate}."
    ]
    if not study.structure.coefficients:
        times = horizon.round_times(study.structure, start)
        curves = study.curves(risks.Question(times, start=start))
        blocks += [curves, note_of(curves)]
    elif study.has_curve:
        findings = tipping.of_main_outcome(study)["statement"].tolist()
        blocks += [curve(study), Bullets(findings)]
    else:
        blocks.append(contour(study) if study.has_contour else forest(study))
    return Section("Sensitivity analysis", [*blocks, *_results(study)], findings, _call(study))


def _results(study: Study) -> Page:
    statuses, beside = list(study.statuses().itertuples()), study.beside()
    notes = [f"Scenario {row.scenario} failed: {row.error}" for row in statuses if row.error]
    notes += [
        f"Warning in scenario {row.scenario}: {row.warnings}" for row in statuses if row.warnings
    ]
    if not beside["agrees"].dropna().all():
        notes.append(
            "Where the two disagree, that scenario's rates and proportional hazards do not both "
            "fit the data."
        )
    return [beside[_SHOWN], *notes]


def _against_dials(study: Study, term: str | None, outcome: fields.Label | None) -> pd.DataFrame:
    values = study.values.rename(columns={dial.name: dial.label for dial in study.dials})
    return study.beside(term, outcome).merge(values)


def _call(study: Study) -> str:
    """The code that repeats the study."""
    named = {name: list(spec.mechanisms) for name, spec, settings in study.planned if not settings}
    grid = {}
    for dial in study.dials:
        values = [settings[dial.name] for _, _, settings in study.planned if settings]
        grid[dial.name] = list({repr(value): value for value in values}.values())
    sampling = study.sampling
    arguments = {
        "grid": grid or None,
        "scenarios": named or None,
        "cut": sampling.cut,
        "seed": sampling.seed,
        "draws": sampling.draws,
        "method": "nuts" if sampling.method == "nuts" else None,
    }
    written = [f"{name}={value!r}" for name, value in arguments.items() if value is not None]
    return f"sensitivity(model, {', '.join(written)})"

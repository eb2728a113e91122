"""A study as it is printed, plotted and reported. matplotlib is loaded only for a plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from bayescr.cohort.labels.names import Names
from bayescr.errors import SpecError, listing
from bayescr.estimands import background_ratios, main_cause
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.tracked_estimands import Target
from bayescr.report.text import description
from bayescr.sensitivity_analysis import across_scenarios
from bayescr.sensitivity_analysis.record import SensitivityRecord
from bayescr.support import numerals
from bayescr.support.printing import Page
from bayescr.tipping.search import EstimandTracker

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayescr.report.data.primary_estimand import PrimaryEstimand
    from bayescr.report.html.document import Section
    from bayescr.report.plots.sweep_plots import Panel

_POSTERIOR = ["outcome", "term", "scenario", "hr", "hr_lower", "hr_upper"]
_ESTIMATOR = ["method", "method_hr", "agrees"]


def page(study: SensitivityRecord) -> Page:
    """Return what a study prints: its hazard ratios in each scenario, and any notes."""
    kind = "Cut" if study.sampling.cut else "Joint"
    title = f"{kind} posteriors in {len(study.results)} scenarios, seed {study.sampling.seed}"
    cohort, records = study.source.cohort, study.records.values()
    guide = description.reading_guide(cohort.spec, study.structure)
    leading = study.inflated or main_cause.of_cohort(cohort)
    table = main_cause.first_in(study.beside(), study.structure, leading)
    departures = dict.fromkeys(background_ratios.note(Posterior(each, None)) for each in records)
    return [title, table[_POSTERIOR + _ESTIMATOR], guide, *departures, *_notes(study)]


def curve(
    study: SensitivityRecord,
    target: Target,
    names: Names,
    threshold: float | None,
    tipping_point: bool,
) -> Figure:
    """Plot a target against the one swept bias parameter, with any tipping points."""
    from bayescr.report.plots import sweep_plots

    if not study.has_curve:
        raise SpecError(
            "This plot needs two or more numbers for one bias parameter. Use plot_forest or "
            "plot_contour."
        )
    panels = _with_swept_values(study, _panels(study, target))
    have_nulls = all(panel.quantity.scale.null is not None for panel in panels)
    can_tip = panels and (threshold is not None or have_nulls)
    tips = across_scenarios.tips(study, target, threshold) if tipping_point and can_tip else []
    return sweep_plots.curve(panels, study.bias_parameters[0].label(names), tips)


def contour(
    study: SensitivityRecord, target: Target, names: Names, threshold: float | None
) -> Figure:
    """Plot a target over a grid of two bias parameters."""
    if not study.has_contour:
        raise SpecError(
            "A contour plot needs a grid of two bias parameters, with two or more numbers for each."
        )
    return _contour(study, _panels(study, target), names, threshold)


def forest(study: SensitivityRecord, target: Target) -> Figure:
    """Plot a target's interval in each scenario."""
    from bayescr.report.plots import sweep_plots

    return sweep_plots.forest(_panels(study, target))


def section(study: SensitivityRecord, primary: PrimaryEstimand) -> Section:
    """Return the report's section on a study: a plot, a table and the answer in words."""
    from bayescr.report.html import tipping_section
    from bayescr.report.html.document import Grouped, Section, Subheading
    from bayescr.report.plots import sweep_plots

    sampling, names, target = study.sampling, primary.names, primary.target
    fate = (
        "keeps its stated prior (a cut posterior)" if sampling.cut else "is updated by the cohort"
    )
    labels = [parameter.label(names) for parameter in study.bias_parameters]
    varied = " and ".join(labels) or "the mechanisms"
    blocks: list[Any] = [
        Subheading("Scenarios"),
        f"The model was fitted in {len(study.results)} scenarios for {varied}, with seed "
        f"{sampling.seed}. An uncertain rate {fate}.",
    ]
    panels = _panels(study, target)
    shown = panels[: tipping_section.MOST_PANELS]
    answer = _range_in_words(panels, primary.asked.threshold)
    if panels and study.has_curve:
        tracker, cohort = EstimandTracker(study.quick_fits, target, 0.95), study.source.cohort
        tips, digest, statements = tipping_section.search_parameter(
            tracker, cohort, primary, study.swept, study.progress
        )
        answer = digest if tips else answer
        blocks += [sweep_plots.curve(_with_swept_values(study, shown), labels[0], tips), statements]
    elif panels and study.has_contour:
        blocks.append(_contour(study, shown, names, primary.asked.threshold))
    elif panels:
        blocks.append(sweep_plots.forest(shown))
    if panels:
        blocks.append(Grouped(pd.concat(map(_cells, panels))))
    return Section("Sensitivity analysis", [*blocks, *_notes(study)], [answer], _call(study))


def _panels(study: SensitivityRecord, target: Target) -> list[Panel]:
    from bayescr.report.plots.sweep_plots import Panel

    return [Panel(*pair) for pair in across_scenarios.by_quantity(study, target)]


def _with_swept_values(study: SensitivityRecord, panels: list[Panel]) -> list[Panel]:
    """Add the bias parameters' values to each panel's table, as the columns `x` and `y`."""
    values = study.values.set_axis(["scenario", "x", "y"][: 1 + len(study.bias_parameters)], axis=1)
    return [panel._replace(table=panel.table.merge(values)) for panel in panels]


def _contour(
    study: SensitivityRecord, panels: list[Panel], names: Names, threshold: float | None
) -> Figure:
    from bayescr.report.plots import sweep_plots

    across, up = (parameter.label(names) for parameter in study.bias_parameters)
    return sweep_plots.contour(_with_swept_values(study, panels), across, up, threshold)


def _cells(panel: Panel) -> pd.DataFrame:
    quantity, table = panel
    cells = {"Scenario": table["scenario"].tolist()}
    for heading, prefix in {"Posterior": "", "Frequentist estimate": "method_"}.items():
        ends = table[[prefix + name for name in ("estimate", "lower", "upper")]].to_numpy()
        cells[heading] = [quantity.scale.interval(*row) for row in ends]
    return pd.DataFrame(cells, [quantity.title] * len(table))


def _range_in_words(panels: list[Panel], threshold: float | None) -> str:
    """Describe the first quantity whose interval changes sides, or else the first of all."""
    if not panels:
        return "There is no comparison to overturn."

    def sides(panel: Panel) -> pd.Series:
        limit = panel.quantity.scale.null if threshold is None else threshold
        ends = panel.table[["lower", "upper"]].to_numpy()
        return pd.Series(
            [] if limit is None else [numerals.side(low, high, limit) for low, high in ends]
        )

    changing = [panel for panel in panels if sides(panel).nunique() > 1]
    (quantity, table), scale = (changing or panels)[0], panels[0].quantity.scale
    ends = table["lower"].iloc[0], table["upper"].iloc[0]
    low, high = (scale.point(value, *ends) for value in table["estimate"].agg(["min", "max"]))
    text = f"Across the {len(table)} scenarios, {quantity.words} runs from {low} to {high}."
    if (limit := scale.null if threshold is None else threshold) is None:
        return text
    counts = sides((changing or panels)[0]).value_counts().items()
    where = " and ".join(f"{side} {scale.exact(limit)} in {count}" for side, count in counts)
    text += f" Its interval {where} of them."
    if len(panels) > 1:
        text += f" Of all {len(panels)} intervals, those that change sides number {len(changing)}."
    return text


def _notes(study: SensitivityRecord) -> list[str]:
    statuses = list(study.statuses(anonymous=True).itertuples())
    notes = [f"Scenario {row.scenario} failed: {row.error}" for row in statuses if row.error]
    notes += [
        f"Warning in scenario {row.scenario}: {row.warnings}" for row in statuses if row.warnings
    ]
    check = study.beside().dropna(subset="agrees")
    if disputed := check["scenario"][~check["agrees"].astype(bool)].unique().tolist():
        notes.append(
            f"The posterior and the estimator disagree in the scenarios {listing(disputed)}. There "
            "the rates and proportional hazards do not both fit the data."
        )
    return notes


def _call(study: SensitivityRecord) -> str:
    """Return the code that repeats the study."""
    named = {name: list(spec.mechanisms) for name, spec, settings in study.planned if not settings}
    grid = {}
    for parameter in study.bias_parameters:
        values = [settings[parameter.name] for _, _, settings in study.planned if settings]
        grid[parameter.name] = list({repr(value): value for value in values}.values())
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

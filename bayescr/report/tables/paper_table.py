"""A paper's table of hazard ratios: each level with its counts, at face value and corrected."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import covariates
from bayescr.cohort.labels.names import Names
from bayescr.estimands import background_ratios, face_value, tracked_estimands
from bayescr.estimands.common.fitted_regression import Inference
from bayescr.estimands.reported_hazard_ratios import Level, ReportedRatio
from bayescr.estimands.wald.estimated import Estimated
from bayescr.estimators.solving import uncorrected
from bayescr.report.tables.table_formats import Table
from bayescr.support.arrays import Array
from bayescr.support.numerals import HAZARD_RATIO

_FACE_VALUE = "Face-value"
_OWN_NAMES = {"cox": _FACE_VALUE, "complete_case": "Complete-case"}


class _Shown(NamedTuple):
    line: ReportedRatio
    cells: list[str]  # its ratio in each analysis
    is_departure: bool


def table(
    inference: Inference,
    face: Estimated | None,
    lines: list[ReportedRatio],
    names: Names,
    level: float,
) -> Table:
    """Tabulate the hazard ratios in `lines`, with their counts and any at face value."""
    sources: dict[str, Inference] = {} if face is None else {_FACE_VALUE: face}
    is_corrected = face_value.is_corrected(inference)
    own = "Corrected" if is_corrected else "Posterior"
    if isinstance(inference, Estimated):
        own = _OWN_NAMES.get(inference.method, "Corrected" if is_corrected else "Estimated")
    sources[own] = inference
    ratios = {}
    for name, source in sources.items():
        hr, _, lower, upper = tracked_estimands.of_reported_ratios(lines, names, source).intervals(
            source, level
        )
        heading = f"{name} HR ({100 * level:g}% CI)"
        ratios[heading] = list(map(HAZARD_RATIO.interval, hr, lower, upper))
    cells = pd.DataFrame(ratios)
    departs = background_ratios.of_ratios(inference, [line.ratio for line in lines]).is_departure
    if face is not None:  # which has no such departures
        cells = cells.mask(np.outer(departs, cells.columns == cells.columns[0]), "")
    shown = list(map(_Shown, lines, cells.to_numpy().tolist(), departs.tolist()))

    time = f"Person-{names.structure.facts['unit'] or 'time'}"
    headings = ["Outcome", "Variable", "Level", "Subjects", "Events", time, *ratios]
    found = pd.DataFrame(_rows(inference.cohort, shown, names), columns=headings)
    found[time] = found[time].astype(float)
    is_long = not found[time].min() < 20  # shorter person-times keep their decimals
    found[time] = found[time].round().astype("Int64") if is_long else found[time].round(3)
    made = Table(found.astype({"Subjects": "Int64", "Events": "Int64"}))
    made.attrs["note"] = _note(inference, face, shown, names)
    return made


def _rows(cohort: Cohort, shown: list[_Shown], names: Names) -> Iterator[list[Any]]:
    """Yield the table's rows, with a reference row for each covariate that is shown by level."""

    def block_of(each: _Shown) -> tuple[str, str]:
        line, beyond = each.line, background_ratios.departure_suffix(names.spec) * each.is_departure
        variable = names.column(line.variable) + line.context(names) + beyond
        return names.outcome(line.ratio.outcome), variable

    for heading, run in groupby(shown, block_of):
        block = list(run)
        first, cells = block[0].line, block[0].cells
        shape, unknown = first.shape, [None] * 3
        if shape.per:
            yield [*heading, shape.per, *_counts(cohort, first, None), *cells]
            continue
        if shape.is_curve:
            yield [*heading, "any value", *_counts(cohort, first, None), *[""] * len(cells)]
        reference = (shape.levels[0], [cell and "1 (reference)" for cell in cells])
        levels = [reference, *((each.line.level, each.cells) for each in block)]
        if shape.is_curve:
            levels.sort(key=lambda pair: pair[0].value)
        for level, own in levels:
            words = first.level_words(names, level)
            if shape.is_curve:
                yield [*heading, f"at {words}", *unknown, *own]
            else:
                yield [*heading, words, *_counts(cohort, first, level), *own]


def _counts(cohort: Cohort, line: ReportedRatio, level: Level | None) -> tuple[float, float, float]:
    """Count the subjects, events and person-time behind a hazard ratio's level, as recorded."""
    follow_up, ratio, known = cohort.follow_up, line.ratio, cohort.covariates
    discrete = {name: value for name, value in line.condition.items() if isinstance(value, str)}
    rows: Array = np.asarray(covariates.having(cohort, known, discrete))
    rows &= ~cohort.lacks(line.uses)
    if level is not None and level.rows is not None:
        rows &= level.rows
    if level is not None and level.shared_by is not None:
        recorded = covariates.as_recorded(cohort.table, known[line.variable])
        rows &= np.isin(recorded, level.shared_by)[follow_up.row]
    rows &= (follow_up.time > (ratio.after or 0)) & (follow_up.time <= (ratio.until or np.inf))
    of_subject = np.zeros(follow_up.subject.max() + 1)
    of_subject[follow_up.subject[rows]] = follow_up.repeats[rows]
    is_event = ~cohort.compatible[:, ratio.members == 0].any(axis=1) | _has_no_causes(cohort)
    is_event &= rows[follow_up.cases]
    person_time = follow_up.repeats @ ((follow_up.time - follow_up.entry) * rows)
    return of_subject.sum(), cohort.count_cases(is_event), person_time


def _has_no_causes(cohort: Cohort) -> bool:
    return not cohort.axes[0].known.any()


def _note(inference: Inference, face: Estimated | None, shown: list[_Shown], names: Names) -> str:
    """Write the table's footnote."""
    cohort, spec, lines = inference.cohort, inference.spec, [each.line for each in shown]
    is_posterior = not isinstance(inference, Estimated)
    kind = "credible" if is_posterior else "confidence"
    hazard = "excess" if _has_no_causes(cohort) else "cause-specific"
    sentences = [
        f"HR: {hazard} hazard ratio, adjusted for the model's other terms. CI: {kind} interval."
    ]
    if any(line.ratio.outcome == inference.background_cause for line in lines):
        sentences.append(
            f"The model's ratios for {names.event(str(inference.background_cause))} include the "
            "life table's own rates, and are adjusted for all that the table is classified by."
        )
    if any(each.is_departure for each in shown):
        sentences.append(
            "A ratio beyond the life table is only what is left once the table's rates are taken "
            "out, and is no hazard ratio."
        )
    if face is not None:
        sentences.append(
            "Face value is Cox regression on the record, with robust confidence intervals."
            + face_value.caveat(cohort)
        )
    if face is not None and not face.cohort.complete.all():
        sentences.append("It censors the events that are not fully known.")
    if face is not None and spec.weights and not spec.weighting and is_posterior:
        sentences.append("It takes the weights as sampling weights, but the posterior as counts.")
    unweighted = ", and unweighted" if spec.weights and spec.weighting != "counts" else ""
    sentences.append(f"Counts are as recorded{unweighted}.")
    if cohort.missing_covariates:
        lacking = [
            f"{names.column(name)} is missing for {cohort.count_subjects(cohort.lacks([name])):,}"
            for name in cohort.missing_covariates
        ]
        sentences.append(
            "A subject with a gap is counted under no level of that covariate, but is in the "
            f"model: {', '.join(lacking)}."
        )
    if _has_no_causes(cohort):
        sentences.append("Events are deaths of any cause, since no cause is on record.")
    elif not cohort.complete.all():
        sentences.append("An event is not counted where the record leaves its outcome unknown.")
    if any(isinstance(value, float) for line in lines for value in line.condition.values()):
        sentences.append(
            "Where a ratio is at one value of a number, its counts are over all values."
        )
    if cohort.changing:
        sentences.append("A subject is counted under every level that they had.")
    if any(line.ratio.members.sum() > 1 for line in lines):
        sentences.append(
            "A ratio for several subtypes is their geometric mean, weighted by their cases."
        )
    if isinstance(inference, Estimated):
        sentences += filter(None, [uncorrected(inference.cohort, inference.method)])
    return " ".join(sentences)

"""A paper's table of hazard ratios: each level with its counts, at face value and corrected."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from bayescr.arrays import Array
from bayescr.cohort import covariates
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.names import Names
from bayescr.estimands import face_value, targets
from bayescr.estimands.estimated import Estimated
from bayescr.estimands.inference import Inference
from bayescr.estimands.readable import Level, Line
from bayescr.numerals import HAZARD_RATIO
from bayescr.report.table_formats import Table

_FACE_VALUE = "Face-value"
_OWN_NAMES = {"cox": _FACE_VALUE, "complete_case": "Complete-case"}


def table(
    inference: Inference, face: Estimated | None, lines: list[Line], names: Names, level: float
) -> Table:
    sources: dict[str, Inference] = {} if face is None else {_FACE_VALUE: face}
    own = "Corrected" if face_value.is_corrected(inference) else "Posterior"
    if isinstance(inference, Estimated):
        own = _OWN_NAMES.get(inference.method, "Corrected" if own == "Corrected" else "Estimated")
    sources[own] = inference
    ratios = {}
    for name, source in sources.items():
        hr, _, lower, upper = targets.of_lines(lines, names, source).intervals(source, level)
        ratios[f"{name} HR ({100 * level:g}% CI)"] = list(
            map(HAZARD_RATIO.interval, hr, lower, upper)
        )
    cells = pd.DataFrame(ratios).to_numpy().tolist()

    time = f"Person-{names.structure.facts['unit'] or 'time'}"
    headings = ["Outcome", "Variable", "Level", "Subjects", "Events", time, *ratios]
    found = pd.DataFrame(_rows(inference.cohort, lines, cells, names), columns=headings)
    found[time] = found[time].astype(float)
    is_long = not found[time].min() < 20
    found[time] = found[time].round().astype("Int64") if is_long else found[time].round(3)
    made = Table(found.astype({"Subjects": "Int64", "Events": "Int64"}))
    made.attrs["note"] = _note(inference, face, lines)
    return made


def _rows(
    cohort: Cohort, lines: list[Line], cells: list[list[str]], names: Names
) -> Iterator[list[Any]]:
    def block_of(pair: tuple[Line, list[str]]) -> tuple[str, str]:
        line = pair[0]
        return names.outcome(line.ratio.outcome), names.column(line.variable) + line.context(names)

    for heading, pairs in groupby(zip(lines, cells, strict=True), block_of):
        block = list(pairs)
        first, width = block[0][0], len(block[0][1])
        shape, unknown = first.shape, [None] * 3
        if shape.per:
            yield [*heading, shape.per, *_counts(cohort, first, None), *block[0][1]]
            continue
        if shape.is_curve:
            yield [*heading, "any value", *_counts(cohort, first, None), *[""] * width]
        reference = (shape.levels[0], ["1 (reference)"] * width)
        levels = [reference, *((line.level, own) for line, own in block)]
        if shape.is_curve:
            levels.sort(key=lambda pair: pair[0].value)
        for level, own in levels:
            words = first.level_words(names, level)
            if shape.is_curve:
                yield [*heading, f"at {words}", *unknown, *own]
            else:
                yield [*heading, words, *_counts(cohort, first, level), *own]


def _counts(cohort: Cohort, line: Line, level: Level | None) -> tuple[float, float, float]:
    """Subjects, events and person-time, as recorded."""
    follow_up, ratio, known = cohort.follow_up, line.ratio, cohort.covariates
    discrete = {name: value for name, value in line.condition.items() if isinstance(value, str)}
    rows: Array = np.asarray(covariates.having(cohort, known, discrete))
    if level is not None and level.rows is not None:
        rows &= level.rows
    if level is not None and level.shared_by is not None:
        recorded = covariates.as_recorded(cohort.table, known[line.variable])
        rows &= np.isin(recorded, level.shared_by)[follow_up.row]
    rows &= (follow_up.time > (ratio.after or 0)) & (follow_up.time <= (ratio.until or np.inf))
    of_subject = np.zeros(follow_up.subject.max() + 1)
    of_subject[follow_up.subject[rows]] = follow_up.repeats[rows]
    is_event = ~cohort.compatible[:, ratio.members == 0].any(axis=1) & rows[follow_up.cases]
    person_time = follow_up.repeats @ ((follow_up.time - follow_up.entry) * rows)
    return of_subject.sum(), cohort.count_cases(is_event), person_time


def _note(inference: Inference, face: Estimated | None, lines: list[Line]) -> str:
    cohort, spec = inference.cohort, inference.spec
    kind = "confidence" if isinstance(inference, Estimated) else "credible"
    sentences = [
        f"HR: cause-specific hazard ratio, adjusted for the model's other terms. CI: {kind} "
        "interval."
    ]
    if face is not None:
        sentences.append(
            "Face value is Cox regression on the record, with robust confidence intervals."
            + face_value.caveat(cohort)
        )
    if face is not None and not face.cohort.complete.all():
        sentences.append("It censors the events that are not fully known.")
    if face is not None and spec.weights and not spec.weighting and kind == "credible":
        sentences.append("It takes the weights as sampling weights, but the posterior as counts.")
    unweighted = ", and unweighted" if spec.weights and spec.weighting != "counts" else ""
    sentences.append(f"Counts are as recorded{unweighted}.")
    if cohort.gaps:
        sentences.append("A subject with a gap is counted under no level of that covariate.")
    if not cohort.complete.all():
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
        sentences += [note for note in inference.solution.notes if "no correction" in note]
    return " ".join(sentences)

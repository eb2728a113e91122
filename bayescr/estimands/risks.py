"""A regression's cumulative incidence and cumulative hazards: for whom, when, and the table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescr.cohort import clusters, thin
from bayescr.estimands import contrasts, horizon, populations
from bayescr.estimands.contrasts import Outcomes
from bayescr.estimands.curves import Request, curve_table
from bayescr.estimands.horizon import Horizon
from bayescr.estimands.inference import Inference
from bayescr.estimands.populations import Population
from bayescr.parallel import one_thread
from bayescr.printing import note_of, with_note

_STANDARDISED = (
    " Every subject counts from the start, whenever they entered, so the curves differ from "
    "Aalen-Johansen's if the covariates go with the time of entry."
)


class Question(NamedTuple):
    """The arguments of `cumulative_incidence`."""

    times: ArrayLike | None = None
    newdata: object = None
    outcomes: Outcomes = None
    level: float = 0.95
    start: float | None = None
    incidence: bool = True  # or else the cumulative hazard


class Plan(NamedTuple):
    span: Horizon
    row_labels: pd.Index | None  # of `newdata`
    population: Population  # its rows, or the cohort


def curves(inference: Inference, question: Question) -> pd.DataFrame:
    source, source_note = inference.curve_source(question.newdata)
    names, members = contrasts.select_outcomes(source.structure.states, question.outcomes)
    span, index, wanted = plan(source, question)
    request = Request.of(source.structure, span, members, question.incidence, question.level)
    with one_thread():
        values = (source.curve if index is None else source.row_curves)(request, wanted)
    is_standardised = question.newdata is None and bool(source.structure.design.columns)
    remark = _STANDARDISED if is_standardised and source.spec.outcome.entry is not None else ""
    table = span.label(curve_table(names, span.times, values, index), remark)
    if not source_note:
        return table
    return with_note(table, **table.attrs | {"note": f"{source_note} {note_of(table)}".strip()})


def of_causes(inference: Inference, times: ArrayLike | None, start: float | None) -> pd.DataFrame:
    """The incidence of each whole cause, averaged over the cohort."""
    return curves(
        inference, Question(times, outcomes=inference.structure.states.causes, start=start)
    )


def plan(inference: Inference, question: Question) -> Plan:
    """When and for whom curves are wanted, with a warning wherever few or none were at risk."""
    structure = inference.structure
    span = horizon.of_model(structure, question.times, question.start)
    if question.newdata is None:
        index, wanted = None, _everyone(inference, span)
    else:
        index, wanted = populations.of_newdata(inference.spec, structure, question.newdata)
    strata = np.unique(wanted.stratum).tolist()
    names, ends = structure.stratum_names, structure.facts["stratum_ends"]
    first_end = min(ends[stratum] for stratum in strata)
    if question.times is None and first_end > span.start:  # stay within every stratum's follow-up
        span = span._replace(times=np.linspace(span.start, first_end, span.times.size))

    horizon.check_ends("stratum", {names[stratum]: ends[stratum] for stratum in strata}, span.times)
    used = set(strata)
    thin_spans = [stretch for stretch in inference.thin_spans if stretch.group in used]
    thin.check_curve(thin_spans, names, span.start, span.times.max())
    clusters_in = structure.facts.get("stratum_clusters")
    if question.newdata is not None and clusters_in:
        fewest = min(strata, key=lambda stratum: clusters_in[stratum])
        name = f"the stratum {names[fewest]!r}"
        clusters.check_curve(name, clusters_in[fewest], structure.facts["clusters"])
    return Plan(span, index, wanted)


def _everyone(inference: Inference, span: Horizon) -> Population:
    if not inference.structure.design.columns and len(inference.structure.strata) == 1:
        return Population(np.zeros((1, 1, 0)), np.zeros(1, dtype=int), np.ones(1))
    cohort, classes = inference.cohort, inference.class_weights()
    if classes is not None and span.stated:
        surviving = populations.class_survival(cohort, inference.central(), span.start)
        classes = classes.among_survivors(surviving)
    return populations.of_cohort(cohort, classes, span.start)

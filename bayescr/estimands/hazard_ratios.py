"""The tables of hazard ratios, and of their differences between outcomes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescr.estimands import background_ratios
from bayescr.estimands.common import contrasts, intervals, profiles
from bayescr.estimands.common.contrasts import Outcomes
from bayescr.estimands.common.fitted_regression import Inference, names_of
from bayescr.estimands.common.intervals import Intervals
from bayescr.estimands.wald.estimated import Estimated
from bayescr.support.arrays import Array
from bayescr.support.printing import noted

_NOT_BY_DESIGN = (
    "Do not report these errors: they ignore clusters, and take sampling weights for counts."
)


def summary(inference: Inference, level: float) -> pd.DataFrame:
    """Tabulate every coefficient with its hazard ratio."""
    each_alone = np.eye(len(inference.structure.coefficients))
    return _of_coefficients(inference, inference.combine(each_alone, level))


def _of_coefficients(inference: Inference, values: Intervals) -> pd.DataFrame:
    """Return a plain DataFrame, as programs expect. Pages and files show the note that it holds."""
    table = intervals.hazard_ratio_table(inference.structure.labels, values)
    if note := background_ratios.note(inference):
        table.attrs["note"] = note
    return table


def wald_summary(estimated: Estimated, level: float = 0.95, kind: str = "sandwich") -> pd.DataFrame:
    """Tabulate an estimator's coefficients with p-values, from this `kind` of covariance."""
    se = np.sqrt(np.diag(estimated.covariance(kind)))
    values = intervals.from_errors(estimated.solution.result.coefficients, se, level)
    table = _of_coefficients(estimated, values).assign(p=intervals.wald_p(values))
    if kind == "model" and estimated.spec.is_complex:
        return noted(table, _NOT_BY_DESIGN)
    return table


def by_outcome(inference: Inference, outcomes: Outcomes, level: float) -> pd.DataFrame:
    """Tabulate each design column's hazard ratio for each of the `outcomes`."""
    labels, rows = contrasts.subtype_effects(inference.structure, outcomes, inference.case_mix())
    table = intervals.hazard_ratio_table(labels, inference.combine(rows, level))
    has_background = inference.background_cause in labels["outcome"]
    return noted(table, background_ratios.note(inference) * has_background)


def between(
    inference: Inference, profile: object, reference: object, outcomes: Outcomes, level: float
) -> tuple[pd.DataFrame, Array]:
    """Return the table of hazard ratios between profiles, and their combinations (rows, C)."""
    pairs = profiles.read_pairs(inference, profile, reference)
    wanted, names = profiles.ratios(inference, pairs, outcomes), names_of(inference)
    rows = profiles.weights(inference, wanted)
    background = background_ratios.of_ratios(inference, wanted)
    terms = [
        ratio.words(names) + background_ratios.departure_suffix(inference.spec) * bool(is_departure)
        for ratio, is_departure in zip(wanted, background.is_departure, strict=True)
    ]
    labels = {"outcome": [ratio.outcome for ratio in wanted], "term": terms}
    values = background.added_to(inference.combine(rows, level))
    return intervals.hazard_ratio_table(labels, values), rows


def heterogeneity(inference: Inference, level: float) -> pd.DataFrame:
    """Tabulate the differences in effects between outcomes, with the evidence for each."""
    records = []
    for term, trait, contrast, rows in contrasts.differences(inference.structure):
        combined = inference.combine(rows, level)._asdict()
        single = {name: part[0] if len(rows) == 1 else np.nan for name, part in combined.items()}
        if contrast != contrasts.ALL and background_ratios.has_departure(inference, rows):
            contrast += background_ratios.departure_suffix(inference.spec)
        labels = {"term": term, "trait": trait, "contrast": contrast}
        records.append({**labels, **single, "df": len(rows), **inference.evidence(rows)})
    return noted(pd.DataFrame(records), background_ratios.note(inference))

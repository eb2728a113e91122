"""The report's findings in plain words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescr.cohort.coefficients import COMMON, REFERENCE, Coefficient
from bayescr.cohort.cohort import Cohort
from bayescr.estimands.posterior import Posterior
from bayescr.report.comparisons import FACE_VALUE, POSTERIOR

_MOST_FINDINGS = 10
_OUTCOMES = {COMMON: "all causes", REFERENCE: "the reference subtype"}


def hazard_ratios(table: pd.DataFrame, cohort: Cohort) -> list[str]:
    """One sentence for each coefficient.

    First come those whose conclusion the correction changes, and then those of a cause that errors
    inflate.
    """
    posterior = table[table["source"] == POSTERIOR].reset_index()
    face_value = table[table["source"] == FACE_VALUE].reset_index()
    inflated = [cohort.states.causes[mixup.recorded] for mixup in cohort.cause_mixups]
    corrects = bool(cohort.spec.mechanisms) or not cohort.complete.all()
    ranked = []
    for position, coefficient in enumerate(cohort.structure.coefficients):
        row = posterior.iloc[position]
        text, changed = _statement(coefficient, row, cohort), False
        if corrects and len(face_value) and np.isfinite(face_value["hr"][position]):
            naive = face_value.iloc[position]
            text += f"; at face value it is {_ratio(naive.hr, row)}"
            changed = _side(naive) != _side(row)
            if changed:
                text += f", with an interval that {_side(naive)} 1"
        ranked.append((not changed, coefficient.outcome not in inflated, position, f"{text}."))
    sentences = [text for *_, text in sorted(ranked)[:_MOST_FINDINGS]]
    if len(ranked) > _MOST_FINDINGS:
        sentences.append(
            f"The other {len(ranked) - _MOST_FINDINGS} hazard ratios are under Results."
        )
    return sentences


def incidence(table: pd.DataFrame, unit: str) -> str:
    last = table[table["time"] == table["time"].max()]
    parts = [
        f"{row.estimate:.1%} for {row.outcome} ({row.lower:.1%} to {row.upper:.1%})"
        for row in last.itertuples()
    ]
    among = ""
    if "start" in table.attrs:
        among = f" among those free of events at {table.attrs['start']:.5g}"
    time = last["time"].iloc[0]
    when = f"{time:g}{unit}" if unit else f"time {time:g}"
    return f"By {when}, the cumulative incidence{among} is {', '.join(parts)}."


def key(posterior: Posterior) -> str:
    return (
        f"These are from the {'cut' if posterior.is_cut else 'joint'} posterior; another run or "
        "sampler gives slightly different last digits. Face value is an ordinary Cox model with "
        "robust errors. With few events, part of the gap from it is due to the priors and the "
        "smoothed baseline. The frequentist estimate under Results shows the correction alone."
    )


def _statement(coefficient: Coefficient, row: pd.Series, cohort: Cohort) -> str:
    outcome = _OUTCOMES.get(coefficient.outcome, coefficient.outcome)
    quantity = "hazard ratio"
    if coefficient.traits:
        quantity += " against the reference subtype's"
    return (
        f"For {outcome}, {_term(coefficient, cohort)} has a {quantity} of {_ratio(row.hr, row)} "
        f"(95% interval {_ratio(row.hr_lower, row)} to {_ratio(row.hr_upper, row)})"
    )


def _term(coefficient: Coefficient, cohort: Cohort) -> str:
    """A factor's level is spelt out, with its reference."""
    design = cohort.structure.design
    column = design.columns[coefficient.column]
    if column.term not in design.references:
        return coefficient.term
    level = column.source.removeprefix(f"{column.term}[T.").removesuffix("]")
    period = coefficient.term.removeprefix(column.source)
    return f"{column.uses[0]} {level!r} against {design.references[column.term]!r}{period}"


def _side(row: pd.Series) -> str:
    return "lies above" if row.lower > 0 else "lies below" if row.upper < 0 else "includes"


def _ratio(value: float, row: pd.Series) -> str:
    """With more digits where the interval is narrow."""
    width = row.hr_upper - row.hr_lower
    digits = 2 if width > 0.1 else 3 if width > 0.005 else 5
    return f"{value:.{digits}f}" if 0.01 <= value < 1000 else f"{value:.2g}"

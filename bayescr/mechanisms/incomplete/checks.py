"""Gaps that a model of values missing at random cannot handle."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import covariates
from bayescr.cohort.screening.assumptions import association
from bayescr.errors import AssumptionWarning
from bayescr.formula import syntax
from bayescr.mechanisms.incomplete.sequential_regressions import ChainRegression
from bayescr.mechanisms.incomplete.variables import IncompleteCovariate
from bayescr.messages import private
from bayescr.spec.fields import label_key
from bayescr.support.arrays import Array
from bayescr.warning import warn

# Each check tries many groups or covariates, and few cohorts should draw a warning by chance.
_LEVEL = 1e-4
_EARLIER = 0.05  # in the share of the censored who have left; less can be a predictor's misfit
_FEWEST_CENSORED = 5  # with a gap, and without, for the score test to hold


def check_blank_groups(variable: IncompleteCovariate, cohort: Cohort) -> None:
    """Warn if a covariate is empty for a whole group, as a dose is for the unexposed.

    Nothing then tells the group's effect on the covariate from its effect on the hazard.
    """
    subjects = cohort.follow_up.take(cohort.follow_up.first_rows)
    total, lacking = subjects.repeats.sum(), subjects.repeats @ variable.gap
    found = []
    for name, words, group in _groups(variable, cohort):
        if (size := subjects.repeats @ group) and variable.gap[group].all():
            by_chance = scipy.stats.hypergeom.pmf(size, total, lacking, size)
            found.append((by_chance, -size, name, words))
    if found and min(found)[0] < _LEVEL:
        _, size, name, words = min(found)
        warn(
            AssumptionWarning,
            "blank_group",
            f"{variable.header!r} is empty for all {-size:,.0f} subjects with {words}, so the data "
            f"say nothing of its values there, and the hazard ratio of {name!r} rests on a guess. "
            "If it does not apply to them, fill those cells, as with 0 for the dose of the "
            f"unexposed. If it was never measured there, and does not depend on {name!r}, give "
            "Incomplete a formula without that.",
            column=variable.header,
            count=-size,
        )


def _groups(variable: IncompleteCovariate, cohort: Cohort) -> Iterator[tuple[str, str, Array]]:
    """Yield each level of its predictors, and what lies beyond the numbers that it is seen at."""
    first = cohort.follow_up.row[cohort.follow_up.first_rows]
    predictors = list(cohort.covariates)
    if (formula := variable.declared.formula) is not None:
        predictors = list(syntax.parse(formula, cohort.table.columns).variables)
    for name, covariate in cohort.covariates.items():
        is_itself = label_key(name) == label_key(variable.header)
        if is_itself or label_key(name) not in map(label_key, predictors):
            continue
        values = covariates.as_recorded(cohort.table, covariate)[first]
        if covariate.levels:
            for code in np.setdiff1d(values[values >= 0], values[~variable.gap]).tolist():
                yield name, f"{name}={covariate.levels[code]}", values == code
        elif np.isfinite(seen := values[~variable.gap]).any():
            low, high = np.nanmin(seen), np.nanmax(seen)
            yield name, f"{name} under {private(f'{low:.4g}', 'some value')}", values < low
            yield name, f"{name} over {private(f'{high:.4g}', 'some value')}", values > high


def check_censoring(link: ChainRegression, likely: Array, cohort: Cohort) -> None:
    """Warn if, among the censored, those with a gap leave earlier than their predictors explain.

    That is the trace of gaps that go with a competing cause which is coded as censoring. Leaving
    later is no such sign: it is usual, since older records have more gaps.

    Args:
        link: The covariate's regression.
        likely: (subjects,) one candidate of each, at which its predictors are read.
        cohort: The cohort.
    """
    rows = cohort.follow_up
    by_time = np.lexsort((rows.time, rows.subject))
    last = by_time[np.diff(rows.subject[by_time], append=-1) != 0]
    censored = rows.take(last[~rows.event[last]])
    gap = link.variable.gap[censored.subject]
    if min(censored.repeats @ gap, censored.repeats @ ~gap) < _FEWEST_CENSORED:
        return
    predictors = link.design[link.row[likely[censored.subject]]]
    rank = scipy.stats.rankdata(censored.time) / gap.size
    root = np.sqrt(censored.weight)
    design = np.column_stack([gap, predictors]) * root[:, None]
    leave_earlier = np.linalg.lstsq(design, rank * root, rcond=None)[0][0] < -_EARLIER
    p = association(censored, 1 * gap, rank[:, None], predictors[:, 1:], by_stratum=True)
    if leave_earlier and p < _LEVEL:
        warn(
            AssumptionWarning,
            "gaps_with_censoring",
            f"Among the censored, those who lack {link.variable.header!r} leave earlier (p = "
            f"{p:.1g}). If some of them died of a competing cause, the hazard ratios are biased: "
            f"give that cause its own label, with {link.variable.header!r} in its formula. If they "
            "are only the more recent cases, add the year to the formula.",
            p=p,
        )

"""What the data say about a model's assumptions, before anything is fitted."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import scipy

from bayescr import advice
from bayescr.cohort.cohort import Cohort, RecordedAxis
from bayescr.cohort.design.coefficients import ratio_order
from bayescr.cohort.survival.follow_up import FollowUp
from bayescr.cohort.survival.rounding import lattice_of
from bayescr.errors import AssumptionWarning, DataWarning
from bayescr.support.arrays import Array
from bayescr.warning import warn

LEVEL = 0.01  # of every test that triggers a warning
COARSE_STEPS = 15  # a lattice is coarse if the mean follow-up has fewer steps,
_HEAPED = 0.08  # or if this share of those at risk have their events at one time
_FEWEST_TIED = 20  # events, among which a lattice is looked for


def bonferroni(p_values: Sequence[float]) -> float:
    """Return the least p-value times their number, up to 1. With none it is 1."""
    return min(1.0, min(p_values) * len(p_values)) if p_values else 1.0


def within_strata(cohort: Cohort) -> bool:
    """Tell whether a test conditions on the strata. Small strata share one ratio of baselines."""
    return len(cohort.structure.strata) > 1 and cohort.small_strata is None


def check_rounding(cohort: Cohort) -> None:
    """Warn if event times lie on a coarse lattice, but are fitted as exact."""
    rows, outcome = cohort.follow_up, cohort.spec.outcome
    if outcome.resolution is not None:
        return
    stay = cohort.structure.facts["person_time"] / rows.weight[rows.first_rows].sum()
    groups = {"": rows.cases}
    for cause, allowed in zip(cohort.states.causes, cohort.axes[0].allowed.T, strict=True):
        groups[f" of {cause!r}"] = rows.cases[allowed]
    for whose, cases in groups.items():
        repeats = rows.repeats[cases]
        if repeats.sum() < _FEWEST_TIED:
            continue
        lattice = lattice_of(outcome, rows.time[cases], repeats)
        if lattice is None or abs(lattice.origin) > lattice.step / 5:
            continue
        if stay < COARSE_STEPS * lattice.step or tied_share(cohort, cases) > _HEAPED:
            step = float(f"{lattice.step:.4g}")
            warn(
                DataWarning,
                "coarse_times",
                f"The event times{whose} in {outcome.time!r} lie on a coarse lattice, with a step "
                f"of {step:g} where the mean follow-up is {stay:.3g}, but they are fitted as "
                "exact. That distorts the curves. Declare "
                f"{advice.option('resolution', step)}{advice.IN_OUTCOME}, with "
                f"{advice.option('rounding', 'down')} for completed units, "
                f"{advice.option('rounding', 'visit')} if events are found at the next visit, or "
                "'up' or 'nearest'.",
                column=outcome.time,
                step=step,
            )
            return


def tied_share(cohort: Cohort, cases: Array) -> float:
    """The share of those at risk whose event is tied with a case's, on average over `cases`."""
    rows = cohort.follow_up
    times, place = np.unique(rows.time[cases], return_inverse=True)
    tied = np.bincount(place, rows.repeats[cases])
    entered = np.bincount(times.searchsorted(rows.entry, "right"), rows.repeats, times.size + 1)
    left = np.bincount(times.searchsorted(rows.time, "right"), rows.repeats, times.size + 1)
    at_risk = (entered - left).cumsum()[:-1]
    return float(np.average((tied - 1) / at_risk, weights=tied))


def time_terms(cases: FollowUp) -> Array:
    """Return a cubic in each event's rank, and the log of its time, (cases, 4)."""
    _, place = np.unique(cases.time, return_inverse=True)
    tied = np.bincount(place, cases.repeats)
    rank = (tied.cumsum() - tied / 2)[place] / tied.sum()
    return np.column_stack([rank, rank**2, rank**3, np.log(cases.time)])


def _applies(cohort: Cohort, axis: RecordedAxis) -> Array:
    """Mark the cases that have this axis: all have a cause, and the divided cause has traits."""
    causes = cohort.axes[0]
    if axis is causes:
        return np.ones(len(causes.allowed), dtype=bool)
    return causes.allowed[:, cohort.states.divided]


def missingness_p(cohort: Cohort) -> float:
    """The p-value for gaps in causes or traits being unrelated to the covariates, given time."""
    p_values = []
    for axis in cohort.axes:
        among = _applies(cohort, axis)
        hidden = ~axis.known[among]
        if hidden.any():
            rows = cohort.follow_up.cases[among]
            cases = cohort.follow_up.take(rows)
            p_values.append(association(cases, hidden, cohort.x[rows], time_terms(cases)))
    return bonferroni(p_values)


def ratio_p(cohort: Cohort, *, causes: bool, complete_too: bool = False) -> float:
    """The p-value for a constant ratio of baselines, wherever that fills in traits, or `causes`.

    Under a constant ratio, time says nothing more than the covariates about which level a case has.
    A full likelihood leans on the subtypes' ratio even if no trait is missing, which `complete_too`
    says.
    """
    p_values = []
    # A misattribution rate that changes with time moves the recorded mix, whatever the ratio.
    drifting = {rate.axis for rate in cohort.misattribution_rates if rate.timed}
    for position, axis in enumerate(cohort.axes):
        if (position == 0 and not causes) or position in drifting:
            continue
        if complete_too or np.any(_applies(cohort, axis) & ~axis.known):
            rows = cohort.follow_up.cases[axis.known]
            cases = cohort.follow_up.take(rows)
            level = axis.allowed[axis.known].argmax(axis=1)
            time = time_terms(cases)[:, :2]
            p_values.append(association(cases, level, time, cohort.x[rows], within_strata(cohort)))
    return bonferroni(p_values)


def check_ratio(cohort: Cohort, cure: str, *, causes: bool, complete_too: bool = False) -> None:
    """Warn if the mix of causes or subtypes changes with time, by `ratio_p`."""
    p = ratio_p(cohort, causes=causes, complete_too=complete_too)
    if p < LEVEL:
        warn(
            AssumptionWarning,
            "mix_changes_with_time",
            f"The mix of causes or subtypes changes with time (p = {p:.1g}), but the ratio of "
            "their baseline hazards is taken to be constant. That biases the hazard ratios. Use "
            f"{cure}.",
            p=p,
        )


def additive_p(cohort: Cohort) -> tuple[float, list[str]]:
    """The p-value for the additive design of the subtypes' baselines, and the worst two traits.

    Under that design a case's traits are independent, given its covariates, stratum and time.
    """
    p_values = {}
    traits = dict(zip(cohort.states.traits, cohort.axes[1:], strict=True))
    for pair in combinations(traits, 2):
        first, second = (traits[name] for name in pair)
        typed = first.known & second.known
        if typed.any():
            rows = cohort.follow_up.cases[typed]
            cases = cohort.follow_up.take(rows)
            given = np.column_stack([cohort.x[rows], time_terms(cases)])
            level, other = first.allowed[typed].argmax(axis=1), 1.0 * second.allowed[typed, 1:]
            p_values[pair] = association(cases, level, other, given, within_strata(cohort))
    worst = min(p_values, key=lambda pair: (p_values[pair], pair), default=())
    return bonferroni(list(p_values.values())), list(worst)


def check_additive(
    cohort: Cohort, cure: str, affected: str = "the hazard ratios and the subtypes' curves"
) -> None:
    """Warn if two traits go together, though the subtypes' baselines are additive in them."""
    if ratio_order(cohort.spec) > 1:
        return
    p, traits = additive_p(cohort)
    if p < LEVEL:
        warn(
            AssumptionWarning,
            "traits_associated",
            f"The traits {traits[0]!r} and {traits[1]!r} go together (p = {p:.1g}), but the "
            "subtypes' baseline hazards are taken to be additive in the traits. That biases "
            f"{affected}. Use {cure}.",
            p=p,
            traits=list(traits),
        )


def separated(cohort: Cohort) -> list[str]:
    """The coefficients whose column has one extreme value in every event that could be theirs."""
    labels = []
    low, high = cohort.x.min(axis=0), cohort.x.max(axis=0)
    for coefficient in cohort.structure.coefficients:
        position = coefficient.column
        could_be = cohort.compatible[:, np.array(coefficient.loading) != 0].any(axis=1)
        values = cohort.x[cohort.follow_up.cases[could_be], position]
        column = cohort.structure.design.columns[position]
        if column.name != column.source:  # it is zero outside its period
            values = values[values != 0]
        if np.all(values == low[position]) or np.all(values == high[position]):
            labels.append(coefficient.label)
    return labels


def association(
    rows: FollowUp,
    group: Array,
    covariates: Array,
    given: Array | None = None,
    by_stratum: bool = False,
) -> float:
    """The p-value of the multinomial score test that `group` is unrelated to `covariates`.

    It is adjusted for `given`. With sampling weights or clusters it has Rao and Scott's (1984)
    second-order correction. Weights of no stated meaning play no part.
    """
    weights = rows.repeats if rows.weighting is None else rows.weight
    root = np.sqrt(weights)
    cell = pd.factorize(rows.stratum)[0] if by_stratum else np.zeros(weights.size, dtype=int)

    def centred(table: Array) -> Array:
        """(columns, rows), in a scale in which sums of products are weighted."""
        totals = np.bincount(cell, weights)
        means = [np.bincount(cell, weights * column) / totals for column in table]
        cells = cell.max(initial=-1) + 1
        return (table - np.reshape(means, (len(table), cells))[:, cell]) * root

    def whitened(table: Array) -> Array:
        residuals = centred(table)
        if given is not None:
            base = centred(given.T)
            residuals -= np.linalg.lstsq(base.T, residuals.T, rcond=None)[0].T @ base
        residuals /= np.maximum(np.sqrt(table**2 @ weights), 1e-300)[:, None]
        values, vectors = np.linalg.eigh(residuals @ residuals.T)
        kept = values > 1e-12
        return (vectors[:, kept] / np.sqrt(values[kept])).T @ residuals

    levels = np.sort(pd.unique(group))[1:]
    white_groups = whitened(1.0 * (group == levels[:, None]))  # (levels, rows)
    white_covariates = whitened(1.0 * covariates.T)  # (columns, rows)
    correlations = white_groups @ white_covariates.T
    if not correlations.size:
        return 1.0
    squares = np.sum(correlations**2)
    if not rows.is_complex:
        return float(scipy.special.chdtrc(correlations.size, weights.sum() * squares))

    products = (white_groups[:, None] * white_covariates).reshape(correlations.size, -1)
    scores = rows.by_cluster(products.T)
    covariance = scores.T @ scores
    mean = np.trace(covariance)
    spread = np.sum(covariance**2)
    if not spread:
        return 1.0
    degrees_of_freedom = mean**2 / spread
    return float(scipy.special.chdtrc(degrees_of_freedom, squares * mean / spread))

"""What the data say about a model's assumptions, before anything is fitted."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from bayescr.arrays import Array
from bayescr.cohort.association import association
from bayescr.cohort.coefficients import ratio_order
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.follow_up import FollowUp
from bayescr.cohort.rounding import lattice_of
from bayescr.errors import AssumptionWarning, DataWarning, PriorWarning, listing, warn
from bayescr.spec.fields import label_key

LEVEL = 0.01  # of every test that triggers a warning
COARSE_STEPS = 15  # a lattice is coarse if the mean follow-up has fewer steps
_FEWEST_TIED, _HEAPED = 20, 0.08  # or if this share of those at risk have their events at one time


def check_rounding(cohort: Cohort) -> None:
    """A model of the hazard's course takes times as exact, which shows when a step is much of a
    subject's stay.
    """
    rows, outcome = cohort.follow_up, cohort.spec.outcome
    if outcome.resolution is not None:
        return
    stay = cohort.structure.facts["person_time"] / rows.weight[rows.first_rows].sum()
    by_cause = zip(cohort.states.causes, cohort.axes[0].allowed.T, strict=True)
    for whose, cases in {
        "": rows.cases,
        **{f" of {cause!r}": rows.cases[own] for cause, own in by_cause},
    }.items():
        repeats = rows.repeats[cases]
        lattice = (
            lattice_of(outcome, rows.time[cases], repeats)
            if repeats.sum() >= _FEWEST_TIED
            else None
        )
        if lattice is None or abs(lattice.origin) > lattice.step / 5:
            continue
        if stay < COARSE_STEPS * lattice.step or tied_share(cohort, cases) > _HEAPED:
            step = f"{lattice.step:.4g}"
            warn(
                DataWarning,
                f"The event times{whose} in {outcome.time!r} lie on a coarse lattice, with a step "
                f"of {step} where the mean follow-up is {stay:.3g}, but they are fitted as exact. "
                f"That distorts the curves. Declare resolution={step} in Outcome, with "
                "rounding='down' for completed units, rounding='visit' if events are found at "
                "the next visit, or 'up' or 'nearest'.",
            )
            return


def tied_share(cohort: Cohort, cases: Array) -> float:
    """The share of those at risk whose event is tied with a case's, on average over `cases`."""
    rows = cohort.follow_up
    times, place = np.unique(rows.time[cases], return_inverse=True)
    tied = np.bincount(place, rows.repeats[cases])
    entered, left = (
        np.bincount(times.searchsorted(end, "right"), rows.repeats, times.size + 1)
        for end in (rows.entry, rows.time)
    )
    return float(np.average((tied - 1) / (entered - left).cumsum()[:-1], weights=tied))


def _time_terms(cases: FollowUp) -> Array:
    place = np.unique(cases.time, return_inverse=True)[1]
    tied = np.bincount(place, cases.repeats)
    rank = (tied.cumsum() - tied / 2)[place] / tied.sum()
    return np.column_stack([rank, rank**2, rank**3, np.log(cases.time)])


def missingness_p(cohort: Cohort) -> float:
    """The p-value for which traits or causes are missing being unrelated to the covariates, given
    time.
    """
    cases, axes = cohort.follow_up.cases, cohort.axes
    tests = []
    for axis in axes:
        among = (
            np.ones(cases.size, dtype=bool)
            if axis is axes[0]
            else axes[0].allowed[:, cohort.states.divided]
        )
        hidden = axis.allowed[among].sum(axis=1) > 1
        if hidden.any():
            rows = cohort.follow_up.take(cases[among])
            tests.append(association(rows, hidden, cohort.x[cases[among]], _time_terms(rows)))
    return min(1.0, min(tests, default=1.0) * max(len(tests), 1))


def ratio_p(cohort: Cohort, *, causes: bool, complete_too: bool = False) -> float:
    """The p-value for a constant ratio of baselines, wherever missing traits, or `causes`, must be
    filled in by it.

    Under a constant ratio, time says nothing more than the covariates about which level a case has.
    A full likelihood leans on the subtypes' ratio even if no trait is missing, which `complete_too`
    says.
    """
    tests, rows = [], cohort.follow_up
    for axis in cohort.axes[0 if causes else 1 :]:
        among = (
            cohort.axes[0].allowed[:, cohort.states.divided] if axis is not cohort.axes[0] else True
        )
        known = axis.allowed.sum(axis=1) == 1
        if (complete_too or np.any(among & ~known)) and not any(
            error.timed for error in axis.errors
        ):
            cases = rows.take(rows.cases[known])
            level = axis.allowed[known].argmax(axis=1)
            given = cohort.x[rows.cases[known]]
            tests.append(
                association(cases, level, _time_terms(cases)[:, :2], given, _by_stratum(cohort))
            )
    return min(1.0, min(tests, default=1.0) * max(len(tests), 1))


def check_ratio(cohort: Cohort, cure: str, *, causes: bool, complete_too: bool = False) -> None:
    if (p := ratio_p(cohort, causes=causes, complete_too=complete_too)) < LEVEL:
        warn(
            AssumptionWarning,
            f"The mix of causes or subtypes changes with time (p = {p:.1g}), but the ratio of "
            "their baseline hazards is taken to be constant. That biases the hazard ratios. Use "
            f"{cure}.",
        )


def additive_p(cohort: Cohort) -> tuple[float, list[str]]:
    """The p-value for the additive design of the subtypes' baselines, and the two traits that
    depart from it most.

    Under that design a case's traits are independent of each other, given its covariates, stratum
    and time.
    """
    tests, rows = [], cohort.follow_up
    traits = dict(zip(cohort.states.traits, cohort.axes[1:], strict=True))
    for pair in combinations(traits, 2):
        first, second = (traits[name].allowed for name in pair)
        typed = (first.sum(axis=1) == 1) & (second.sum(axis=1) == 1)
        if typed.any():
            cases = rows.take(rows.cases[typed])
            given = np.column_stack([cohort.x[rows.cases[typed]], _time_terms(cases)])
            p = association(
                cases,
                first[typed].argmax(axis=1),
                1.0 * second[typed, 1:],
                given,
                _by_stratum(cohort),
            )
            tests.append((p, list(pair)))
    p, names = min(tests, default=(1.0, []))
    return min(1.0, p * max(len(tests), 1)), names


def check_additive(
    cohort: Cohort, cure: str, affected: str = "the hazard ratios and the subtypes' curves"
) -> None:
    if ratio_order(cohort.spec) > 1:
        return
    p, traits = additive_p(cohort)
    if p < LEVEL:
        warn(
            AssumptionWarning,
            f"The traits {traits[0]!r} and {traits[1]!r} go together (p = {p:.1g}), but the "
            "subtypes' baseline hazards are taken to be additive in the traits. That biases "
            f"{affected}. Use {cure}.",
        )


def _by_stratum(cohort: Cohort) -> bool:
    """Small strata share one ratio of baselines."""
    return len(cohort.structure.strata) > 1 and cohort.small_strata is None


def check_identified(cohort: Cohort) -> bool:
    """An estimated missingness shift needs something observed for all cases that tells the causes
    apart.
    """
    missingness = cohort.missingness
    if missingness is None or None not in missingness.shifts.values():
        return True
    known = cohort.complete & (missingness.observed == 1)
    rows = cohort.follow_up.cases[known]
    clues = [cohort.x[rows], np.log(cohort.follow_up.time[rows])]
    for one in cohort.auxiliaries:
        clues.append(
            np.nan_to_num(one.values[known])
            if one.levels is None
            else one.values[known, None] == np.arange(len(one.levels))
        )
    state = cohort.compatible[known].argmax(axis=1)
    unknown = []
    for (name, shift), loading in zip(
        missingness.shifts.items(), missingness.by_state.T, strict=True
    ):
        if (
            shift is None
            and association(cohort.follow_up.take(rows), loading[state], np.column_stack(clues))
            > LEVEL
        ):
            unknown.append(name)
    if unknown:
        warn(
            AssumptionWarning,
            f"{listing(unknown)} is not identified: among the cases of known cause, nothing "
            "(covariates, time or auxiliary variables) tells the causes apart. The split of "
            "incidence between them then rests on the prior or on noise. Fix cause_effect or "
            "give it a prior, and vary it with sensitivity().",
        )
    return not unknown


def check_accuracy(cohort: Cohort) -> None:
    """Whatever the true prevalence, the share recorded at a level lies between its two chances of
    being recorded.
    """
    for one in cohort.classes.exposures if cohort.classes else []:
        for at, (name, _, _) in enumerate(one.accuracy):
            if one.shares[at] > one.table[at, at]:
                warn(
                    PriorWarning,
                    f"The data contradict {name!r}: at {one.table[at, at]:.3g}, no more than that "
                    f"share could be recorded as {one.levels[at]!r}, but {one.shares[at]:.3g} "
                    "are. Do not trust the hazard ratios. Check the value, and `positive`.",
                )


def validation_p(cohort: Cohort) -> float:
    """The p-value for internal validation being unrelated to the outcome, given the recorded
    covariates.
    """
    rows, tests = cohort.follow_up, []
    first = rows.first_rows
    outcome = np.column_stack(
        [np.bincount(rows.subject, one) for one in (rows.event, rows.time - rows.entry)]
    )
    for one in cohort.classes.exposures if cohort.classes else []:
        if one.way == "truth":
            tests.append(
                association(
                    rows.take(first), one.truth >= 0, outcome, cohort.x[first], _by_stratum(cohort)
                )
            )
    return min(1.0, min(tests, default=1.0) * max(len(tests), 1))


def check_validated(cohort: Cohort) -> None:
    """An estimator puts an error that the validated subjects never show at zero, with no
    variance.
    """
    for one in cohort.classes.exposures if cohort.classes else []:
        never = np.argwhere(
            (one.table == 0) & (np.abs(np.subtract(*np.indices(one.table.shape))) == 1)
        )
        if one.way == "truth" and never.size:
            recorded, true = (one.levels[at] for at in never[0])
            warn(
                AssumptionWarning,
                f"No validated subject is recorded as {recorded!r} in {one.column!r} and truly "
                f"{true!r}. The estimator takes that error to be impossible, so its intervals may "
                "be too narrow. Use fit(), which does not.",
            )


def check_prevalence(cohort: Cohort) -> None:
    """Predictive values hold for everybody only if the true exposure is unrelated to the other
    covariates.
    """
    if cohort.classes is None:
        return
    first, exposures = cohort.follow_up.first_rows, cohort.classes.exposures
    wrong = {label_key(one.column) for one in exposures}
    exact = [
        at
        for at, one in enumerate(cohort.structure.design.columns)
        if not wrong & set(map(label_key, one.uses))
    ]
    for one in [one for one in exposures if one.prevalence is None]:
        others = [
            o.recorded == level
            for o in exposures
            if o is not one
            for level in range(1, len(o.levels))
        ]
        others += [
            cohort.follow_up.stratum[first] == at for at in range(1, len(cohort.structure.strata))
        ]
        covariates = np.reshape(
            [*(cohort.x[first, at] for at in exact), *others], (-1, first.size)
        ).T
        if (p := association(cohort.follow_up.take(first), one.recorded, covariates)) < LEVEL:
            warn(
                AssumptionWarning,
                f"{one.column!r} is related to the other covariates (p = {p:.1g}), so one table "
                "of predictive values cannot hold for everybody, and confounding would remain. "
                "Give Misclassified a prevalence formula.",
            )


def separated(cohort: Cohort) -> list[str]:
    """The coefficients whose column has one extreme value in every event that could be of their
    outcome.
    """
    found, cases = [], cohort.follow_up.cases
    low, high = cohort.x.min(axis=0), cohort.x.max(axis=0)
    for one in cohort.structure.coefficients:
        values = cohort.x[
            cases[cohort.compatible[:, np.array(one.loading) != 0].any(axis=1)], one.column
        ]
        column = cohort.structure.design.columns[one.column]
        values = values if column.name == column.source else values[values != 0]
        if np.all(values == low[one.column]) or np.all(values == high[one.column]):
            found.append(one.label)
    return found

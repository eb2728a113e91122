"""A cohort's parts as the package `frequentist` takes them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import frequentist as fq
from bayescr import advice, limits
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import loadings, ratio_order
from bayescr.errors import SpecError, choose
from bayescr.mechanisms.misattribution.bound import stated_rates_of
from bayescr.spec import fields
from bayescr.spec.baseline import RATIOS
from bayescr.spec.specification import Mechanism
from bayescr.support.arrays import Array

Kinds = tuple[type[Mechanism], ...]
_NEAREST_RATIO = {"adaptive": "constant", "free": "piecewise"}  # of those that an estimator has


def effects(cohort: Cohort) -> fq.Effects:
    return fq.Effects(*loadings(cohort.structure.coefficients, cohort.states.size))


def cause_rates(cohort: Cohort) -> list[fq.ErrorRate]:
    """The rates between causes, as Ha's estimators take them."""
    errors = stated_rates_of(cohort)
    return [
        error.for_estimators(cohort.follow_up, cohort.learnt) for error in errors if error.axis == 0
    ]


def event_factors(cohort: Cohort, sets: fq.RiskSets) -> list[fq.Factor]:
    """The factors of w_ik."""
    bound_mechanisms = cohort.bound_mechanisms.values()
    return [
        frequentist_factor
        for bound_mechanism in bound_mechanisms
        for frequentist_factor in bound_mechanism.frequentist_factors(cohort, sets).of_events
    ]


def background(cohort: Cohort) -> fq.KnownHazard | None:
    known = cohort.background
    if known is None:
        return None
    offsets = known.at_events, known.expected
    return fq.KnownHazard(
        known.state,
        *offsets,
        cohort.x,
        *known.log_multiplier,
        _with_multiplier(cohort, known.multiplier_name),
    )


def _with_multiplier(cohort: Cohort, multiplier: str) -> Array | None:
    """The correlation of each rate's parameters with the multiplier that they were learnt by."""
    beliefs = cohort.beliefs
    if beliefs is None or multiplier not in beliefs.by_name:
        return None
    with_it = beliefs.correlation[list(beliefs.by_name).index(multiplier)]
    by_name = dict(zip(beliefs.by_name, with_it, strict=True))
    return np.array(
        [by_name.get(name, 0.0) for error in stated_rates_of(cohort) for name in error.priors]
    )


def relative_curves(cohort: Cohort, sets: fq.RiskSets, start: float) -> fq.RelativeCurves:
    known = cohort.background
    assert known is not None

    def expected(rows: Array, time: float) -> Array:
        return known.paths.take(rows).cumulative(np.array([time]))[:, 0]

    return fq.RelativeCurves(sets, expected, *known.log_multiplier, start)


def classes(cohort: Cohort, sets: fq.RiskSets) -> fq.Classes | None:
    if cohort.classes is None:
        return None
    bound_mechanisms = cohort.bound_mechanisms.values()
    factors = [
        frequentist_factor
        for bound_mechanism in bound_mechanisms
        for frequentist_factor in bound_mechanism.frequentist_factors(cohort, sets).of_classes
    ]
    return fq.Classes(cohort.classes.possible, factors)


def candidates(cohort: Cohort, sets: fq.RiskSets) -> fq.Classes | fq.Versions | None:
    of_classes = classes(cohort, sets)
    if not cohort.missing_covariates:
        return of_classes
    own, bound_mechanisms = cohort.latent_covariates, cohort.bound_mechanisms.values()
    models = [
        frequentist_factor
        for bound_mechanism in bound_mechanisms
        for frequentist_factor in bound_mechanism.frequentist_factors(cohort, sets).of_candidates
    ]
    factors = of_classes.factors if of_classes else ()
    lines = own.subject, own.row, own.candidate, own.log_weight
    return fq.Versions(*lines, models, own.true_class, factors)


def ratio(
    cohort: Cohort,
    *,
    all_causes: bool,
    time: str | None = None,
    cuts: Sequence[float] | None = None,
    by_stratum: bool | None = None,
) -> fq.Ratio:
    """The ratio of baselines. Without `all_causes`, only one cause's subtypes are tied together."""
    states, stated = cohort.states, cohort.spec.baseline.ratio
    default = _NEAREST_RATIO.get(stated, stated) if cuts is None else "piecewise"
    time = choose("ratio", time or default, RATIOS)
    if cuts is not None and time != "piecewise":
        raise SpecError(
            f"ratio_cuts needs {advice.option('ratio', 'piecewise', '--option ratio=piecewise')}."
        )
    contrasts = states.contrasts(ratio_order(cohort.spec), scored=False)
    design = [contrast.loading for contrast in contrasts]
    if all_causes:
        design[:0] = [1.0 * (states.cause == cause) for cause in range(1, len(states.causes))]
    if by_stratum is None:
        few_enough = len(cohort.structure.strata) <= limits.STRATUM_PARAMETERS
        by_stratum = cohort.small_strata is None and few_enough
    return fq.Ratio(
        time,
        design=np.reshape(design, (len(design), states.size)).T,
        cuts=None if cuts is None else fields.increasing("ratio_cuts", cuts),
        by_stratum=fields.flag("ratio_by_stratum", by_stratum),
        groups=None if all_causes else states.cause,
    )

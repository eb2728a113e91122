"""A cohort's parts as the package `frequentist` takes them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import frequentist as fq
from bayescr import advice, limits
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.coefficients import loadings, ratio_order
from bayescr.cohort.mechanism_protocol.factors import Factors
from bayescr.errors import SpecError, choose
from bayescr.mechanisms.misattribution.bound_mechanism import stated_rates_of
from bayescr.spec import fields
from bayescr.spec.baseline import RATIOS
from bayescr.spec.specification import Mechanism
from bayescr.support.arrays import Array

Kinds = tuple[type[Mechanism], ...]
_NEAREST_RATIO = {"adaptive": "constant", "free": "piecewise"}  # of those that an estimator has


def effects(cohort: Cohort) -> fq.Effects:
    """Return each coefficient's design column, and its loading on each state."""
    return fq.Effects(*loadings(cohort.structure.coefficients, cohort.states.size))


def cause_rates(cohort: Cohort) -> list[fq.ErrorRate]:
    """Return the misattribution rates between causes, as Ha's estimators take them."""
    rates = [rate for rate in stated_rates_of(cohort) if rate.axis == 0]
    return [rate.for_estimators(cohort.follow_up, cohort.learnt) for rate in rates]


def _factors(cohort: Cohort, sets: fq.RiskSets) -> list[Factors[fq.Factor]]:
    return [bound.frequentist_factors(cohort, sets) for bound in cohort.bound_mechanisms.values()]


def event_factors(cohort: Cohort, sets: fq.RiskSets) -> list[fq.Factor]:
    """Return every mechanism's frequentist factors of w_ik = Pr(record | true state k)."""
    return [factor for own in _factors(cohort, sets) for factor in own.of_events]


def background(cohort: Cohort) -> fq.KnownHazard | None:
    """Return the background hazard and the prior of its multiplier, if the model has one."""
    hazard = cohort.background
    if hazard is None:
        return None
    offsets = hazard.at_events, hazard.expected
    correlation = _with_multiplier(cohort, hazard.multiplier_name)
    return fq.KnownHazard(hazard.state, *offsets, cohort.x, *hazard.log_multiplier, correlation)


def _with_multiplier(cohort: Cohort, multiplier: str) -> Array | None:
    """Return the correlation of each rate's parameters with the multiplier that informed them."""
    beliefs = cohort.beliefs
    if beliefs is None or multiplier not in beliefs.by_name:
        return None
    with_it = beliefs.correlation[list(beliefs.by_name).index(multiplier)]
    by_name = dict(zip(beliefs.by_name, with_it, strict=True))
    names = [name for rate in stated_rates_of(cohort) for name in rate.priors]
    return np.array([by_name.get(name, 0.0) for name in names])


def relative_curves(cohort: Cohort, sets: fq.RiskSets, start: float) -> fq.RelativeCurves:
    """Return the relative-survival curves from `start`, against the background hazard."""
    hazard = cohort.background
    assert hazard is not None

    def expected(rows: Array, time: float) -> Array:
        return hazard.paths.take(rows).cumulative(np.array([time]))[:, 0]

    return fq.RelativeCurves(sets, expected, *hazard.log_multiplier, start)


def classes(cohort: Cohort, sets: fq.RiskSets) -> fq.Classes | None:
    """Return each subject's possible true classes and their factors, if any are misclassified."""
    if cohort.classes is None:
        return None
    factors = [factor for own in _factors(cohort, sets) for factor in own.of_classes]
    return fq.Classes(cohort.classes.possible, factors)


def candidates(cohort: Cohort, sets: fq.RiskSets) -> fq.Classes | fq.Versions | None:
    """Return the latent covariates: candidate rows if there are gaps, or else any true classes."""
    of_classes = classes(cohort, sets)
    if not cohort.missing_covariates:
        return of_classes
    latent = cohort.latent_covariates
    models = [model for own in _factors(cohort, sets) for model in own.of_candidates]
    factors = of_classes.factors if of_classes else ()
    candidate_rows = latent.subject, latent.row, latent.candidate, latent.log_weight
    return fq.Versions(*candidate_rows, models, latent.true_class, factors)


def ratio(
    cohort: Cohort,
    *,
    all_causes: bool,
    time: str | None = None,
    cuts: Sequence[float] | None = None,
    by_stratum: bool | None = None,
) -> fq.Ratio:
    """Return the model for the ratio of the baseline hazards.

    Without `all_causes`, only one cause's subtypes are tied together.
    """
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

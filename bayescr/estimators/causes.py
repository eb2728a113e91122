"""The estimators for wrong and missing causes.

Each adds to `notes` what a reader of its result must know. Its keyword arguments are its options.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import frequentist as fq
from bayescr import advice
from bayescr.cohort.cohort import Cohort, with_time
from bayescr.cohort.screening import assumptions
from bayescr.cohort.survival import small_strata
from bayescr.cohort.survival.risk_sets import risk_sets
from bayescr.cohort.survival.time_grid import unsmoothed_cuts
from bayescr.errors import AssumptionWarning, SpecError, choose
from bayescr.estimators import inputs
from bayescr.formula.standard import standard_design
from bayescr.mechanisms import Misattribution
from bayescr.mechanisms.reviewed.bound_mechanism import BoundReview
from bayescr.mechanisms.reviewed.checks import check_size_for_estimators
from bayescr.spec import fields
from bayescr.spec.baseline import has_stated_grid
from bayescr.warning import warn

_RATIO_WORDS = {"constant": "constant", "log": "a power of time", "piecewise": "piecewise constant"}
_RICHER = (
    f"{advice.declared('Baseline', 'ratio_effects', 'saturated')} (or 'pairwise'), or {advice.FIT}"
)


def kl(cohort: Cohort, notes: list[str], *, monotone: str | None = None) -> fq.Result:
    """Solve Ha's (2011) Kullback-Leibler equations (3.8)."""
    if cohort.states.divided is not None or not cohort.complete.all():
        raise SpecError(
            "'kl' needs one recorded cause for every event, and no traits. Use 'mle' or 'profile'."
        )
    sets, recorded = risk_sets(cohort), cohort.compatible.argmax(axis=1)
    rates, effects = inputs.cause_rates(cohort.with_only((Misattribution,))), inputs.effects(cohort)
    result = fq.kullback_leibler(sets, cohort.x, recorded, rates, effects=effects)
    if monotone is None or result.hazards is None:
        return result
    way = choose("monotone correction", monotone, ("sup", "pav", "average"))
    notes.append(f"The baseline hazards were made monotone by {way!r}.")
    naive = result.hazards()

    def hazards() -> fq.Hazards:
        return replace(naive, increments=fq.monotone(sets, naive.increments, way))

    return replace(result, hazards=hazards)


def partial_likelihood(
    kinds: inputs.Kinds,
    cohort: Cohort,
    notes: list[str],
    *,
    ratio: str | None = None,
    ratio_cuts: Sequence[float] | None = None,
    ratio_by_stratum: bool | None = None,
) -> fq.Result:
    """Maximise Dewanji's (1992) L*, with the factors of the mechanisms of these `kinds`."""
    sets = risk_sets(cohort)
    cohort = cohort.with_only(kinds)
    possible, factors = cohort.record_weights, inputs.event_factors(cohort, sets)
    tied = _tied_baselines(cohort, notes, ratio, ratio_cuts, ratio_by_stratum)
    assumptions.check_additive(cohort, _RICHER)
    return fq.dewanji(sets, cohort.x, possible, factors, effects=inputs.effects(cohort), ratio=tied)


def two_stage(
    cohort: Cohort,
    notes: list[str],
    *,
    center: bool = True,
    missingness: str | None = None,
    ratio: str | None = None,
    ratio_cuts: Sequence[float] | None = None,
    ratio_by_stratum: bool | None = None,
) -> fq.Result:
    """Solve Chatterjee et al.'s (2010) equations (7) and (8)."""
    x, design = cohort.x, cohort.structure.design
    centre = np.array([column.centre for column in design.columns])
    if fields.flag("center", center):
        notes.append(
            "Covariates were centred at their cohort means. The estimate depends on that origin."
        )
    else:
        applies = [design.applies(column, cohort.follow_up.time) for column in design.columns]
        x = x + centre * np.transpose(applies)
        notes.append("Covariates were not centred. The estimate depends on their origin.")
    observing = _observing(cohort, notes, missingness)
    tied = _tied_baselines(cohort, notes, ratio, ratio_cuts, ratio_by_stratum)
    if cohort.complete.all():
        affected = "the subtypes' curves, though not the hazard ratios"
        assumptions.check_additive(cohort, _RICHER, affected)
    else:
        assumptions.check_additive(cohort, _RICHER)
    result = fq.two_stage(
        risk_sets(cohort),
        x,
        cohort.compatible,
        effects=inputs.effects(cohort),
        ratio=tied,
        center=center,
        missingness=observing,
    )
    hazards = result.hazards
    if center or hazards is None:
        return result
    if design.knots:  # the origin would differ between periods
        return replace(result, hazards=None)
    return replace(result, hazards=lambda: replace(hazards(), centre=-centre))


def _observing(cohort: Cohort, notes: list[str], formula: str | None) -> fq.Logistic | None:
    """Return the logistic model for Pr(cause observed). Without one, warn if it is needed.

    It is evaluated for all at risk at every time, so its terms are split into those of the
    covariates and those of time.
    """
    if formula is None:
        p = assumptions.missingness_p(cohort)
        if p < assumptions.LEVEL:
            warn(
                AssumptionWarning,
                "missingness_by_covariates",
                f"Missingness depends on the covariates (p = {p:.1g}), which biases 'two_stage' "
                "and 'goetghebeur_ryan'. Use 'dewanji' or the posterior, which allow for that.",
                p=p,
            )
        return None
    rows = cohort.follow_up
    everyone = with_time(cohort.table, rows, np.arange(rows.time.size))
    encoder, matrix = standard_design(fields.text("missingness", formula), everyone, rows.repeats)
    time = fields.label_key(cohort.spec.outcome.time)
    timed = np.array([time in map(fields.label_key, uses) for uses in encoder.uses], dtype=bool)
    crossed = np.array([len(uses) > 1 for uses in encoder.uses], dtype=bool)
    if not encoder.intercept or np.any(timed & crossed):
        raise SpecError(
            "This missingness model needs an intercept, and no term that crosses time with a "
            "covariate. Use 'dewanji'."
        )
    notes.append(f"Risk sets were weighted by a logistic model for Pr(cause observed): {formula}.")
    terms = matrix[:, 1:]
    return fq.Logistic(covariates=terms[:, ~timed], time_terms=terms[rows.cases][:, timed])


def _tied_baselines(
    cohort: Cohort,
    notes: list[str],
    time: str | None,
    cuts: Sequence[float] | None,
    by_stratum: bool | None,
) -> fq.Ratio:
    """Return the model for the ratio of the baseline hazards, after checking and noting it."""
    causes_in_doubt = bool(cohort.cause_misattribution_rates) or not cohort.axes[0].known.all()
    all_causes = cohort.states.divided is None or causes_in_doubt
    ratio = inputs.ratio(cohort, all_causes=all_causes, time=time, cuts=cuts, by_stratum=by_stratum)
    if ratio.time == "constant":
        cure = f"{advice.option('ratio', 'log', '--option ratio=log')} or 'piecewise'"
        assumptions.check_ratio(cohort, cure, causes=all_causes)
    form = _RATIO_WORDS[ratio.time]
    if len(cohort.structure.strata) > 1 and not ratio.by_stratum:
        form += ", and the same in all strata"
    notes.append(f"The ratio of the baseline hazards is taken to be {form}.")
    return ratio


def mle(cohort: Cohort, notes: list[str]) -> fq.Result:
    """Maximise the posterior's own likelihood, with every mechanism's frequentist factors."""
    small_strata.refuse_matched(cohort.small_strata, cohort.spec, "'mle'")
    sets, structure, baseline = risk_sets(cohort), cohort.structure, cohort.spec.baseline
    cuts = structure.edges[1:-1]
    if not has_stated_grid(baseline):
        merged = unsmoothed_cuts(structure.edges, cohort.follow_up, sets.n_strata)
        cuts = sorted({*merged, *structure.design.knots})
    tied = cohort.states.divided is not None and baseline.ratio != "free"
    if baseline.ratio in ("adaptive", "constant"):
        cure = f"{advice.declared('Baseline', 'ratio', 'log')} (or 'free')"
        assumptions.check_ratio(cohort, cure, causes=False, complete_too=True)
    if tied:
        assumptions.check_additive(cohort, _RICHER)
    assumptions.check_rounding(cohort)
    notes.append(
        f"The baseline hazards are constant within {len(cuts) + 1} intervals, and are not smoothed."
    )
    if (review := cohort.bound_mechanism(BoundReview)) is not None:
        check_size_for_estimators(review.review, cohort, by_likelihood=True)
        notes.append(
            "The hazards' form helps to set the rates here, so a misfit can outvote a small "
            "review. Doubly robust weighting and the posterior take them from the review alone."
        )
    return fq.piecewise(
        sets,
        cohort.latent_covariates.x,
        cohort.record_weights,
        cuts,
        inputs.event_factors(cohort, sets),
        classes=inputs.candidates(cohort, sets),
        effects=inputs.effects(cohort),
        ratio=inputs.ratio(cohort, all_causes=False, by_stratum=True) if tied else None,
        known=inputs.background(cohort),
    )

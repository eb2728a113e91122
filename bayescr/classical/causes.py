"""The estimators for wrong and missing causes.

Each adds to `notes` what a reader of its result must know.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import frequentist as fq
from bayescr.arrays import Array
from bayescr.classical import inputs, separation
from bayescr.cohort import assumptions, matching
from bayescr.cohort.case_models import standard_design
from bayescr.cohort.cohort import Cohort, with_time
from bayescr.cohort.follow_up import FollowUp
from bayescr.cohort.intervals import unsmoothed_cuts
from bayescr.errors import AssumptionWarning, DataWarning, SpecError, choose, warn
from bayescr.spec import fields
from bayescr.spec.baseline import states_grid
from bayescr.spec.mechanisms import Missingness

_RATIO_WORDS = {"constant": "constant", "log": "a power of time", "piecewise": "piecewise constant"}
_RICHER = "Baseline(ratio_effects='saturated') or 'pairwise' in the model, or fit()"


def cox(cohort: Cohort, notes: list[str], *, ties: str = "breslow") -> fq.Result:
    notes.append("The record is taken at face value.")
    if not cohort.complete.all():
        count = cohort.count_cases(~cohort.complete)
        warn(
            DataWarning,
            f"'cox' censors the {count} events whose cause is not fully known. estimate() keeps "
            "them.",
        )
    return _known_only(cohort, ties, delete=False)


def complete_case(
    cohort: Cohort, notes: list[str], *, incomplete: str = "delete", ties: str = "breslow"
) -> fq.Result:
    delete = choose("way to treat incomplete cases", incomplete, ("delete", "censor")) == "delete"
    count = cohort.count_cases(~cohort.complete)
    notes.append(f"{count} incomplete cases were {'deleted' if delete else 'censored'}.")
    return _known_only(cohort, ties, delete=delete)


def _known_only(cohort: Cohort, ties: str, *, delete: bool) -> fq.Result:
    choose("way to treat ties", ties, ("breslow", "efron"))
    sets = inputs.risk_sets(cohort)
    x = cohort.x
    rows = cohort.follow_up
    kept = np.ones(sets.size, dtype=bool)
    if not cohort.complete.all():
        hidden = np.isin(np.arange(sets.size), rows.cases[~cohort.complete])
        kept = ~(np.isin(rows.subject, rows.subject[hidden]) & delete)
        if np.unique(rows.stratum[kept]).size < sets.n_strata and cohort.small_strata is None:
            raise SpecError(
                "Deleting the incomplete cases empties a stratum. Use incomplete='censor'."
            )
        sets = sets.subset(kept, rows.event & ~hidden)
        x = x[kept]
    known = cohort.compatible[cohort.complete]
    result = separation.cox_where_possible(
        sets, x, known.argmax(axis=1), inputs.effects(cohort), ties
    )
    result = result if kept.all() else _among_everybody(result, rows, kept)
    return replace(result, causes=np.where(cohort.complete[:, None], cohort.compatible, np.nan))


def _among_everybody(result: fq.Result, rows: FollowUp, kept: Array) -> fq.Result:
    """Number the subjects and strata as the cohort does.

    Those who were deleted have no influence.
    """
    subjects = np.unique(rows.subject[kept])
    strata = np.unique(rows.stratum[kept])
    own_hazards = result.hazards
    assert result.influence is not None and own_hazards is not None

    def padded(influence: Array) -> Array:
        everybody = np.zeros((rows.subject.max() + 1, influence.shape[1]))
        everybody[subjects] = influence
        return everybody

    def renumbered(hazards: fq.Hazards) -> fq.Hazards:
        direct = hazards.direct
        chances = hazards.chances and renumbered(hazards.chances)
        assert direct is not None
        return replace(
            hazards,
            strata=strata[hazards.strata],
            direct=lambda s: padded(direct(s)),
            chances=chances,
        )

    return replace(
        result, influence=padded(result.influence), hazards=lambda: renumbered(own_hazards())
    )


def kl(cohort: Cohort, notes: list[str], *, monotone: str | None = None) -> fq.Result:
    if cohort.states.divided is not None or not cohort.complete.all():
        raise SpecError(
            "'kl' needs one recorded cause for every event, and no traits. Use 'mle' or 'profile'."
        )
    rates = inputs.error_rates(cohort, cohort.axes[0])
    cause = cohort.compatible.argmax(axis=1)
    sets = inputs.risk_sets(cohort)
    result = fq.kullback_leibler(sets, cohort.x, cause, rates, effects=inputs.effects(cohort))
    if monotone is None or result.hazards is None:
        return result
    way = choose("monotone correction", monotone, ("sup", "pav", "average"))
    naive = result.hazards()
    notes.append(f"The baseline hazards were made monotone by {way!r}.")
    return replace(
        result, hazards=lambda: replace(naive, increments=fq.monotone(sets, naive.increments, way))
    )


def partial_likelihood(
    method: str,
    cohort: Cohort,
    notes: list[str],
    *,
    ratio: str | None = None,
    ratio_cuts: Sequence[float] | None = None,
    ratio_by_stratum: bool | None = None,
) -> fq.Result:
    """ "profile", "dewanji", "auxiliary" and "nmar" are one partial likelihood with different
    factors.
    """
    sets = inputs.risk_sets(cohort)
    possible = cohort.compatible
    factors = []
    if method == "profile":
        possible = cohort.fixed_weights
        factors = inputs.misreadings(cohort, sets)
    if method == "auxiliary" and not cohort.auxiliaries:
        raise SpecError("'auxiliary' needs an Auxiliary among the model's mechanisms.")
    if method == "nmar" and cohort.missingness is None:
        raise SpecError("'nmar' needs a Missingness among the model's mechanisms.")
    factors += inputs.auxiliaries(cohort) if method in ("auxiliary", "nmar") else []
    factors += inputs.missingness(cohort) if method == "nmar" else []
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
    x = cohort.x
    if fields.flag("center", center):
        notes.append(
            "Covariates were centred at their cohort means. The estimate depends on that origin."
        )
    else:
        design = cohort.structure.design
        x = (
            x
            + np.array(
                [one.centre * design.applies(one, cohort.follow_up.time) for one in design.columns]
            ).T
        )
        notes.append("Covariates were not centred. The estimate depends on their origin.")
    observing = None
    if missingness is not None:
        observing = _observing(cohort, fields.text("missingness", missingness))
        notes.append(
            f"Risk sets were weighted by a logistic model for Pr(cause observed): {missingness}."
        )
    elif (p := assumptions.missingness_p(cohort)) < assumptions.LEVEL:
        warn(
            AssumptionWarning,
            f"Missingness depends on the covariates (p = {p:.1g}), which biases 'two_stage' and "
            "'goetghebeur_ryan'. Use 'dewanji' or the posterior, which allow for that.",
        )
    tied = _tied_baselines(cohort, notes, ratio, ratio_cuts, ratio_by_stratum)
    if cohort.complete.all():
        assumptions.check_additive(
            cohort, _RICHER, "the subtypes' curves, though not the hazard ratios"
        )
    else:
        assumptions.check_additive(cohort, _RICHER)
    sets = inputs.risk_sets(cohort)
    effects = inputs.effects(cohort)
    result = fq.two_stage(
        sets,
        x,
        cohort.compatible,
        effects=effects,
        ratio=tied,
        center=center,
        missingness=observing,
    )
    if center or result.hazards is None:
        return result
    hazards = result.hazards
    centre = np.array([one.centre for one in cohort.structure.design.columns])
    return replace(
        result,
        hazards=None
        if cohort.structure.design.knots
        else lambda: replace(hazards(), centre=-centre),
    )


def declared_missingness(cohort: Cohort) -> str | None:
    return next((one.formula for one in cohort.spec.of_kind(Missingness)), None)


def _observing(cohort: Cohort, formula: str) -> fq.Logistic:
    """The missingness model must be known for everybody at risk at every time, so it is split in
    two.
    """
    rows = cohort.follow_up
    time = fields.label_key(cohort.spec.outcome.time)
    everyone = with_time(cohort.spec, cohort.table, rows, np.arange(rows.time.size))
    encoder, matrix, _ = standard_design(formula, everyone, rows.repeats)
    timed = np.array([time in map(fields.label_key, uses) for uses in encoder.uses], dtype=bool)
    if not encoder.intercept or any(
        len(uses) > 1 for uses, one in zip(encoder.uses, timed, strict=True) if one
    ):
        raise SpecError(
            "This missingness model needs an intercept, and no term that crosses time with a "
            "covariate. Use 'dewanji'."
        )
    return fq.Logistic(matrix[:, 1:][:, ~timed], matrix[rows.cases, 1:][:, timed])


def _tied_baselines(
    cohort: Cohort,
    notes: list[str],
    time: str | None,
    cuts: Sequence[float] | None,
    by_stratum: bool | None,
) -> fq.Ratio:
    causes = cohort.axes[0]
    linked = (
        cohort.states.divided is None
        or bool(causes.errors)
        or bool(np.any(causes.allowed.sum(axis=1) > 1))
    )
    ratio = inputs.ratio(cohort, time, cuts, by_stratum, all_causes=linked)
    if ratio.time == "constant":
        assumptions.check_ratio(cohort, "ratio='log' or 'piecewise'", causes=linked)
    shared = ", and the same in all strata" * (
        len(cohort.structure.strata) > 1 and not ratio.by_stratum
    )
    notes.append(
        f"The ratio of the baseline hazards is taken to be {_RATIO_WORDS[ratio.time]}{shared}."
    )
    return ratio


def mle(cohort: Cohort, notes: list[str]) -> fq.Result:
    matching.refuse_matched(cohort.small_strata, cohort.spec, "'mle'")
    sets = inputs.risk_sets(cohort)
    structure = cohort.structure
    cuts = structure.edges[1:-1]
    if not states_grid(cohort.spec.baseline):
        cuts = sorted(
            {
                *unsmoothed_cuts(structure.edges, cohort.follow_up, sets.n_strata),
                *structure.design.knots,
            }
        )
    tied = cohort.states.divided is not None and cohort.spec.baseline.ratio != "free"
    if cohort.spec.baseline.ratio in ("adaptive", "constant"):
        assumptions.check_ratio(
            cohort, "Baseline(ratio='log') or 'free'", causes=False, complete_too=True
        )
    if tied:
        assumptions.check_additive(cohort, _RICHER)
    assumptions.check_rounding(cohort)
    notes.append(
        f"The baseline hazards are constant within {len(cuts) + 1} intervals, and are not smoothed."
    )
    return fq.piecewise(
        sets,
        cohort.x if cohort.classes is None else cohort.classes.x,
        cohort.fixed_weights,
        cuts,
        [
            *inputs.misreadings(cohort, sets),
            *inputs.auxiliaries(cohort),
            *inputs.missingness(cohort),
        ],
        classes=inputs.classes(cohort),
        effects=inputs.effects(cohort),
        ratio=inputs.ratio(cohort, None, None, True, all_causes=False) if tied else None,
    )

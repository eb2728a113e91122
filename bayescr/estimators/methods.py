"""The list of estimators, what each corrects for, and the choice among them."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import frequentist as fq
from bayescr.cohort.cohort import BoundMechanism, Cohort
from bayescr.cohort.screening import assumptions
from bayescr.errors import SpecError
from bayescr.estimators import causes, exposures, face_value, weighted
from bayescr.estimators.inputs import Kinds
from bayescr.mechanisms import Auxiliary, Misattribution, Misclassified, Missingness, Reviewed
from bayescr.mechanisms.misclassified.bound_mechanism import exposures_of
from bayescr.mechanisms.misclassified.checks import validation_p
from bayescr.spec.specification import Mechanism

FACE_VALUE = ("cox", "complete_case")
WEIGHTED = ("ipw", "aipw")
FROM_CURVES = ("transformed_km", "hybrid")  # these fit to corrected Kaplan-Meier curves
# Without these an estimator still holds if causes are missing at random, so that needs no warning.
OPTIONAL = (Auxiliary, Missingness)
_CLASS = (Misclassified,)  # what the estimators with true classes correct for


class Method(NamedTuple):
    """An estimator, the mechanisms that it corrects for, and any that it needs."""

    title: str
    run: Callable[..., fq.Result]  # of a cohort and a list of notes, then its options by keyword
    corrects: Kinds = ()
    needs: type[Mechanism] | None = None

    @property
    def options(self) -> list[str]:
        """The names of the estimator's options."""
        parameters = inspect.signature(self.run).parameters.values()
        return [option.name for option in parameters if option.kind is option.KEYWORD_ONLY]

    def corrected(self, cohort: Cohort) -> list[BoundMechanism]:
        """Return the cohort's bound mechanisms that the estimator corrects for."""
        by_kind = cohort.bound_mechanisms.items()
        return [bound for kind, bound in by_kind if issubclass(kind, self.corrects)]

    def ignored(self, cohort: Cohort) -> list[Mechanism]:
        """Return the declared mechanisms that the estimator makes no correction for."""
        declared = cohort.spec.mechanisms
        if Reviewed in self.corrects and cohort.errors_are_measured:  # those are only its priors
            declared = [
                each for each in declared if not isinstance(each, Misattribution) or each.trait
            ]
        return [mechanism for mechanism in declared if not isinstance(mechanism, self.corrects)]


def _partial(
    title: str, *corrects: type[Mechanism], needs: type[Mechanism] | None = None
) -> Method:
    return Method(title, partial(causes.partial_likelihood, corrects), corrects, needs)


METHODS = {
    "cox": Method("cause-specific Cox regression", face_value.cox),
    "complete_case": Method("complete-case Cox regression", face_value.complete_case),
    "kl": Method("Ha's Kullback-Leibler estimator", causes.kl, (Misattribution,)),
    "profile": _partial("Ha's profile likelihood", Misattribution),
    "two_stage": Method("Chatterjee et al.'s two-stage estimator", causes.two_stage),
    "goetghebeur_ryan": Method("Goetghebeur and Ryan's estimator", causes.two_stage),
    "dewanji": _partial("Dewanji's partial likelihood"),
    "auxiliary": _partial(
        "Nevo et al.'s partial likelihood with auxiliary variables", Auxiliary, needs=Auxiliary
    ),
    "nmar": _partial(
        "Nevo et al.'s partial likelihood for causes missing not at random",
        Auxiliary,
        Missingness,
        needs=Missingness,
    ),
    "ipw": Method(
        "inverse-probability-weighted Cox regression", weighted.ipw, (Auxiliary, Reviewed)
    ),
    "aipw": Method("doubly robust weighted Cox regression", weighted.aipw, (Auxiliary, Reviewed)),
    "transformed_km": Method("Zucker and Spiegelman's estimator", exposures.transformed_km, _CLASS),
    "hybrid": Method("Zucker and Spiegelman's hybrid estimator", exposures.hybrid, _CLASS),
    "weibull": Method("Weibull maximum likelihood", exposures.weibull, _CLASS),
    "mle": Method("piecewise-exponential maximum likelihood", causes.mle, (Mechanism,)),
}


def takes_ratio(method: str) -> bool:
    """Tell whether an estimator has a model for the ratio of the baseline hazards."""
    return method in METHODS and "ratio" in METHODS[method].options


def default_options(cohort: Cohort, method: str) -> dict[str, str | None]:
    """Return the estimator's options that follow from the model's mechanisms."""
    declared = cohort.spec.of_kind(Missingness)
    if method == "goetghebeur_ryan" and declared:
        return {"missingness": declared[0].formula}
    return {}


def require_mechanism(cohort: Cohort, method: str) -> None:
    """Raise if the model lacks the mechanism that an estimator needs."""
    needed = METHODS[method].needs
    if needed is not None and needed not in cohort.bound_mechanisms:
        article = "an" if needed.__name__[0] in "AEIOU" else "a"
        raise SpecError(
            f"{method!r} needs {article} {needed.__name__} among the model's mechanisms."
        )


def suitable_method(cohort: Cohort) -> str:
    """Name the published estimator that covers the model's mechanisms, or else "mle"."""
    kinds = set(cohort.bound_mechanisms)
    plain = cohort.states.divided is None and cohort.complete.all()
    if Reviewed in kinds and kinds <= {Reviewed, Auxiliary}:
        return "aipw"
    if kinds - {Misattribution, Auxiliary, Missingness, Misclassified}:  # no paper covers it
        return "mle"
    if Misclassified in kinds:
        return _for_misclassified(cohort)
    if Misattribution in kinds:
        if plain and Auxiliary not in kinds:
            return "kl"
        matched = cohort.small_strata is not None and cohort.small_strata.matched
        return "profile" if matched else "mle"
    if Missingness in kinds:
        return "nmar"
    if Auxiliary in kinds:
        return "auxiliary"
    if plain:
        return "cox"
    if assumptions.missingness_p(cohort) < assumptions.LEVEL:
        return "dewanji"
    return "goetghebeur_ryan" if cohort.states.divided is None else "two_stage"


def _for_misclassified(cohort: Cohort) -> str:
    assert cohort.classes is not None
    validated = [exposure.is_validated for exposure in exposures_of(cohort)]
    everybody_validated = cohort.classes.possible.sum(axis=1).max() == 1
    if exposures.objection(cohort) or any(validated) != all(validated) or everybody_validated:
        return "mle"
    if validation_p(cohort, exposures_of(cohort)) < assumptions.LEVEL:
        return "mle"
    return "hybrid" if all(validated) else "transformed_km"

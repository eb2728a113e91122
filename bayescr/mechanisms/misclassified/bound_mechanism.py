"""A cohort's misclassified covariates, as the rest of the package sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

import frequentist as fq
from bayescr import advice
from bayescr.cohort.cohort import BoundMechanism, Cohort
from bayescr.cohort.design.latent_covariates import TrueClasses
from bayescr.cohort.labels.names import Names
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.cohort.mechanism_protocol.factors import Factors, LikelihoodFactor
from bayescr.cohort.mechanism_protocol.hooks import Description, Groups, Supplies
from bayescr.errors import AssumptionWarning
from bayescr.mechanisms.misclassified import checks, factor
from bayescr.mechanisms.misclassified.declaration import Misclassified
from bayescr.mechanisms.misclassified.exposures import Exposure, read_exposures
from bayescr.mechanisms.multinomial import prior_words
from bayescr.parameters.vector import Parameters
from bayescr.spec.fields import label_key
from bayescr.spec.priors import as_percent, in_prose, in_words, plug_in_notes
from bayescr.warning import warn

_CITATION = (
    "Zucker DM, Spiegelman D (2004). Inference for the proportional hazards model with "
    "misclassified discrete-valued covariates."
)
_ACCURACIES = (0.95, 0.9, 0.8, 0.7, 0.6)  # sensitivities and specificities that a report tries
_SOURCES = {
    "predictive": "fixed Pr(true | recorded)",
    "counts": "Pr(true | recorded) from external counts, with Jeffreys' prior",
    "truth": "Pr(recorded | true) from the validated subjects, with Jeffreys' prior",
}


@dataclass(frozen=True)
class BoundMisclassified(BoundMechanism):
    """A cohort's true classes and their errors (docs/methods.md, "Misclassified covariates")."""

    exposures: list[Exposure]
    classes: TrueClasses

    declaration = Misclassified

    @classmethod
    def bind(cls, declared: Sequence[Misclassified], cohort: Cohort) -> Cohort:
        return cohort.with_mechanism(cls(*read_exposures(declared, cohort)))

    def factors(self, cohort: Cohort, parameters: Parameters) -> Factors[LikelihoodFactor]:
        by_exposure = [factor.factors(each, cohort, parameters) for each in self.exposures]
        return Factors(of_classes=list(chain(*by_exposure)))

    def frequentist_factors(self, cohort: Cohort, sets: fq.RiskSets) -> Factors[fq.Factor]:
        return Factors(of_classes=list(chain(*map(factor.frequentist_factors, self.exposures))))

    def words(self, cohort: Cohort) -> Description:
        errors = [exposure.error for exposure in self.exposures]
        notes = []
        if any(error.way == "counts" and not error.values.all() for error in errors):
            notes.append(
                "An empty cell is not a known zero, so a half was added to its row of the "
                "validation counts."
            )
        notes += plug_in_notes(level.stated for error in errors for level in error.accuracy)
        return Description(
            [line for exposure in self.exposures for line in _lines(exposure)],
            method="Each subject's likelihood was summed over the true values of the misclassified "
            "covariates (Zucker and Spiegelman 2004).",
            citation=_CITATION,
            assumption="A misclassified covariate's error is unrelated to the outcome, given its "
            "true value.",
            notes=notes,
            uniform="The misclassification was taken to be the same in every group and period.",
        )

    def for_methods(self, cohort: Cohort, names: Names) -> list[str]:
        sentences = []
        for exposure in self.exposures:
            column, error = names.column(exposure.column), exposure.error
            for accuracy, level in zip(error.accuracy, exposure.levels, strict=False):
                sentences.append(
                    "The chance of a correct record for those who truly had "
                    f"{names.setting(exposure.column, level)} "
                    f"{in_prose(accuracy.right, accuracy.stated)}."
                )
            source = {
                "predictive": "were fixed at stated predictive values",
                "counts": f"came from a validation study of {error.values.sum():,.0f} records",
                "truth": f"were estimated from the {np.sum(exposure.truth >= 0):,} subjects whose "
                "true value was known",
            }
            if error.way in source:
                sentences.append(f"The errors in {column} {source[error.way]}.")
            if exposure.prevalence and len(exposure.prevalence.terms) > 1:
                sentences.append(
                    f"The true prevalence of {column} was regressed on other covariates."
                )
        return [*sentences, "These errors were taken to be unrelated to the outcome."]

    def in_brief(self, cohort: Cohort, names: Names) -> list[str]:
        sentences = []
        for exposure in self.exposures:
            column, error = exposure.column, exposure.error
            how = {
                "predictive": "with the stated predictive values",
                "counts": "as in the stated validation counts",
                "truth": f"as among the {np.sum(exposure.truth >= 0):,} validated subjects",
            }.get(error.way)
            if how is None:
                by_level = zip(error.accuracy, exposure.levels, strict=True)
                how = "and is right for " + " and ".join(
                    "{0} of those who are truly {level}{1}".format(
                        *as_percent(accuracy.right), level=names.level(column, level)
                    )
                    for accuracy, level in by_level
                )
            sentences.append(
                f"The record of {names.column(column)} has errors that are unrelated to the "
                f"outcome, {how}."
            )
        return sentences

    def bias_parameters(self, cohort: Cohort) -> list[BiasParameter]:
        found = []
        for exposure in self.exposures:
            if exposure.error.way == "accuracy":
                for field in ("sensitivity", "specificity"):
                    name = f"{exposure.column}: {field}"
                    parameter = BiasParameter.of_field(name, cohort.spec, exposure.declared, field)
                    # An accuracy is at least the share who are recorded with that level.
                    level = [each.name for each in exposure.error.accuracy].index(name)
                    least = max(exposure.shares[level] + 0.05, 0.5)
                    trials = [value for value in _ACCURACIES if value >= least]
                    found.append(replace(parameter, neutral=1.0, trials=trials, is_share=True))
        return found

    def check(self, cohort: Cohort) -> None:
        for exposure in self.exposures:
            checks.check_accuracy(exposure)
            checks.check_prevalence(cohort, exposure, self.exposures)
        checks.check_differential(cohort, self.exposures)

    def check_groups(self, cohort: Cohort, groups: Groups) -> None:
        for exposure in self.exposures:
            if label_key(exposure.column) in map(label_key, groups.columns):
                warn(
                    AssumptionWarning,
                    "groups_as_recorded",
                    f"The groups follow {exposure.column!r} as recorded. {advice.FIT} corrects "
                    "its error.",
                    column=exposure.column,
                )

    def supplies(self) -> Supplies[Cohort]:
        return Supplies(true_classes=self.classes)


def exposures_of(cohort: Cohort) -> list[Exposure]:
    """Return the cohort's misclassified covariates, in the order declared."""
    bound_mechanism = cohort.bound_mechanism(BoundMisclassified)
    return [] if bound_mechanism is None else bound_mechanism.exposures


def _lines(exposure: Exposure) -> list[str]:
    error, column, levels = exposure.error, exposure.column, exposure.levels
    if error.way == "accuracy":
        lines = [
            f"{accuracy.name}, Pr(recorded {level} | truly {level}): {in_words(accuracy.right)}"
            for accuracy, level in zip(error.accuracy, levels, strict=True)
        ]
    else:
        rows = zip(levels, np.round(error.values, 4).tolist(), strict=True)
        table = "; ".join(f"recorded {level}: {row}" for level, row in rows)
        lines = [f"{column}: {_SOURCES[error.way]}, by true level {levels} ({table})"]
    if exposure.prevalence is not None:
        lines.append(f"{column}: true prevalence is {prior_words(exposure.prevalence.terms)}")
    return lines

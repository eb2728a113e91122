"""A cohort's misattributions, as the rest of the package sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import frequentist as fq
from bayescr.cohort.cohort import BoundMechanism, Cohort
from bayescr.cohort.labels.names import Names
from bayescr.cohort.protocol.bias_parameter import BiasParameter
from bayescr.cohort.protocol.factors import Factors, LikelihoodFactor
from bayescr.cohort.protocol.hooks import Conflict, Description, Groups
from bayescr.mechanisms.misattribution import bounds, checks, rates
from bayescr.mechanisms.misattribution.declaration import Misattribution
from bayescr.mechanisms.misattribution.factor import MisattributionFactor, record_weights
from bayescr.mechanisms.misattribution.rates import StatedRate
from bayescr.parameters.vector import Parameters
from bayescr.spec.priors import (
    Logit,
    as_percent,
    coefficient_in_prose,
    in_prose,
    in_words,
    plug_in_notes,
)
from bayescr.support.arrays import Array
from bayescr.support.numerals import percent

_CITATION = (
    "Ha J (2011). Effects of a misattributed cause of death on cancer mortality. PhD dissertation, "
    "University of Michigan."
)


@dataclass(frozen=True)
class BoundMisattribution(BoundMechanism):
    errors: list[StatedRate]  # those of the cause first

    declaration = Misattribution

    @classmethod
    def bind(cls, declared: Sequence[Misattribution], cohort: Cohort) -> Cohort:
        return cohort.with_mechanism(cls(rates.read_stated_rates(declared, cohort)))

    def factors(self, cohort: Cohort, parameters: Parameters) -> Factors[LikelihoodFactor]:
        return Factors(
            [MisattributionFactor(errors, cohort, parameters) for errors in self._by_axis(cohort)]
        )

    def frequentist_factors(self, cohort: Cohort, sets: fq.RiskSets) -> Factors[fq.Factor]:
        frequentist_factors = []
        for errors in self._by_axis(cohort):
            axis = cohort.axes[errors[0].axis]
            rates = [error.for_estimators(cohort.follow_up, cohort.learnt) for error in errors]
            frequentist_factors.append(fq.misreading(sets, axis.level, axis.allowed, rates))
        return Factors(frequentist_factors)

    def words(self, cohort: Cohort) -> Description:
        lines = []
        for error in self.errors:
            true, recorded = checks.labels(cohort, error)
            meaning = f"Pr(recorded {recorded} | truly {true})"
            if error.logit:
                meaning = f"a term of the logit of {meaning}"
            lines += [
                f"{name}, {meaning}: {in_words(prior)}" for name, prior in error.priors.items()
            ]
        stated = [prior for error in self.errors for prior in error.priors.values()]
        notes = []
        measured = all(_is_measured(error, cohort) for error in self.errors)
        if not cohort.errors_are_measured and not all(isinstance(prior, float) for prior in stated):
            notes.append(
                "Each uncertain rate is held at its mean, and its variance is included in the "
                "errors."
            )
        return Description(
            lines,
            method="Misattribution was modelled by the chance of the recorded label given the true "
            "one (Ha 2011).",
            citation=_CITATION,
            assumption="The cohort cannot confirm a misattribution rate. The results are only as "
            "good as the stated one." * (not measured),
            notes=notes + plug_in_notes(stated),
            misfit="a rate that is too high for some subjects",
            uniform="" if cohort.errors_are_measured else self._uniform(),
        )

    def _uniform(self) -> str:
        varies = any(
            error.timed or error.covariates.size or error.declared.where for error in self.errors
        )
        return (
            "The misattribution was taken to be the same in every group and period"
            f"{', but for the stated differences' * varies}."
        )

    def for_methods(self, cohort: Cohort, names: Names) -> list[str]:
        sentences = []
        for error in self.errors:
            rate, (true, recorded) = error.declared.rate, _named(cohort, error, names)
            share = (
                f"share of the events that were truly {true} but were recorded as {recorded}"
                f"{_where(error, names)}"
            )
            if not isinstance(rate, Logit):
                sentences.append(f"The {share}{',' * bool(error.declared.where)} {in_prose(rate)}.")
                continue
            terms = [
                ("intercept" if key == "Intercept" else f"slope in {names.column(key)}")
                + f" {coefficient_in_prose(prior)}"
                for key, prior in rate.coefficients.items()
            ]
            sentences.append(f"For the log odds of the {share}, the {', and the '.join(terms)}.")
        return sentences

    def in_brief(self, cohort: Cohort, names: Names) -> list[str]:
        sentences = []
        for error in self.errors:
            stated, (true, recorded) = error.declared, _named(cohort, error, names)
            if isinstance(stated.rate, Logit):
                terms = [
                    names.column(key) for key in stated.rate.coefficients if key != "Intercept"
                ]
                rates = error.at_cases(cohort.follow_up)[error.where[cohort.follow_up.cases]]
                share = " to ".join(
                    dict.fromkeys(map(percent, [rates.min(initial=1), rates.max(initial=0)]))
                )
                remark = f", depending on {' and '.join(terms)}" if terms else ""
            else:
                share, remark = as_percent(stated.rate)
            before = "Before the evidence below, " * _is_measured(error, cohort)
            sentences.append(
                f"{before}{share} of the events that are truly {true} are recorded as "
                f"{recorded}{_where(error, names)}{remark}."
            )
        return sentences

    def bias_parameters(self, cohort: Cohort) -> list[BiasParameter]:
        bias_parameters = []
        for error in self.errors:
            tightest = min(bounds.rate_bounds(cohort, error), key=lambda bound: bound.value)
            true, recorded = checks.labels(cohort, error)
            parameter = BiasParameter.of_field(error.name, cohort.spec, error.declared, "rate")
            bounded = replace(
                parameter, bound=tightest.value, bounding_group=tightest.group, is_share=True
            )
            measured = _is_measured(error, cohort) or (
                not error.axis and cohort.errors_are_measured
            )
            bias_parameters.append(
                replace(bounded, true=true, recorded=recorded, is_measured=measured)
            )
        return bias_parameters

    def check(self, cohort: Cohort) -> None:
        for error in self._assumed(cohort):
            checks.check_rate(cohort, error, bounds.rate_bounds(cohort, error))

    def check_groups(self, cohort: Cohort, groups: Groups) -> None:
        for error in self._assumed(cohort):
            checks.check_rate(cohort, error, bounds.bounds_by(cohort, error, groups))

    def conflicts(self, cohort: Cohort) -> list[Conflict]:
        return [
            conflict
            for error in self._assumed(cohort)
            for conflict in checks.conflicts(cohort, error)
        ]

    def record_weights(self, cohort: Cohort, so_far: Array) -> Array:
        return record_weights(self.errors, cohort)  # as the lowest rank, it starts from face value

    def misattribution_rates(self, cohort: Cohort) -> list[StatedRate]:
        return self._own(cohort)

    def _own(self, cohort: Cohort) -> list[StatedRate]:
        """Without those that are only the priors of a mechanism that measures them."""
        return [error for error in self.errors if error.axis or not cohort.errors_are_measured]

    def _assumed(self, cohort: Cohort) -> list[StatedRate]:
        """The prior of a rate that is measured may be vague, and so pass the data's bound."""
        return [error for error in self.errors if not _is_measured(error, cohort)]

    def _by_axis(self, cohort: Cohort) -> list[list[StatedRate]]:
        axes = dict.fromkeys(error.axis for error in self._own(cohort))
        return [[error for error in self.errors if error.axis == axis] for axis in axes]


def _is_measured(error: StatedRate, cohort: Cohort) -> bool:
    is_fixed = all(isinstance(prior, float) for prior in error.priors.values())
    reviewed = error.axis == 0 and cohort.errors_are_measured
    return not is_fixed and (reviewed or not cohort.learnt.keys().isdisjoint(error.priors))


def stated_rates_of(cohort: Cohort) -> list[StatedRate]:
    bound_mechanism = cohort.bound_mechanism(BoundMisattribution)
    return [] if bound_mechanism is None else bound_mechanism.errors


def _named(cohort: Cohort, error: StatedRate, names: Names) -> list[str]:
    """Return the true and the recorded label, for a sentence."""
    trait, levels = error.declared.trait, cohort.axes[error.axis].names
    return [
        names.event(level) if trait is None else names.setting(trait, level)
        for level in (levels[error.true], levels[error.recorded])
    ]


def _where(error: StatedRate, names: Names) -> str:
    where = error.declared.where
    return f", among those marked as {names.column(where)}" if where else ""

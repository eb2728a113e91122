"""A cohort's misattributions, as the rest of the package sees them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import frequentist as fq
from bayescr.cohort.cohort import BoundMechanism, Cohort
from bayescr.cohort.labels.names import Names
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.cohort.mechanism_protocol.factors import Factors, LikelihoodFactor
from bayescr.cohort.mechanism_protocol.hooks import Conflict, Description, Groups
from bayescr.mechanisms.misattribution import checks, rate_bounds, rates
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
    """A cohort's stated misattribution rates (docs/methods.md, "Misattributed causes")."""

    stated_rates: list[StatedRate]  # those of the cause first

    declaration = Misattribution

    @classmethod
    def bind(cls, declared: Sequence[Misattribution], cohort: Cohort) -> Cohort:
        return cohort.with_mechanism(cls(rates.read_stated_rates(declared, cohort)))

    def factors(self, cohort: Cohort, parameters: Parameters) -> Factors[LikelihoodFactor]:
        by_axis = self._by_axis(cohort)
        return Factors([MisattributionFactor(on_axis, cohort, parameters) for on_axis in by_axis])

    def frequentist_factors(self, cohort: Cohort, sets: fq.RiskSets) -> Factors[fq.Factor]:
        factors = []
        for on_axis in self._by_axis(cohort):
            axis = cohort.axes[on_axis[0].axis]
            rates = [stated.for_estimators(cohort.follow_up, cohort.learnt) for stated in on_axis]
            factors.append(fq.misreading(sets, axis.level, axis.allowed, rates))
        return Factors(factors)

    def words(self, cohort: Cohort) -> Description:
        lines = []
        for stated in self.stated_rates:
            true, recorded = checks.labels(cohort, stated)
            meaning = f"Pr(recorded {recorded} | truly {true})"
            if stated.logit:
                meaning = f"a term of the logit of {meaning}"
            for name, prior in stated.priors.items():
                lines.append(f"{name}, {meaning}: {in_words(prior)}")
        every = [prior for stated in self.stated_rates for prior in stated.priors.values()]
        notes = []
        measured = all(_is_measured(stated, cohort) for stated in self.stated_rates)
        if not cohort.errors_are_measured and not all(isinstance(prior, float) for prior in every):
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
            notes=notes + plug_in_notes(every),
            misfit="a rate that is too high for some subjects",
            uniform="" if cohort.errors_are_measured else self._uniform(),
        )

    def _uniform(self) -> str:
        varies = any(
            each.timed or each.covariates.size or each.declared.where for each in self.stated_rates
        )
        return (
            "The misattribution was taken to be the same in every group and period"
            f"{', but for the stated differences' * varies}."
        )

    def for_methods(self, cohort: Cohort, names: Names) -> list[str]:
        sentences = []
        for stated in self.stated_rates:
            rate, (true, recorded) = stated.declared.rate, _named(cohort, stated, names)
            share = (
                f"share of the events that were truly {true} but were recorded as {recorded}"
                f"{_where(stated, names)}"
            )
            if not isinstance(rate, Logit):
                sentences.append(
                    f"The {share}{',' * bool(stated.declared.where)} {in_prose(rate)}."
                )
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
        for stated in self.stated_rates:
            rate, (true, recorded) = stated.declared.rate, _named(cohort, stated, names)
            if isinstance(rate, Logit):
                terms = [names.column(key) for key in rate.coefficients if key != "Intercept"]
                rates = stated.at_cases(cohort.follow_up)[stated.where[cohort.follow_up.cases]]
                ends = [rates.min(initial=1), rates.max(initial=0)]
                share = " to ".join(dict.fromkeys(map(percent, ends)))
                remark = f", depending on {' and '.join(terms)}" if terms else ""
            else:
                share, remark = as_percent(rate)
            before = "Before the evidence below, " * _is_measured(stated, cohort)
            sentences.append(
                f"{before}{share} of the events that are truly {true} are recorded as "
                f"{recorded}{_where(stated, names)}{remark}."
            )
        return sentences

    def bias_parameters(self, cohort: Cohort) -> list[BiasParameter]:
        found = []
        for stated in self.stated_rates:
            tightest = min(rate_bounds.rate_bounds(cohort, stated), key=lambda bound: bound.value)
            true, recorded = checks.labels(cohort, stated)
            parameter = BiasParameter.of_field(stated.name, cohort.spec, stated.declared, "rate")
            bounded = replace(
                parameter, bound=tightest.value, bounding_group=tightest.group, is_share=True
            )
            measured = _is_measured(stated, cohort) or _is_reviewed(stated, cohort)
            found.append(replace(bounded, true=true, recorded=recorded, is_measured=measured))
        return found

    def check(self, cohort: Cohort) -> None:
        for stated in self._assumed(cohort):
            checks.check_rate(cohort, stated, rate_bounds.rate_bounds(cohort, stated))

    def check_groups(self, cohort: Cohort, groups: Groups) -> None:
        for stated in self._assumed(cohort):
            checks.check_rate(cohort, stated, rate_bounds.bounds_by(cohort, stated, groups))

    def conflicts(self, cohort: Cohort) -> list[Conflict]:
        assumed = self._assumed(cohort)
        return [conflict for stated in assumed for conflict in checks.conflicts(cohort, stated)]

    def record_weights(self, cohort: Cohort, so_far: Array) -> Array:
        return record_weights(self.stated_rates, cohort)  # the lowest rank starts from face value

    def misattribution_rates(self, cohort: Cohort) -> list[StatedRate]:
        """Return the stated rates, less those that are only a review's priors."""
        return [stated for stated in self.stated_rates if not _is_reviewed(stated, cohort)]

    def _assumed(self, cohort: Cohort) -> list[StatedRate]:
        """Return the rates that no evidence measures. A measured one's prior may pass its bound."""
        return [stated for stated in self.stated_rates if not _is_measured(stated, cohort)]

    def _by_axis(self, cohort: Cohort) -> list[list[StatedRate]]:
        axes = dict.fromkeys(stated.axis for stated in self.misattribution_rates(cohort))
        return [[stated for stated in self.stated_rates if stated.axis == axis] for axis in axes]


def _is_reviewed(stated: StatedRate, cohort: Cohort) -> bool:
    return stated.axis == 0 and cohort.errors_are_measured


def _is_measured(stated: StatedRate, cohort: Cohort) -> bool:
    if all(isinstance(prior, float) for prior in stated.priors.values()):
        return False
    return _is_reviewed(stated, cohort) or not cohort.learnt.keys().isdisjoint(stated.priors)


def stated_rates_of(cohort: Cohort) -> list[StatedRate]:
    """Return the cohort's stated misattribution rates, those between causes first."""
    bound_mechanism = cohort.bound_mechanism(BoundMisattribution)
    return [] if bound_mechanism is None else bound_mechanism.stated_rates


def _named(cohort: Cohort, stated: StatedRate, names: Names) -> list[str]:
    """Return the true and the recorded label, for a sentence."""
    trait, levels = stated.declared.trait, cohort.axes[stated.axis].names
    return [
        names.event(level) if trait is None else names.setting(trait, level)
        for level in (levels[stated.true], levels[stated.recorded])
    ]


def _where(stated: StatedRate, names: Names) -> str:
    where = stated.declared.where
    return f", among those marked as {names.column(where)}" if where else ""

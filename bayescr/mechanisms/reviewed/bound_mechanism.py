"""A cohort's review, as the rest of the package sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

import frequentist as fq
from bayescr import advice
from bayescr.cohort.cache import Cache
from bayescr.cohort.cohort import BoundMechanism, Cohort, RecordedAxis
from bayescr.cohort.labels.names import Names, joined
from bayescr.cohort.mechanism_protocol.factors import Factors, LikelihoodFactor
from bayescr.cohort.mechanism_protocol.hooks import DataTable, Description
from bayescr.cohort.screening.assumptions import LEVEL, bonferroni
from bayescr.errors import AssumptionWarning, DataError, PriorWarning, SpecError, listing
from bayescr.mechanisms.misattribution.bound_mechanism import stated_rates_of
from bayescr.mechanisms.misattribution.factor import RateLabels, record_weights
from bayescr.mechanisms.reviewed import accuracy, checks
from bayescr.mechanisms.reviewed.declaration import Reviewed
from bayescr.mechanisms.reviewed.evidence import ReviewEvidence, evidence_of
from bayescr.mechanisms.reviewed.factor import (
    SLOPE_SD,
    AverageRate,
    ContinuationRatioFactor,
    ReviewedRate,
    reviewed_rates_of,
)
from bayescr.mechanisms.reviewed.resampling import Resampled, resample
from bayescr.mechanisms.reviewed.sample import Review, read_review
from bayescr.messages import named
from bayescr.parameters.vector import Parameters, ReportedParameter
from bayescr.spec.priors import Beta, Normal
from bayescr.support.arrays import Array
from bayescr.support.numerals import percent
from bayescr.values import columns
from bayescr.warning import warn

_ASSUMPTION = (
    "The reviewed causes are true, and the events were chosen for review at random, given their "
    "recorded cause, time and covariates."
)


@dataclass(frozen=True)
class BoundReview(BoundMechanism):
    """A review and the rates that it measures (docs/methods.md, "Evidence on the rates")."""

    review: Review
    reviewed_rates: list[ReviewedRate]
    cache: Cache = field(default_factory=Cache)

    declaration = Reviewed
    measures_errors = True

    @classmethod
    def bind(cls, declared: Sequence[Reviewed], cohort: Cohort) -> Cohort:
        (stated,) = declared
        review, causes = read_review(stated.column, stated.formula, cohort), cohort.states.causes
        bound = cls(review, reviewed_rates_of(review, cohort))
        reviewed = accuracy.sizes(review, cohort)[1]
        for rate in bound.reviewed_rates:
            if rate.stated is None and not reviewed[rate.recorded]:
                true, recorded = causes[rate.true], causes[rate.recorded]
                example = f"Misattribution({true!r}, {recorded!r}, 0)"
                raise SpecError(
                    f"No event recorded as {recorded!r} was reviewed, so nothing tells how many "
                    f"of them are truly {true!r}. State that rate too, as in "
                    f"{advice.in_spec(example)}, or with a prior."
                )
        if np.any(ruled_out := ~bound.record_weights(cohort, cohort.compatible).any(axis=1)):
            where = columns.rows(cohort.row_labels(cohort.follow_up.cases), ruled_out)
            raise DataError(
                f"The review in {review.column!r} finds an error in {where} that a stated "
                "Misattribution rules out, by a rate of 0 or by its `where`. Give that rate a "
                "prior, or leave it out."
            )
        doubted = ~bound.certain_labels(len(causes))
        checks.check_reach(review, doubted, cohort)
        checks.check_size(review, doubted, cohort)
        return replace(cohort.with_mechanism(bound), axes=bound.axes(cohort))

    def resampled(self, cohort: Cohort) -> Resampled:
        """Return the review's Bayesian bootstrap, which is drawn once."""
        draw = partial(resample, self.review, self.reviewed_rates, cohort)
        return self.cache.once("draws", draw)

    def findings(self, cohort: Cohort) -> ReviewEvidence:
        """Return what the review and any stated priors say of the rates."""
        rates, reviewed = self.reviewed_rates, accuracy.sizes(self.review, cohort)[1] > 0
        return self.cache.once(
            "beliefs", lambda: evidence_of(rates, self.resampled(cohort), reviewed, cohort)
        )

    def axes(self, cohort: Cohort) -> list[RecordedAxis]:
        """Return the cohort's axes, with the traits of events reviewed as the divided cause."""
        causes, *traits = cohort.axes
        if (divided := cohort.states.divided) is None:
            return cohort.axes
        moved = (self.review.true == divided) & ~causes.allowed[:, divided]
        found = [causes]
        for name, axis in zip(cohort.states.traits, traits, strict=True):
            code = columns.codes_in(columns.find(cohort.case_table, name)[moved], axis.names)
            allowed = axis.allowed.copy()
            allowed[moved] = (code[:, None] == np.arange(len(axis.names))) | (code[:, None] < 0)
            found.append(replace(axis, allowed=allowed))
        return found

    def certain_labels(self, causes: int) -> Array:
        """Mark (causes,) the recorded causes that no misattribution leads to."""
        doubted = [rate.recorded for rate in self.reviewed_rates if not rate.never]
        return ~np.isin(np.arange(causes), doubted)

    def factors(self, cohort: Cohort, parameters: Parameters) -> Factors[LikelihoodFactor]:
        positions: list[Array] = []
        for rate in self.reviewed_rates:
            own = {name: parameters.add_bias(name, prior) for name, prior in rate.priors.items()}
            earlier = [
                int(first[0])
                for first, step in zip(positions, self.reviewed_rates, strict=False)
                if step.true == rate.true and not step.is_logit and step.where.all()
            ]
            for name, position in own.items():
                is_rate = name == rate.name
                parameters.quantities.append(
                    ReportedParameter(name, (position,), tuple(earlier * is_rate), is_rate)
                )
            positions.append(np.array(list(own.values())))
        parameters.believe(self.findings(cohort).beliefs)
        factor = ContinuationRatioFactor(self.reviewed_rates, positions, self.review, cohort)
        return Factors([factor])

    def frequentist_factors(self, cohort: Cohort, sets: fq.RiskSets) -> Factors[fq.Factor]:
        believed, steps = self.findings(cohort).beliefs.by_name, []
        for rate in self.reviewed_rates:
            priors = [believed.get(name, prior) for name, prior in rate.priors.items()]
            start, where = np.array(list(map(_centre, priors))), rate.where[cohort.follow_up.cases]
            steps.append(fq.Step(rate.true, rate.recorded, rate.design, where, start))
        factor = fq.stepwise_misreading(cohort.axes[0].level, cohort.axes[0].allowed, steps)
        priors = [prior for rate in self.reviewed_rates for prior in rate.priors.values()]
        return Factors([factor.estimated(list(map(_as_evidence, priors)))])

    def record_weights(self, cohort: Cohort, so_far: Array) -> Array:
        rates: list[RateLabels] = [stated for stated in stated_rates_of(cohort) if stated.axis]
        rates += [rate for rate in self.reviewed_rates if not rate.never]
        return record_weights(rates, cohort) * self.review.allowed[:, cohort.states.cause]

    def misattribution_rates(self, cohort: Cohort) -> list[AverageRate]:
        """Return the average rates, first the one that inflates its recorded cause most."""

        def ordered() -> list[AverageRate]:
            table = self.resampled(cohort).tables()[0]
            rates = [
                AverageRate(self.reviewed_rates, position, cohort)
                for position, each in enumerate(self.reviewed_rates)
                if not each.never
            ]
            rates.sort(key=lambda own: -table[own.recorded, own.true] / table[own.recorded].sum())
            return rates

        return self.cache.once("average rates", ordered)

    def words(self, cohort: Cohort) -> Description:
        review, events = self.review, cohort.structure.facts["events"]
        lines = [
            f"the true cause of {cohort.count_cases(review.true >= 0):,} of {events:,} events is "
            f"in {review.column!r}, and they are weighted by "
            f"{accuracy.sampled_by(self.resampled(cohort))}"
        ]
        if unstated := [rate.name for rate in self.reviewed_rates if rate.stated is None]:
            listed = listing(unstated, 20)
            lines.append(f"{listed}: estimated from the review, with Jeffreys' prior")
        if review.z.size:
            lines.append(
                f"the errors' log odds depend on {review.encoder.formula}, with "
                f"{Normal(0.0, SLOPE_SD)} per s.d. of each column; a rate is at their means"
            )
        method = (
            "Reviewed events counted as what they truly were, and gave the rates of "
            "misattribution in every direction, allowing for how they were sampled."
        )
        return Description(
            lines,
            method,
            assumption=_ASSUMPTION,
            further_studies=self._further_studies(cohort),
            misfit=f"errors that depend on more than {advice.REVIEW_FORMULA}",
            uniform="The misattribution was taken to be the same in every group and period"
            + (", but for the stated differences." if review.z.size else "."),
        )

    def for_methods(self, cohort: Cohort, names: Names) -> list[str]:
        review, events = self.review, cohort.structure.facts["events"]
        sentences = [
            f"The review covered {cohort.count_cases(review.true >= 0):,} of the {events:,} "
            "events, which were taken to be chosen at random given the record."
        ]
        if any(rate.stated is None for rate in self.reviewed_rates):
            sentences.append("A rate with no stated prior had Jeffreys' prior before the review.")
        if on := [names.column(name) for name in review.encoder.variables]:
            sentences.append(f"The log odds of an error could depend on {joined(on)}.")
        return sentences

    def in_brief(self, cohort: Cohort, names: Names) -> list[str]:
        table, causes = self.resampled(cohort).tables()[0], cohort.states.causes
        reviewed, found = accuracy.sizes(self.review, cohort)[1], []
        rates = [rate for rate in self.misattribution_rates(cohort) if reviewed[rate.recorded]]
        for rate in rates[:2]:
            truly = max(table[:, rate.true].sum(), 1e-300)
            share = percent(table[rate.recorded, rate.true] / truly)
            true, recorded = names.event(causes[rate.true]), names.event(causes[rate.recorded])
            found.append(f"{share} of those that are truly {true} are recorded as {recorded}")
        varying = " and ".join(map(names.column, self.review.encoder.variables))
        return [
            f"A review of {cohort.count_cases(self.review.true >= 0):,} events is taken as the "
            "truth, and as a random sample given the record. By it, "
            f"{', and '.join(found) or 'there is no error'}."
            + (f" These errors may depend on {varying}." if varying else "")
        ]

    def _further_studies(self, cohort: Cohort) -> dict[str, dict[str, float]]:
        events, reviewed = accuracy.sizes(self.review, cohort)
        return {
            f"{accuracy.MORE}_more_{cause}": {
                name: min(reviewed[label] + accuracy.MORE, events[label]) / reviewed[label]
                for rate in self.reviewed_rates
                if rate.recorded == label
                for name in rate.priors
            }
            for label, cause in enumerate(cohort.states.causes)
            if reviewed[label]
        }

    def check(self, cohort: Cohort) -> None:
        self._check_terms(cohort)
        self._check_fixed_rates(cohort)
        checks.check_unknown_causes(self.review, cohort)
        for rate in self.reviewed_rates:
            prior, alone = rate.priors.get(rate.name), self.findings(cohort).alone.get(rate.name)
            if rate.stated is not None and isinstance(prior, Beta) and alone is not None:
                levels = (np.arange(2000) + 0.5) / 2000
                quantiles = scipy.special.betaincinv(prior.a, prior.b, levels)
                above = scipy.special.betainc(alone.a, alone.b, quantiles).mean()
                if min(above, 1 - above) < LEVEL / 2:
                    warn(
                        PriorWarning,
                        "review_against_prior",
                        f"The review contradicts the prior of {named(rate.name)}: it finds "
                        f"{alone.a / (alone.a + alone.b):.3g}, where the prior has "
                        f"{prior.a / (prior.a + prior.b):.3g}. The result lies between them. "
                        "Leave out that Misattribution, or widen its prior.",
                        name=rate.name,
                    )

    def _check_fixed_rates(self, cohort: Cohort) -> None:
        tables = self.resampled(cohort).tables()[1:]
        reviewed = accuracy.sizes(self.review, cohort)[1]
        for each in self.reviewed_rates:
            fixed = each.priors.get(each.name)
            is_plain = each.where.all() and each.design.shape[1] == 1 and reviewed[each.recorded]
            if isinstance(fixed, float) and is_plain and not each.never:
                rates = tables[:, each.recorded, each.true] / tables[:, :, each.true].sum(axis=1)
                low, high = np.quantile(rates, [LEVEL / 2, 1 - LEVEL / 2])
                if not low <= (stated := scipy.special.expit(fixed)) <= high:
                    warn(
                        PriorWarning,
                        "review_against_rate",
                        f"The review contradicts the rate {named(each.name)}: it finds "
                        f"{rates.mean():.3g}, but the results hold it at {stated:.3g}. Leave out "
                        "that Misattribution, or give it a prior.",
                        name=each.name,
                    )

    def _check_terms(self, cohort: Cohort) -> None:
        tests = accuracy.dependence(self.review, self.resampled(cohort), cohort)
        tests = tests[~tests["in_formula"]].dropna(subset="p")
        if (p := bonferroni(tests["p"].tolist())) < LEVEL:
            worst = tests.loc[tests["p"].idxmin()]
            warn(
                AssumptionWarning,
                "differential_misattribution",
                f"In the review, the errors of {worst['true']!r} go with {worst['term']!r} (p = "
                f"{p:.1g}), but the model takes them not to. That biases the hazard ratios and "
                f"the curves. Add it to {advice.REVIEW_FORMULA}, or use 'aipw'.",
                p=p,
                cause=worst["true"],
                term=worst["term"],
            )

    def data_tables(self, cohort: Cohort) -> dict[str, DataTable]:
        def made(title: str, table: Any) -> DataTable:
            return DataTable(title, lambda: table(self.review, self.resampled(cohort), cohort))

        return {
            "review_counts": made("Recorded against reviewed", accuracy.counts),
            "review_accuracy": made("The record's accuracy", accuracy.accuracy),
            "differential_error": made("What the errors go with", accuracy.dependence),
        }


def _as_evidence(prior: float | Normal | Beta) -> fq.Evidence | None:
    if isinstance(prior, Beta):
        return fq.Evidence(successes=prior.a, failures=prior.b)
    return fq.Evidence(prior.mean, prior.sd**-2) if isinstance(prior, Normal) else None


def _centre(prior: float | Normal | Beta) -> float:
    if isinstance(prior, Beta):
        return float(np.log(prior.a / prior.b))
    return prior.mean if isinstance(prior, Normal) else prior

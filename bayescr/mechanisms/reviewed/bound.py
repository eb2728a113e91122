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
from bayescr.cohort.protocol.factors import Factors, LikelihoodFactor
from bayescr.cohort.protocol.hooks import DataTable, Description
from bayescr.cohort.screening.assumptions import LEVEL, bonferroni
from bayescr.errors import AssumptionWarning, DataError, PriorWarning, SpecError, listing, warn
from bayescr.mechanisms.misattribution import factor as stated_errors
from bayescr.mechanisms.misattribution.bound import stated_rates_of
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

_ASSUMPTION = (
    "The reviewed causes are true, and the events were chosen for review at random, given their "
    "recorded cause, time and covariates."
)


@dataclass(frozen=True)
class BoundReview(BoundMechanism):
    review: Review
    directions: list[ReviewedRate]
    cache: Cache = field(default_factory=Cache)

    measures_errors = True

    declaration = Reviewed

    @classmethod
    def bind(cls, declared: Sequence[Reviewed], cohort: Cohort) -> Cohort:
        (stated,) = declared
        bound = cls.of(read_review(stated.column, stated.formula, cohort), cohort)
        return replace(cohort.with_mechanism(bound), axes=bound.axes(cohort))

    @classmethod
    def of(cls, review: Review, cohort: Cohort) -> BoundReview:
        reading, causes = cls(review, reviewed_rates_of(review, cohort)), cohort.states.causes
        reviewed = accuracy.sizes(review, cohort)[1]
        for direction in reading.directions:
            if direction.stated is None and not reviewed[direction.recorded]:
                true, recorded = causes[direction.true], causes[direction.recorded]
                example = f"Misattribution({true!r}, {recorded!r}, 0)"
                raise SpecError(
                    f"No event recorded as {recorded!r} was reviewed, so nothing tells how many "
                    f"of them are truly {true!r}. State that rate too, as in "
                    f"{advice.in_spec(example)}, or with a prior."
                )
        if np.any(ruled_out := ~reading.record_weights(cohort, cohort.compatible).any(axis=1)):
            where = columns.rows(cohort.row_labels(cohort.follow_up.cases), ruled_out)
            raise DataError(
                f"The review in {review.column!r} finds an error in {where} that a stated "
                "Misattribution rules out, by a rate of 0 or by its `where`. Give that rate a "
                "prior, or leave it out."
            )
        doubted = ~reading.certain_labels(len(causes))
        checks.check_reach(review, doubted, cohort)
        checks.check_size(review, doubted, cohort)
        return reading

    def resampled(self, cohort: Cohort) -> Resampled:
        return self.cache.once("draws", lambda: resample(self.review, self.directions, cohort))

    def findings(self, cohort: Cohort) -> ReviewEvidence:
        reviewed = accuracy.sizes(self.review, cohort)[1] > 0
        return self.cache.once(
            "beliefs",
            lambda: evidence_of(self.directions, self.resampled(cohort), reviewed, cohort),
        )

    def axes(self, cohort: Cohort) -> list[RecordedAxis]:
        """The traits of an event count once the review finds that it has the divided cause."""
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
        """(causes,): the recorded ones that no error leads to."""
        return ~np.isin(
            np.arange(causes), [each.recorded for each in self.directions if not each.never]
        )

    def factors(self, cohort: Cohort, parameters: Parameters) -> Factors[LikelihoodFactor]:
        positions: list[Array] = []
        for direction in self.directions:
            own = {
                name: parameters.add_bias(name, prior) for name, prior in direction.priors.items()
            }
            earlier = [
                int(first[0])
                for first, step in zip(positions, self.directions, strict=False)
                if step.true == direction.true and not step.is_logit and step.where.all()
            ]
            for name, position in own.items():
                is_rate = name == direction.name
                parameters.quantities.append(
                    ReportedParameter(name, (position,), tuple(earlier * is_rate), is_rate)
                )
            positions.append(np.array(list(own.values())))
        parameters.believe(self.findings(cohort).beliefs)
        return Factors([ContinuationRatioFactor(self.directions, positions, self.review, cohort)])

    def frequentist_factors(self, cohort: Cohort, sets: fq.RiskSets) -> Factors[fq.Factor]:
        believed, steps = self.findings(cohort).beliefs.by_name, []
        for direction in self.directions:
            start = np.array(
                [_centre(believed.get(name, prior)) for name, prior in direction.priors.items()]
            )
            where = direction.where[cohort.follow_up.cases]
            steps.append(
                fq.Step(direction.true, direction.recorded, direction.design, where, start)
            )
        frequentist_factor = fq.stepwise_misreading(
            cohort.axes[0].level, cohort.axes[0].allowed, steps
        )
        priors = [prior for direction in self.directions for prior in direction.priors.values()]
        return Factors([frequentist_factor.estimated(list(map(_as_evidence, priors)))])

    def record_weights(self, cohort: Cohort, so_far: Array) -> Array:
        routes: list[Any] = [error for error in stated_rates_of(cohort) if error.axis]
        routes += [direction for direction in self.directions if not direction.never]
        return (
            stated_errors.record_weights(routes, cohort)
            * self.review.allowed[:, cohort.states.cause]
        )

    def misattribution_rates(self, cohort: Cohort) -> list[AverageRate]:
        """The one that inflates its recorded cause most comes first."""

        def ordered() -> list[AverageRate]:
            drawn = self.resampled(cohort)
            table = drawn.tables(np.ones(drawn.case.size))[0]
            rates = [
                AverageRate(self.directions, position, cohort)
                for position, each in enumerate(self.directions)
                if not each.never
            ]
            return sorted(
                rates,
                key=lambda rate: -table[rate.recorded, rate.true] / table[rate.recorded].sum(),
            )

        return self.cache.once("mixups", ordered)

    def words(self, cohort: Cohort) -> Description:
        review, events = self.review, cohort.structure.facts["events"]
        lines = [
            f"the true cause of {cohort.count_cases(review.true >= 0):,} of {events:,} events is "
            f"in {review.column!r}, and they are weighted by "
            f"{accuracy.sampled_by(self.resampled(cohort))}"
        ]
        if unstated := [
            direction.name for direction in self.directions if direction.stated is None
        ]:
            lines.append(
                f"{listing(unstated, 20)}: estimated from the review, with Jeffreys' prior"
            )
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
        if any(direction.stated is None for direction in self.directions):
            sentences.append("A rate with no stated prior had Jeffreys' prior before the review.")
        if on := [names.column(name) for name in review.encoder.variables]:
            sentences.append(f"The log odds of an error could depend on {joined(on)}.")
        return sentences

    def in_brief(self, cohort: Cohort, names: Names) -> list[str]:
        drawn, causes = self.resampled(cohort), cohort.states.causes
        table = drawn.tables(np.ones(drawn.case.size))[0]
        found = []
        reviewed = accuracy.sizes(self.review, cohort)[1]
        for misattribution_rate in [
            each for each in self.misattribution_rates(cohort) if reviewed[each.recorded]
        ][:2]:
            rate = table[misattribution_rate.recorded, misattribution_rate.true] / max(
                table[:, misattribution_rate.true].sum(), 1e-300
            )
            true, recorded = (
                names.event(causes[cause])
                for cause in (misattribution_rate.true, misattribution_rate.recorded)
            )
            found.append(
                f"{percent(rate)} of those that are truly {true} are recorded as {recorded}"
            )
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
                for direction in self.directions
                if direction.recorded == label
                for name in direction.priors
            }
            for label, cause in enumerate(cohort.states.causes)
            if reviewed[label]
        }

    def check(self, cohort: Cohort) -> None:
        self._check_terms(cohort)
        self._check_fixed_rates(cohort)
        checks.check_unknown_causes(self.review, cohort)
        for direction in self.directions:
            prior, alone = (
                direction.priors.get(direction.name),
                self.findings(cohort).alone.get(direction.name),
            )
            if direction.stated is not None and isinstance(prior, Beta) and alone is not None:
                levels = (np.arange(2000) + 0.5) / 2000
                above = scipy.special.betainc(
                    alone.a, alone.b, scipy.special.betaincinv(prior.a, prior.b, levels)
                ).mean()
                if min(above, 1 - above) < LEVEL / 2:
                    warn(
                        PriorWarning,
                        "review_against_prior",
                        f"The review contradicts the prior of {named(direction.name)}: it finds "
                        f"{alone.a / (alone.a + alone.b):.3g}, where the prior has "
                        f"{prior.a / (prior.a + prior.b):.3g}. The result lies between them. "
                        "Leave out that Misattribution, or widen its prior.",
                        name=direction.name,
                    )

    def _check_fixed_rates(self, cohort: Cohort) -> None:
        drawn = self.resampled(cohort)
        tables = drawn.tables(np.ones(drawn.case.size))[1:]
        reviewed = accuracy.sizes(self.review, cohort)[1]
        for each in self.directions:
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
            )

    def data_tables(self, cohort: Cohort) -> dict[str, DataTable]:
        def made(table: Any) -> Any:
            return table(self.review, self.resampled(cohort), cohort)

        return {
            "review_counts": DataTable("Recorded against reviewed", partial(made, accuracy.counts)),
            "review_accuracy": DataTable("The record's accuracy", partial(made, accuracy.accuracy)),
            "differential_error": DataTable(
                "What the errors go with", partial(made, accuracy.dependence)
            ),
        }


def _as_evidence(prior: float | Normal | Beta) -> fq.Evidence | None:
    if isinstance(prior, Beta):
        return fq.Evidence(successes=prior.a, failures=prior.b)
    return fq.Evidence(prior.mean, prior.sd**-2) if isinstance(prior, Normal) else None


def _centre(prior: float | Normal | Beta) -> float:
    if isinstance(prior, Beta):
        return float(np.log(prior.a / prior.b))
    return prior.mean if isinstance(prior, Normal) else prior

"""`Missingness`: whether a cause is observed depends on the cause itself (Nevo et al.).

    logit pi_ik = z_i'gamma + shift_k

Its factor of w_ik is pi_ik if the cause was fully observed, and 1 - pi_ik if not.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import frequentist as fq
from bayescr import advice
from bayescr.cohort.cohort import BoundMechanism, Cohort
from bayescr.cohort.labels.names import Names
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter, with_field
from bayescr.cohort.mechanism_protocol.factors import Factors, LikelihoodFactor
from bayescr.cohort.mechanism_protocol.hooks import Description
from bayescr.cohort.screening.assumptions import LEVEL, association
from bayescr.errors import AssumptionWarning, SpecError, listing
from bayescr.formula.standard import standard_design
from bayescr.mechanisms import citations
from bayescr.mechanisms.multinomial import Multinomial, cause_loadings, prior_words, trait_loadings
from bayescr.messages import named
from bayescr.parameters.vector import NUISANCE, Parameters
from bayescr.spec import fields, priors
from bayescr.spec.priors import Normal, coefficient_in_prose, in_words, plug_in
from bayescr.spec.specification import Mechanism, Needs, Specification
from bayescr.support.arrays import Array
from bayescr.values import columns
from bayescr.warning import warn

SHIFT = Normal(0.0, 1.5)  # of a shift that is left to be estimated
_TRIALS = (-2.0, -1.0, -0.5, 0.5, 1.0, 2.0)  # shifts that a report tries
Shift = float | Normal | None


@dataclass(frozen=True)
class Missingness(Mechanism):
    """Whether a cause is observed depends on the cause itself: not missing at random (Nevo et al.).

    Attributes:
        formula: Terms of the logit of Pr(cause fully observed).
        cause_effect: The shift in that logit for the second cause against the first: a number, a
            `Normal`, or None to estimate it. A dict gives one for each named cause (with traits,
            each `"trait=level"`), and leaves the others at 0.
    """

    formula: str = "1"
    cause_effect: float | Normal | Mapping[str, float | Normal | None] | None = None

    rank = 3
    prior_fields = ("cause_effect",)

    def __post_init__(self) -> None:
        def shift(value: Any) -> float | Normal | None:
            return None if value is None else priors.coefficient("Missingness' cause_effect", value)

        fields.text("Missingness' formula", self.formula)
        if isinstance(self.cause_effect, Mapping):
            stated = fields.mapping("cause_effect", self.cause_effect)
            fields.settle(self, cause_effect={name: shift(value) for name, value in stated.items()})
        else:
            fields.settle(self, cause_effect=shift(self.cause_effect))

    def needs(self, spec: Specification) -> Needs:
        if len(spec.of_kind(Missingness)) > 1:
            raise SpecError("A model takes one Missingness. Put all its terms in one formula.")
        return Needs(case_formulas=[self.formula])


@dataclass(frozen=True)
class BoundMissingness(BoundMechanism):
    """A cohort's selection model for unknown causes (docs/methods.md, "Unknown causes")."""

    declared: Missingness
    observed: Array  # (cases,) 1 or 0, and -1 for events that can never be incomplete
    design: Array  # (cases, m) z
    terms: list[str]
    by_state: Array  # (K, shifts) the states that each shift applies to
    shifts: dict[str, Shift]  # by cause or trait level; None is estimated

    declaration = Missingness

    @classmethod
    def bind(cls, declared: Sequence[Missingness], cohort: Cohort) -> Cohort:
        (mechanism,) = declared
        states, causes = cohort.states, cohort.axes[0]
        observed = cohort.complete.astype(np.int64)
        if observed.all():
            raise SpecError(
                "Missingness is declared, but every case's cause is fully known. List the labels "
                f"of unknown causes {advice.argument('unknown', 'under')}, or leave Missingness "
                "out."
            )
        loadings = trait_loadings(states)
        if causes.known.all():  # only traits are ever missing
            observed[~causes.allowed[:, states.divided]] = -1
            shifted = list(loadings)
        else:
            loadings = cause_loadings(states) | loadings
            shifted = list(loadings)[1:]
        shifts = _read_shifts(mechanism, list(loadings), shifted, states.causes)
        repeats = cohort.follow_up.repeats[cohort.follow_up.cases]
        design = standard_design(mechanism.formula, cohort.case_table, repeats)
        by_state = np.reshape([loadings[name] for name in shifts], (len(shifts), states.size)).T
        return cohort.with_mechanism(
            cls(mechanism, observed, design.matrix, design.terms, by_state, shifts)
        )

    def factors(self, cohort: Cohort, parameters: Parameters) -> Factors[LikelihoodFactor]:
        names = [f"missingness: {term}" for term in self.terms]
        positions = list(parameters.add("missingness", names, NUISANCE))
        for key, shift in self.shifts.items():
            prior = SHIFT if shift is None else shift
            positions.append(parameters.add_coefficient(_name(key), prior, learnt=shift is None))
        gamma = np.column_stack([np.zeros(len(positions), dtype=np.int64), positions])
        return Factors([Multinomial([self.observed, self.design], gamma, self._rows, self._level)])

    def frequentist_factors(self, cohort: Cohort, sets: fq.RiskSets) -> Factors[fq.Factor]:
        shifts = enumerate(self.shifts.values(), start=len(self.terms))
        held = {position: plug_in(shift) for position, shift in shifts if shift is not None}
        width = len(self.terms) + len(self.shifts)
        return Factors([fq.categorical(self._rows, self._level, 2, width, held)])

    def words(self, cohort: Cohort) -> Description:
        lines = [f"Missingness: the logit of Pr(observed) is {prior_words(self.terms)}"]
        for key, shift in self.shifts.items():
            prior = f"estimated, {SHIFT}" if shift is None else in_words(shift)
            lines.append(f"{_name(key)}: {prior}")
        method = "Whether a cause was observed could depend on the cause itself (Nevo et al.)."
        return Description(lines, method, citations.NEVO, at_random=False)

    def for_methods(self, cohort: Cohort, names: Names) -> list[str]:
        estimated = f"was estimated, from a normal prior with mean 0 and s.d. {SHIFT.sd:g}"
        return [
            f"For {names.outcome(key)}, the shift in the log odds of being known "
            f"{estimated if shift is None else coefficient_in_prose(shift)}."
            for key, shift in self.shifts.items()
        ]

    def in_brief(self, cohort: Cohort, names: Names) -> list[str]:
        opening = "Whether a cause or trait is known may depend on its true value."
        return [opening, *self.for_methods(cohort, names)]

    def bias_parameters(self, cohort: Cohort) -> list[BiasParameter]:
        with_shift = partial(_with_shift, cohort.spec.mechanisms.index(self.declared), self.shifts)
        return [
            BiasParameter(_name(key), partial(with_shift, key), shift, trials=_TRIALS)
            for key, shift in self.shifts.items()
        ]

    def check(self, cohort: Cohort) -> None:
        if unidentified := self.unidentified(cohort):
            warn(
                AssumptionWarning,
                "shift_unidentified",
                f"{listing(unidentified, quote=named)} is not identified: among the cases of "
                "known cause, nothing (covariates, time or auxiliary variables) tells the causes "
                "apart. The split of incidence between them then rests on the prior or on noise. "
                f"Fix cause_effect or give it a prior, and vary it with {advice.SENSITIVITY}.",
                names=list(unidentified),
            )

    def unidentified(self, cohort: Cohort) -> list[str]:
        """Name the estimated shifts whose causes nothing known of all cases tells apart."""
        if None not in self.shifts.values():
            return []
        known = cohort.complete & (self.observed == 1)
        rows = cohort.follow_up.cases[known]
        cases = cohort.follow_up.take(rows)
        auxiliary = [values[known] for values in cohort.supplied.auxiliary_covariates]
        predictors = np.column_stack([cohort.x[rows], np.log(cases.time), *auxiliary])
        state = cohort.compatible[known].argmax(axis=1)
        return [
            _name(key)
            for (key, shift), loading in zip(self.shifts.items(), self.by_state.T, strict=True)
            if shift is None and association(cases, loading[state], predictors) > LEVEL
        ]

    def _rows(self, case: Array, state: Array) -> Array:
        return np.hstack([self.design[case], self.by_state[state]])

    def _level(self, case: Array, state: Array) -> Array:
        return self.observed[case]


def _name(key: str) -> str:
    return f"missingness shift: {key}"


def _read_shifts(
    mechanism: Missingness, valid: list[str], by_default: list[str], causes: list[str]
) -> dict[str, Shift]:
    effect = mechanism.cause_effect
    if not isinstance(effect, Mapping):
        if effect is not None and effect != 0 and len(by_default) != 1:
            raise SpecError(
                "There are several missingness shifts. Give cause_effect as a dict, with keys "
                f"among {listing(valid)}."
            )
        return dict.fromkeys(by_default, effect)
    shifts = {
        valid[columns.position("cause or trait level", key, valid)]: shift
        for key, shift in effect.items()
    }
    if all(cause in shifts and shifts[cause] is None for cause in causes):
        raise SpecError(
            "One cause must be the reference of Missingness. Leave it out of cause_effect, or fix "
            "it at 0."
        )
    return shifts


def _with_shift(
    position: int, stated: Mapping[str, Shift], key: str, mechanisms: Sequence[Any], value: Shift
) -> list[Mechanism]:
    """Return the mechanisms with one shift set. The others stay as stated, or as last set."""
    current = mechanisms[position].cause_effect
    already_set = isinstance(current, Mapping) and set(current) == set(stated)
    shifts = {**(current if already_set else stated), key: value}
    return with_field(position, "cause_effect", mechanisms, shifts)

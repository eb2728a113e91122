"""Each mechanism as a factor of the one likelihood: the probability of what was recorded, given the
truth.

A factor is a function of a *unit* and a *state*: a case and its true cause, or a subject and its
true class. To add a mechanism, write one such class and list it in `event_factors` or
`class_factors`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pytensor.tensor as pt
import scipy
from pytensor.gradient import disconnected_grad

from bayescr.arrays import Array
from bayescr.cohort.case_models import AuxiliaryData, MissingnessData
from bayescr.cohort.classes import Exposure
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.recording import Axis
from bayescr.posterior.parameters import NUISANCE, SHIFT, Parameters, Prior, Quantity, logit
from bayescr.spec.priors import Beta, Between, Normal, Validation, as_beta


class Factor(Protocol):
    keys: list[Array]  # by unit; units that agree in all of them have the same factor

    def arrays(self, unit: Array, state: Array) -> dict[str, Array]:
        """The data of the given pairs."""

    @staticmethod
    def log(theta: Any, arrays: dict[str, Any]) -> Any:
        """The log factor of each pair, as a graph."""


def log_sum_exp(values: Any, axis: int) -> Any:
    peak = disconnected_grad(values.max(axis=axis, keepdims=True))
    return peak + pt.log(pt.exp(values - peak).sum(axis=axis, keepdims=True))


class Misreading:
    """Misattribution of the cause, or of one trait. The factor is linear in the rates."""

    def __init__(self, axis: Axis, cohort: Cohort, parameters: Parameters) -> None:
        self.axis = axis
        self.designs = [error.design(cohort.follow_up) for error in axis.errors]
        self.where = [error.where[cohort.follow_up.cases] for error in axis.errors]
        self.keys = [axis.allowed, *self.designs, *self.where]
        places = []
        for error in axis.errors:
            places.append(
                [
                    parameters.add_bias(name, _unconstrained(p, error.logit))
                    for name, p in error.priors.items()
                ]
            )
            parameters.quantities += [
                Quantity(n, (at,), (), not error.logit)
                for n, at in zip(error.priors, places[-1], strict=True)
            ]
        self.index = scipy.linalg.block_diag(*(np.array(own)[:, None] for own in places))

    def arrays(self, unit: Array, state: Array) -> dict[str, Array]:
        level = self.axis.level[state]
        allowed = 1.0 * self.axis.allowed
        gains = [
            (level == error.true)
            * where[unit]
            * (allowed[unit, error.recorded] - allowed[unit, error.true])
            for error, where in zip(self.axis.errors, self.where, strict=True)
        ]
        return {
            "face_value": np.where(level < 0, 1.0, allowed[unit, level]),
            "gain": np.column_stack(gains),
            "design": np.hstack([design[unit] for design in self.designs]),
            "index": self.index,
        }

    @staticmethod
    def log(theta: Any, arrays: dict[str, Any]) -> Any:
        rates = pt.sigmoid(arrays["design"] @ theta[arrays["index"]])
        return pt.log(arrays["face_value"] + (arrays["gain"] * rates).sum(axis=1))


@dataclass
class Multinomial:
    """A multinomial logit: of a categorical auxiliary variable, of missingness, or of a true
    exposure.
    """

    keys: list[Array]
    index: Array  # (columns, levels)
    design: Callable[[Array, Array], Array]
    value: Callable[[Array, Array], Array]  # a pair with the value -1 has the factor 1

    def arrays(self, unit: Array, state: Array) -> dict[str, Array]:
        chosen = self.value(unit, state)[:, None] == np.arange(self.index.shape[1])
        return {"design": self.design(unit, state), "chosen": 1.0 * chosen, "index": self.index}

    @staticmethod
    def log(theta: Any, arrays: dict[str, Any]) -> Any:
        logits = arrays["design"] @ theta[arrays["index"]]
        return (arrays["chosen"] * (logits - log_sum_exp(logits, 1))).sum(axis=1)


def _against_first(
    parameters: Parameters, block: str, levels: list[str], terms: list[str]
) -> Array:
    places = [
        parameters.add(block, [f"{block}={level}: {term}" for term in terms], NUISANCE)
        for level in levels[1:]
    ]
    return np.column_stack([np.zeros(len(terms), dtype=np.int64), *places])


def categorical_auxiliary(
    data: AuxiliaryData, levels: list[str], parameters: Parameters
) -> Multinomial:
    index = _against_first(parameters, f"auxiliary {data.column}", levels, data.names)
    return Multinomial(
        [data.values, data.design], index, data.rows, lambda case, _: data.values[case]
    )


def missingness(data: MissingnessData, parameters: Parameters) -> Multinomial:
    places = list(
        parameters.add("missingness", [f"missingness: {term}" for term in data.terms], NUISANCE)
    )
    for name, shift in data.shifts.items():
        places.append(
            parameters.add(name, [name], SHIFT)[0]
            if shift is None
            else parameters.add_bias(name, shift)
        )
        parameters.quantities.append(Quantity(name, (places[-1],), probability=False))
    index = np.column_stack([np.zeros(len(places), dtype=np.int64), places])
    return Multinomial(
        [data.observed, data.design], index, data.rows, lambda case, _: data.observed[case]
    )


def prevalence(data: Exposure, design: Array, parameters: Parameters) -> Multinomial:
    index = _against_first(parameters, f"prevalence {data.column}", data.levels, data.terms)
    return Multinomial(
        [design],
        index,
        lambda subject, state: design[subject, state],
        lambda _, state: data.of_class[state],
    )


class NormalAuxiliary:
    def __init__(self, data: AuxiliaryData, parameters: Parameters) -> None:
        block = f"auxiliary {data.column}"
        self.data, self.keys = data, [data.values, data.design]
        self.mean = parameters.add(block, [f"{block}: {name}" for name in data.names], NUISANCE)
        self.log_sd = parameters.add(
            block, [f"{block} log sd: {name}" for name in data.state_terms], Normal(0.0, 1.0)
        )

    def arrays(self, unit: Array, state: Array) -> dict[str, Array]:
        values = self.data.values[unit]
        pairs = {
            "value": np.nan_to_num(values),
            "seen": 1.0 * np.isfinite(values),
            "spread": self.data.by_state[state],
        }
        return pairs | {
            "design": self.data.rows(unit, state),
            "mean": self.mean,
            "log_sd": self.log_sd,
        }

    @staticmethod
    def log(theta: Any, arrays: dict[str, Any]) -> Any:
        log_sd = arrays["spread"] @ theta[arrays["log_sd"]]
        z = (arrays["value"] - arrays["design"] @ theta[arrays["mean"]]) * pt.exp(-log_sd)
        return -arrays["seen"] * (z**2 / 2 + log_sd + np.log(2 * np.pi) / 2)


class ErrorTable:
    """The misclassification of one covariate.

    Each stated distribution (a row of predictive values, or a column of Pr(recorded | true)) is
    broken off a stick, the correct level first. A Dirichlet prior then makes the pieces independent
    beta variables.
    """

    def __init__(self, data: Exposure, parameters: Parameters) -> None:
        size = len(data.levels)
        self.data, self.keys = data, [data.recorded]
        self.taken, self.left = np.zeros((2, size, size, size * (size - 1)))
        given, other = ("recorded", "true") if data.by_recorded else ("true", "recorded")
        places: list[int] = []
        for level, stated in enumerate(data.table if data.by_recorded else data.table.T):
            order = [level, *(at for at in range(size) if at != level)]
            first = len(places)
            for step, outcome in enumerate(order):
                name = (
                    f"{data.column}: Pr({other}={data.levels[outcome]} | "
                    f"{given}={data.levels[level]})"
                )
                name = data.accuracy[level][0] if data.accuracy and step == 0 else name
                cell = (level, outcome) if data.by_recorded else (outcome, level)
                self.left[cell][first : first + step] = 1
                if step < size - 1:
                    self.taken[cell][len(places)] = 1
                    places.append(
                        parameters.add_bias(name, *self._piece(level, stated[order[step:]]))
                    )
                if step == 0 or size > 2:
                    taken, left = (
                        tuple(np.array(places)[mask[cell][: len(places)] > 0])
                        for mask in (self.taken, self.left)
                    )
                    parameters.quantities.append(Quantity(name, taken, left))
        self.index = np.array(places)

    def _piece(self, level: int, remaining: Array) -> tuple[Prior, Beta | None]:
        """The prior of the share that the first of the `remaining` levels takes, and the belief for
        a cut.
        """
        if self.data.accuracy:
            return _unconstrained(self.data.accuracy[level][1], False), None
        if self.data.way == "predictive":
            return logit(remaining[0] / remaining.sum() if remaining.any() else 0.5), None
        jeffreys = Beta(0.5, 0.5 * (remaining.size - 1))
        updated = Beta(jeffreys.a + remaining[0], jeffreys.b + remaining[1:].sum())
        return (
            jeffreys if self.data.way == "truth" else updated,
            updated,
        )  # the validated subjects are in the likelihood

    def arrays(self, unit: Array, state: Array) -> dict[str, Array]:
        size = len(self.data.levels)
        arrays = {
            "taken": self.taken.reshape(size**2, -1),
            "left": self.left.reshape(size**2, -1),
            "index": self.index,
            "cell": self.data.recorded[unit] * size + self.data.of_class[state],
        }
        inverted = self.data.by_recorded and self.data.prevalence is not None
        return arrays | ({"log_share": np.log(self.data.shares)} if inverted else {})

    @staticmethod
    def log(theta: Any, arrays: dict[str, Any]) -> Any:
        pieces = theta[arrays["index"]]
        table = -(arrays["taken"] @ pt.softplus(-pieces)) - arrays["left"] @ pt.softplus(pieces)
        if "log_share" in arrays:  # Bayes' rule, from Pr(true | recorded) to Pr(recorded | true)
            joint = table.reshape((arrays["log_share"].shape[0], -1)) + arrays["log_share"][:, None]
            table = (joint - log_sum_exp(joint, 0)).ravel()
        return table[arrays["cell"]]


def event_factors(cohort: Cohort, parameters: Parameters) -> list[Factor]:
    factors: list[Factor] = [
        Misreading(axis, cohort, parameters) for axis in cohort.axes if axis.errors
    ]
    for data in cohort.auxiliaries:
        factors.append(
            categorical_auxiliary(data, data.levels, parameters)
            if data.levels
            else NormalAuxiliary(data, parameters)
        )
    return factors + ([missingness(cohort.missingness, parameters)] if cohort.missingness else [])


def class_factors(cohort: Cohort, parameters: Parameters) -> list[Factor]:
    factors: list[Factor] = []
    for data in cohort.classes.exposures if cohort.classes else []:
        factors.append(ErrorTable(data, parameters))
        if data.prevalence is not None:
            factors.append(prevalence(data, data.prevalence, parameters))
    return factors


def _unconstrained(
    prior: float | Normal | Beta | Between | Validation, on_logit_scale: bool
) -> Prior:
    if isinstance(prior, float):
        return prior if on_logit_scale else logit(prior)
    return prior if isinstance(prior, Normal) else as_beta(prior)

"""The log density as PyTensor's graph, for PyMC and for NUTS."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayescr.cohort.protocol.factors import Maths
from bayescr.parameters.vector import PriorTable
from bayescr.posterior.likelihood import log_likelihood as likelihood
from bayescr.posterior.likelihood.array_backend import ArrayBackend
from bayescr.posterior.likelihood.log_likelihood import SharedTerms
from bayescr.posterior.likelihood.tables import Part, PersonTime, Tables, UnitTables, parts_of
from bayescr.posterior.priors.hazard_map import HazardMap
from bayescr.posterior.pymc.expected_events_op import ExpectedEvents
from bayescr.support.arrays import Array, map_arrays


class Inputs(NamedTuple):
    """Every array that the log density reads."""

    prior: PriorTable
    hazards: HazardMap
    tables: Tables


def _log_sum_exp(values: Array, axis: int) -> Array:
    peak = disconnected_grad(values.max(axis=axis, keepdims=True))
    return peak + pt.log(pt.exp(values - peak).sum(axis=axis, keepdims=True))


class _Symbolic(ArrayBackend):
    maths = Maths(pt.exp, pt.log, pt.sigmoid, pt.softplus, _log_sum_exp)

    def risks(self, x: Array, beta: Array) -> Array:
        return pt.exp(x @ beta)

    def transposed(self, table: Array) -> Array:
        return table.T

    def side_by_side(self, tables: Sequence[Array]) -> Array:
        return pt.concatenate(tables, axis=1)

    def sum_by(self, group: Array, values: Array, size: int) -> Array:
        return pt.inc_subtensor(pt.zeros(size)[group], values)

    def shift(self, group: Array, values: Array, anchor: Array) -> Array:
        return disconnected_grad(values[anchor])


def parts_at(theta: Array, inputs: Inputs) -> list[tuple[SharedTerms, Part]]:
    point = inputs.hazards.point(theta, pt)
    return [
        (likelihood.shared_at(point, part, _Symbolic()), part) for part in parts_of(inputs.tables)
    ]


def of_covariates(shared: SharedTerms, tables: Part) -> Array | float:
    """The part of `log_likelihood` that is log Pr(the recorded covariates)."""
    if isinstance(tables, UnitTables):
        return likelihood.of_covariates(shared, tables.units)
    return sum(likelihood.of_regression(shared, counted) for counted in tables.regressions)


def log_likelihood(shared: SharedTerms, tables: Part) -> Array:
    """Of all that was recorded, doubted covariates included."""
    if isinstance(tables, UnitTables):
        return likelihood.of_units(shared, tables)
    at_risk = tables.at_risk
    if isinstance(at_risk, PersonTime):
        expected = likelihood.expected_events(shared, at_risk)
    else:
        rows = at_risk.x, at_risk.pattern, at_risk.run, at_risk.whole, at_risk.cell, at_risk.part
        expected = ExpectedEvents()(shared.beta, shared.baseline, *rows)[0]
    return likelihood.of_events(shared, tables.events) - expected + of_covariates(shared, tables)


def log_density(theta: Array, inputs: Inputs) -> Array:
    """Up to a constant."""
    log_prior = inputs.prior.log_density(theta, pt).sum()
    return log_prior + sum(log_likelihood(*part) for part in parts_at(theta, inputs))


def dtype_of(array: Array) -> str:
    return "float64" if array.dtype.kind == "f" else "int64"


def as_constants(inputs: Inputs) -> Inputs:
    numbers = itertools.count()

    def constant(array: Array) -> Any:
        # PyTensor's rewrites of an empty product fail loudly
        if array.size == 0 and array.ndim == 2:
            return pytensor.shared(array, name=f"empty_{next(numbers)}", shape=array.shape)
        return pt.as_tensor(array, dtype=dtype_of(array))

    return map_arrays(constant, inputs)

"""The log density as PyTensor's graph, for PyMC and for NUTS."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayescr.cohort.mechanism_protocol.factors import Maths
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
    """PyTensor, at one symbolic value of the parameters."""

    maths = Maths(pt.exp, pt.log, pt.sigmoid, pt.softplus, _log_sum_exp)

    def risks(self, x: Array, beta: Array) -> Array:
        """Return the relative risks exp(x'beta), (rows, K)."""
        return pt.exp(x @ beta)

    def transposed(self, table: Array) -> Array:
        """Transpose a table, and leave its layout to PyTensor."""
        return table.T

    def side_by_side(self, tables: Sequence[Array]) -> Array:
        """Join tables along their columns."""
        return pt.concatenate(tables, axis=1)

    def sum_by(self, group: Array, values: Array, size: int) -> Array:
        """Sum `values` within each of `size` groups."""
        return pt.inc_subtensor(pt.zeros(size)[group], values)

    def shift(self, group: Array, values: Array, anchor: Array) -> Array:
        """Return the value at each group's `anchor`, as a constant to the gradient."""
        return disconnected_grad(values[anchor])


def parts_at(theta: Array, inputs: Inputs) -> list[tuple[SharedTerms, Part]]:
    """Return each part of the tables, paired with its shared terms at a symbolic `theta`."""
    point, backend = inputs.hazards.point(theta, pt), _Symbolic()
    return [(likelihood.shared_at(point, part, backend), part) for part in parts_of(inputs.tables)]


def of_covariates(shared: SharedTerms, tables: Part) -> Array | float:
    """The part of `log_likelihood` that is log Pr(the recorded covariates)."""
    if isinstance(tables, UnitTables):
        return likelihood.of_covariates(shared, tables.units)
    return sum(likelihood.of_regression(shared, counted) for counted in tables.regressions)


def log_likelihood(shared: SharedTerms, tables: Part) -> Array:
    """Return the log-likelihood of all that was recorded, with any modelled covariates."""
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
    """Return the log posterior density at a symbolic `theta`, up to a constant."""
    log_prior = inputs.prior.log_density(theta, pt).sum()
    return log_prior + sum(log_likelihood(*part) for part in parts_at(theta, inputs))


def dtype_of(array: Array) -> str:
    """Return the type that an array has in a graph: float64 or int64."""
    return "float64" if array.dtype.kind == "f" else "int64"


def as_constants(inputs: Inputs) -> Inputs:
    """Replace every array by a constant of the graph."""
    numbers = itertools.count()

    def constant(array: Array) -> Any:
        # PyTensor's rewrites of an empty product fail loudly
        if array.size == 0 and array.ndim == 2:
            return pytensor.shared(array, name=f"empty_{next(numbers)}", shape=array.shape)
        return pt.as_tensor(array, dtype=dtype_of(array))

    return map_arrays(constant, inputs)

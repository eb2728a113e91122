"""The expected events and their gradient, in one pass over rows that make no small table."""

from __future__ import annotations

from collections.abc import Callable
from hashlib import sha256
from types import CodeType
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayescr.support.arrays import Array


def _sum(
    beta: Array,
    baseline: Array,
    x: Array,
    pattern: Array,
    run: Array,
    whole: Array,
    cell: Array,
    part: Array,
) -> tuple[Array, ...]:
    slopes = np.ascontiguousarray(beta.T)
    total = 0.0
    of_slopes = np.zeros(slopes.shape)
    of_baseline = np.zeros(baseline.shape)
    for span in range(cell.size):
        row, in_run, in_cell = x[pattern[span]], run[span], cell[span]
        for state in range(slopes.shape[0]):
            linear = 0.0
            for column in range(row.size):
                linear += row[column] * slopes[state, column]
            risk = np.exp(linear)
            of_baseline[in_run, state] += risk * whole[span]
            of_baseline[in_cell, state] += risk * part[span]
            of_run = whole[span] * baseline[in_run, state]
            expected = risk * (of_run + part[span] * baseline[in_cell, state])
            total += expected
            for column in range(row.size):
                of_slopes[state, column] += expected * row[column]
    return np.array(total), np.ascontiguousarray(of_slopes.T), of_baseline


_compiled = numba.njit(_sum)


class ExpectedEvents(Op):
    """The sum of `log_likelihood.cumulative_hazards`, and its gradient in beta and baseline."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.dscalar(), pt.dmatrix(), pt.dmatrix()]
        return Apply(self, list(map(pt.as_tensor, inputs)), outputs)

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        """Evaluate the sum and its two gradients, outside a graph that Numba compiles."""
        for output, value in zip(outputs, _compiled(*inputs), strict=True):
            output[0] = value

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        data = [grad_not_implemented(self, *numbered) for numbered in enumerate(inputs[2:], 2)]
        return [cotangents[0] * slope for slope in outputs[1:]] + data

    L_op = pullback  # its name before PyTensor 3


@register_funcify_and_cache_key(ExpectedEvents)
def _for_numba(op: ExpectedEvents, node: Apply, **_: Any) -> tuple[Any, str]:
    return numba_njit(_sum), cache_key(_sum)


def cache_key(function: Callable[..., Any]) -> str:
    """Return a hash of a function's module and code, under which Numba's cache keeps it.

    Loading from the cache imports that module, so a function that has moved needs a new key.
    """
    return sha256((function.__module__ + _described(function.__code__)).encode()).hexdigest()


def _described(code: CodeType) -> str:
    """Describe bytecode with its constants and names, of which it holds only the positions."""
    values = [_described(item) if isinstance(item, CodeType) else item for item in code.co_consts]
    return repr((code.co_code, values, code.co_names, code.co_varnames))

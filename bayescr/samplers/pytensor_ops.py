"""Plainer forms of two of PyTensor's operations, on which Numba would spend half of a compile."""

from __future__ import annotations

from typing import Any

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.basic import Alloc
from pytensor.tensor.math import Dot

from bayescr.posterior.pymc.expected_events_op import cache_key
from bayescr.support.arrays import Array


class _Plain(Op):
    """A plain function in place of a node of a finished graph, so it needs no gradient."""

    __props__ = ("function",)

    def __init__(self, function: Any) -> None:
        self.function = function

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        """Evaluate the function, outside a graph that Numba compiles."""
        outputs[0][0] = self.function(*inputs)


@register_funcify_and_cache_key(_Plain)
def _for_numba(op: _Plain, node: Apply, **_: Any) -> tuple[Any, str]:
    return numba_njit(op.function), cache_key(op.function)


def _product(left: Array, right: Array) -> Array:
    """Multiply matrices. A transposed `left` is used as it lies; `right` may be copied."""
    if left.strides[0] < left.strides[1]:
        return np.dot(np.ascontiguousarray(left.T).T, np.ascontiguousarray(right))
    return np.dot(np.ascontiguousarray(left), np.ascontiguousarray(right))


def _zeros(_: Array, *shape: Array) -> Array:
    return np.zeros(shape[0].item())


def _table_of_zeros(_: Array, *shape: Array) -> Array:
    return np.zeros((shape[0].item(), shape[1].item()))


def make_plain(graph: Any) -> None:
    """Replace products and arrays of zeros, in a `FunctionGraph` that is ready to compile."""
    for node in graph.toposort():
        if function := _plain_form(node):
            (output,) = node.outputs
            plain = Apply(_Plain(function), node.inputs, [output.type()])
            graph.replace(output, plain.outputs[0])


def _plain_form(node: Apply) -> Any:
    if any(output.type.dtype != "float64" for output in node.outputs):
        return None
    if isinstance(node.op, Dot):
        return _product if all(side.type.dtype == "float64" for side in node.inputs) else None
    if isinstance(node.op, Alloc) and not np.any(getattr(node.inputs[0], "data", 1)):
        return {1: _zeros, 2: _table_of_zeros}.get(len(node.inputs) - 1)
    return None

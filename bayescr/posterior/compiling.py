"""Compiling a graph once for each *kind* of model.

All data are inputs, so no size or value is built in.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from threading import RLock
from typing import Any, TypeVar

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode, get_mode
from pytensor.link.numba.linker import NumbaLinker

from bayescr.arrays import Array
from bayescr.posterior import cache

Tree = TypeVar("Tree")

_compiled: dict[Hashable, Callable[..., Any]] = {}
_pytensor = RLock()  # neither its compiler nor its interpreted functions are safe in threads


class _ThreadedLinker(NumbaLinker):
    """Releases Python's global lock, so that chains run side by side."""

    def jit_compile(self, fn_and_cache: tuple[Any, str | None]) -> Any:
        from pytensor.link.numba.dispatch.basic import numba_njit

        function, cache_key = fn_and_cache
        return numba_njit(
            function.py_func, final_function=True, cache=cache_key is not None, nogil=True
        )


def map_arrays(convert: Callable[[Array], Any], tables: Tree) -> Tree:
    """The same nest of named tuples and lists, with `convert` applied to every array."""
    nest: Any = tables
    if isinstance(nest, np.ndarray):
        return convert(nest)
    if isinstance(nest, tuple | list):
        parts = [map_arrays(convert, part) for part in nest]
        nest = parts if isinstance(nest, list) else type(nest)(*parts)
    return nest


def compile_graph(
    graph: Callable[..., list[Array]], ranks: tuple[int, ...], tables: Any, *, fast: bool
) -> Callable[..., Any]:
    """A function of float arrays with the given `ranks`, which evaluates `graph(*arrays, tables)`.

    `fast` compiles with Numba, whose cache on disk serves later runs. Otherwise NumPy evaluates the
    graph, which takes no time to prepare.
    """
    data: list[Array] = []
    map_arrays(lambda array: data.append(np.require(array, dtype_of(array), ["C", "W"])), tables)
    key = (graph, ranks, _kind(tables), fast)
    with _pytensor:
        if key not in _compiled:
            _compiled[key] = _compile(graph, ranks, tables, fast)
    compiled = _compiled[key]

    def interpreted(*arrays: Array) -> Any:
        with _pytensor:
            return compiled(*arrays, *data)

    return (lambda *arrays: compiled(*arrays, *data)) if fast else interpreted


def dtype_of(array: Array) -> str:
    return "float64" if array.dtype.kind == "f" else "int64"


def _kind(tables: Any) -> Hashable:
    """Everything about the tables that shapes a graph."""
    if isinstance(tables, np.ndarray):
        return dtype_of(tables), tables.ndim
    if isinstance(tables, tuple | list):
        return type(tables), *map(_kind, tables)
    return tables


def _compile(
    graph: Callable[..., list[Array]], ranks: tuple[int, ...], tables: Any, fast: bool
) -> Callable[..., Any]:
    arguments = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in ranks]
    data = []

    def symbolic(array: Array) -> Any:
        data.append(pt.tensor(dtype=dtype_of(array), shape=(None,) * array.ndim))
        return data[-1]

    outputs = graph(*arguments, map_arrays(symbolic, tables))
    mode = Mode("py", "fast_compile")
    if fast:
        cache.give_notice()
        mode = Mode(_ThreadedLinker(), get_mode("NUMBA").provided_optimizer)
    function = pytensor.function([*arguments, *data], outputs, mode=mode, on_unused_input="ignore")
    return function.vm.jit_fn if fast else function

"""Compiling a graph once for each *kind* of model.

All data are inputs, so no size or value is built in.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from threading import RLock
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode, get_mode
from pytensor.link.numba.linker import NumbaLinker

from bayescr.arrays import Array
from bayescr.posterior import cache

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


def map_arrays(convert: Callable[[Array], Any], tree: Any) -> Any:
    """Apply `convert` to every array in nested dicts and lists."""
    if isinstance(tree, dict):
        return {key: map_arrays(convert, item) for key, item in tree.items()}
    if isinstance(tree, list):
        return [map_arrays(convert, item) for item in tree]
    return convert(tree) if isinstance(tree, np.ndarray) else tree


def compile_graph(
    graph: Callable[..., list[Any]],
    ranks: tuple[int, ...],
    tree: dict[str, Any],
    *options: str,
    fast: bool,
) -> Callable[..., Any]:
    """A function of float arrays with the given `ranks`, which evaluates
    `graph(*arrays, tree, *options)`.

    `fast` compiles with Numba, whose cache on disk serves later runs. Otherwise NumPy evaluates the
    graph, which takes no time to prepare.
    """
    data: list[Array] = []

    def collect(array: Array) -> tuple[str, int]:
        data.append(
            np.require(array, "float64" if array.dtype.kind == "f" else "int64", ["C", "W"])
        )
        return data[-1].dtype.name, array.ndim

    key = (graph, ranks, repr(map_arrays(collect, tree)), options, fast)
    with _pytensor:
        if key not in _compiled:
            if fast:
                cache.give_notice()
            inputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in ranks]
            inputs += [
                pt.tensor(dtype=array.dtype.name, shape=(None,) * array.ndim) for array in data
            ]
            remaining = iter(inputs[len(ranks) :])
            outputs = graph(
                *inputs[: len(ranks)], map_arrays(lambda _: next(remaining), tree), *options
            )
            mode = (
                Mode(_ThreadedLinker(), get_mode("NUMBA").provided_optimizer)
                if fast
                else Mode("py", "fast_compile")
            )
            function = pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")
            _compiled[key] = function.vm.jit_fn if fast else function
    compiled = _compiled[key]

    def interpreted(*arrays: Array) -> Any:
        with _pytensor:
            return compiled(*arrays, *data)

    return (lambda *arrays: compiled(*arrays, *data)) if fast else interpreted

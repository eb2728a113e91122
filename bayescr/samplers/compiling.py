"""The log density and its gradient as a C function, compiled once for each *kind* of model.

All data are inputs, so no size or value is built in. The function finds them through a table of
addresses, and the sampler calls it with no trip through Python.
"""

from __future__ import annotations

import hashlib
import inspect
import sys
from collections.abc import Callable, Hashable
from functools import cache
from threading import RLock
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba.core import event
from nutpie.compile_pymc import address_as_void_pointer
from pytensor.compile.mode import Mode, get_mode
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.linker import NumbaLinker

from bayescr.posterior.draws.whitening import Whitening
from bayescr.posterior.pymc import graph
from bayescr.posterior.pymc.compile_cache import give_notice
from bayescr.samplers import pytensor_ops
from bayescr.support.arrays import Array, map_arrays
from bayescr.support.progress import say

_NOTICE = "Compiling NUTS for this kind of model. It takes under a minute, and is done only once."
_DOUBLES = numba.types.CPointer(numba.double)
_SIZE, _ADDRESS = numba.uint64, numba.types.voidptr

# nutpie takes a positive result as a divergence, and carries on.
_LOG_DENSITY = """
def entry(size, z, gradient, value, places):
    table = carray(places, ({places},), int64)
    arguments = (carray(z, (int64(size),)),) + {arrays}
    try:
        total, slopes = compiled(*arguments)
    except Exception:
        return 1
    value[0] = check = total[()]
    for axis in range(slopes.size):
        gradient[axis] = slopes[axis]
        check += slopes[axis]
    return 0 if isfinite(check) else 1
"""
_COPY = """
def entry(size, _, z, kept, places):
    for axis in range(size):
        kept[axis] = z[axis]
    return 0
"""

_compiled: dict[Hashable, Any] = {}
_pytensor = RLock()  # its compiler is not safe in threads


class Target(NamedTuple):
    """A compiled log density in whitened coordinates z, with the data that it reads."""

    function: Any  # Numba's `CFunc`
    places: Array  # each array's address and then its shape
    arrays: list[Array]  # kept alive here


class _Linker(NumbaLinker):
    """Hands over the graph's function before anything is compiled."""

    def make_all(self, *arguments: Any, **options: Any) -> Any:
        pytensor_ops.make_plain(self.fgraph)
        return super().make_all(*arguments, **options)

    def jit_compile(self, fn_and_cache: tuple[Any, str | None]) -> Any:
        wrapper, _ = fn_and_cache
        function = wrapper.py_func.__globals__.get("jitable_func", wrapper)  # one layer fewer
        return lambda: function


class _Announcer(event.Listener):
    """Numba starts to compile only if its cache on disk does not hold the function."""

    def __init__(self, show: bool) -> None:
        self.show = show

    def on_start(self, event: Any) -> None:
        say(_NOTICE, self.show)
        self.show = False

    def on_end(self, event: Any) -> None:
        return


def targets(inputs: graph.Inputs, progress: bool) -> Callable[[Whitening], Target]:
    """Compile this kind of model if need be, and return a function from whitening to target."""
    with _pytensor:
        if (kind := _kind(inputs)) not in _compiled:
            announcer = _Announcer(progress or sys.stderr.isatty())
            with event.install_listener("numba:compile", announcer):
                _compiled[kind] = _compile(inputs)
    data = _arrays(inputs)

    def whitened(whitening: Whitening) -> Target:
        arrays = [*_arrays(whitening), *data]
        places = [number for array in arrays for number in (array.ctypes.data, *array.shape)]
        return Target(_compiled[kind], np.array(places, dtype=np.int64), arrays)

    return whitened


@cache
def keep_draw() -> Any:
    """The C function by which nutpie asks what to store of a draw."""
    with _pytensor:
        return _c_function(_COPY, numba.int64(_SIZE, _SIZE, _DOUBLES, _DOUBLES, _ADDRESS), {}, "")


def _arrays(nest: Any) -> list[Array]:
    found: list[Array] = []
    map_arrays(lambda array: found.append(np.require(array, graph.dtype_of(array), "C")), nest)
    return found


def _kind(tables: Any) -> Hashable:
    """Everything about the tables that shapes a graph."""
    if isinstance(tables, np.ndarray):
        return graph.dtype_of(tables), tables.ndim
    if isinstance(tables, tuple | list):
        return type(tables), *map(_kind, tables)
    return tables


def _compile(inputs: graph.Inputs) -> Any:
    z, origin, axes = pt.dvector(), pt.dvector(), pt.dmatrix()
    variables = [origin, axes]

    def symbolic(array: Array) -> Any:
        variables.append(pt.tensor(dtype=graph.dtype_of(array), shape=(None,) * array.ndim))
        return variables[-1]

    total = graph.log_density(origin + axes @ z, map_arrays(symbolic, inputs))
    mode = Mode(_Linker(), get_mode("NUMBA").provided_optimizer)
    mode = mode.including("local_remove_all_assert")  # NumPy has already checked the shapes
    outputs = [total, pytensor.grad(total, z)]
    function = pytensor.function([z, *variables], outputs, mode=mode, on_unused_input="ignore")
    compiled = function.vm.jit_fn()

    arrays, place = [], 0
    for variable in variables:
        shape = "".join(f"table[{place + 1 + axis}], " for axis in range(variable.ndim))
        arrays.append(f"carray(pointer(table[{place}]), ({shape}), {variable.dtype})")
        place += 1 + variable.ndim
    # Numba cannot read a tuple that is written with more than 30 items.
    tuples = [f"({', '.join(arrays[first : first + 20])},)" for first in range(0, len(arrays), 20)]
    source = _LOG_DENSITY.format(places=place, arrays=" + ".join(tuples))
    names = {
        "compiled": compiled,
        "carray": numba.carray,
        "pointer": address_as_void_pointer,
        "isfinite": np.isfinite,
        "int64": np.int64,
        "float64": np.float64,
    }
    signature = numba.int64(_SIZE, _DOUBLES, _DOUBLES, _DOUBLES, _ADDRESS)
    return _c_function(source, signature, names, _key(total, variables))


def _key(total: Any, variables: list[Any]) -> str:
    """Describe a graph as it is built, and the code that compiles it.

    PyTensor's own key is of the rewritten graph, whose order can differ from one run to the next.
    """
    for number, variable in enumerate(variables):
        variable.name = f"input {number}"
    as_built = pytensor.dprint(total, file="str", print_type=True)
    versions = pytensor.__version__, numba.__version__, pytensor.config.numba__fastmath
    return f"{as_built}{versions}{pytensor_ops.__name__}{inspect.getsource(pytensor_ops)}"


def _c_function(source: str, signature: Any, names: dict[str, Any], key: str) -> Any:
    """Compile `source` to a C function, which is cached on disk under `key`.

    `source` is made of this module's templates and of numbers, and holds nothing of the user's.
    """
    give_notice()
    whole_key = hashlib.sha256(f"{key}{source}".encode()).hexdigest()
    names = {"__name__": __name__, **names}
    function = compile_numba_function_src(source, "entry", names, cache_key=whole_key)
    return numba.cfunc(signature, cache=True)(function)

"""Running independent tasks: through joblib, so that `n_jobs` and Dask work, or in threads."""

from __future__ import annotations

import contextvars
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from bayescr import advice
from bayescr.errors import SpecError
from bayescr.support.progress import track

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # of `in_threads`, however many cores there are


def run(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    label: str,
    progress: bool,
) -> Iterator[Result]:
    """Yield `function(*task)` for each task in order, as soon as it is ready.

    `n_jobs=None` follows `joblib.parallel_config`.
    """
    import joblib

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise SpecError(
            f"{advice.argument('n_jobs')} must be a number of workers, or -1 for one on every "
            f"core, not {n_jobs!r}."
        )
    try:
        workers = joblib.Parallel(n_jobs, return_as="generator")
    except ValueError:  # a back end such as "multiprocessing" gives its results only at the end
        workers = joblib.Parallel(n_jobs)
    results = workers(joblib.delayed(function)(*task) for task in tasks)
    return track(results, len(tasks), label, progress)


def in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], worth_it: bool, progress: str = ""
) -> list[Result]:
    """Map a function over items, in threads if that is `worth_it`.

    It suits work that NumPy does outside Python's lock. `progress` labels a bar, if one is wanted.
    """
    threads = min(_cores(), _MOST_THREADS, len(items)) if worth_it else 1
    if threads < 2:
        return list(track(map(function, items), len(items), progress, bool(progress)))
    pool = ThreadPoolExecutor(threads)
    try:
        # The context holds what is done with warnings, ours and NumPy's.
        futures = [pool.submit(contextvars.copy_context().run, function, item) for item in items]
        return [future.result() for future in track(futures, len(items), progress, bool(progress))]
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C does not wait for the rest


@cache
def _cores() -> int:
    """Return the number of cores that this process may use."""
    import joblib

    return int(joblib.cpu_count())

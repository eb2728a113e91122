"""Running independent tasks through joblib, so that `n_jobs` and a Dask cluster both work."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import Any, TypeVar

from bayescr.errors import SpecError
from bayescr.progress import track

Result = TypeVar("Result")


def run(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    label: str,
    progress: bool,
) -> Iterator[Result]:
    """The results in order, each as soon as it is ready.

    `n_jobs=None` follows `joblib.parallel_config`.
    """
    import joblib

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise SpecError(
            f"n_jobs must be a number of workers, or -1 for one on every core, not {n_jobs!r}."
        )
    try:
        workers = joblib.Parallel(n_jobs, return_as="generator")
    except ValueError:  # a back end such as "multiprocessing" gives its results only at the end
        workers = joblib.Parallel(n_jobs)
    results = workers(joblib.delayed(function)(*task) for task in tasks)
    return track(results, len(tasks), label, progress)

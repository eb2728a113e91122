"""Repeating a simulation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr.errors import BayescrError, ConvergenceWarning
from bayescr.spec import fields
from bayescr.support import parallel
from bayescr.warning import recording, warn


def replicate(
    analysis: Callable[[int], pd.DataFrame],
    replicates: int | range,
    *,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run an analysis on many seeds, and stack its tables.

    Args:
        analysis: Takes a seed, simulates a cohort with it, and returns a table.
        replicates: How many, or a range of their numbers. A replicate's seed depends on its number
            and on `seed` alone, so neither the workers nor a restart can change a result.
        seed: Of the whole study.
        n_jobs: joblib's workers.
        progress: Show a progress bar.

    Returns:
        The tables, with the columns `replicate`, `warnings` and `error`. A replicate that fails has
        one row, with its message under `error`.
    """
    if not isinstance(replicates, range):
        replicates = range(fields.count("replicates", replicates, least=1))
    limits.check(len(replicates), limits.REPLICATES, "replicates", "Run a range of them at a time.")
    tasks = [(analysis, fields.count("seed", seed), number) for number in replicates]
    table = pd.concat(parallel.run(_one, tasks, n_jobs, "Replicates", progress), ignore_index=True)
    if len(failures := table["error"][table["error"] != ""]):
        warn(
            ConvergenceWarning,
            "replicates_failed",
            f"{len(failures)} of {len(tasks)} replicates failed. The first: {failures.iloc[0]}",
            count=len(failures),
        )
    return table


def _one(analysis: Callable[[int], pd.DataFrame], seed: int, number: int) -> pd.DataFrame:
    state = np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1, np.uint64)
    with recording(mute=True) as raised:
        try:
            table, error = analysis(int(state[0] >> 1)), ""
        except BayescrError as failure:
            table = pd.DataFrame(index=[0])
            error = str(failure)
    return table.assign(replicate=number, warnings=" ".join(raised), error=error)

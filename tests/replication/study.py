"""What every study shares: replicates kept on disk, so that a run resumes, and tables written as
Markdown.
"""

import argparse
import os
import warnings
import zlib
from pathlib import Path

import pandas as pd

import bayescr as bcr

ROOT = Path(__file__).parents[2]
BATCH = 50


def options(description, replicates, names):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help=f"among {', '.join(names)}; by default all")
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument(
        "--store", type=Path, default=ROOT / ".studies", help="where finished replicates are kept"
    )
    parser.add_argument("--out", type=Path, default=ROOT / "docs" / "validation")
    chosen = parser.parse_args()
    chosen.names = chosen.names or list(names)
    chosen.out.mkdir(parents=True, exist_ok=True)
    return chosen


def collect(name, analysis, replicates, store, jobs=1):
    """The stacked tables of `analysis(seed)`. The seeds follow from `name`, so none was chosen."""
    folder, batches = Path(store) / name, []
    folder.mkdir(parents=True, exist_ok=True)
    for start in range(0, replicates, BATCH):
        numbers = range(start, min(start + BATCH, replicates))
        path = folder / f"{numbers.start}-{numbers.stop}.csv"
        if not path.exists():
            # Counted in the tables.
            with warnings.catch_warnings(action="ignore", category=bcr.ConvergenceWarning):
                batch = bcr.simulate.replicate(
                    analysis, numbers, seed=zlib.crc32(name.encode()), n_jobs=jobs
                )
            draft = path.with_suffix(f".{os.getpid()}")
            batch.to_csv(draft, index=False)
            draft.replace(path)
        batches.append(pd.read_csv(path, dtype={"term": str}))
    return pd.concat(batches, ignore_index=True)


def estimates(truth, **attempts):
    """One table for several estimators, from functions that give their summaries.

    A failure has no numbers.
    """
    rows, wanted = [], truth.to_numpy().tolist()
    for method, attempt in attempts.items():
        try:
            found = {
                (outcome, term): numbers[:4]
                for outcome, term, *numbers in attempt().to_numpy().tolist()
            }
        except bcr.BayescrError:
            found = {}
        for outcome, term, true in wanted:
            rows.append(
                [
                    f"{outcome}: {term}",
                    true,
                    *found.get((outcome, term), [float("nan")] * 4),
                    method,
                ]
            )
    return pd.DataFrame(
        rows, columns=["term", "true", "estimate", "se", "lower", "upper", "method"]
    )


def markdown(table):
    lines = [table.columns, ["---"] * table.shape[1], *table.astype(str).to_numpy()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)

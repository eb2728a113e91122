"""Whether each hazard ratio differs before and after the median event time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescr import advice
from bayescr.checks.refitting import refit, split_in_time, steady_terms
from bayescr.checks.sampling import diagnostics
from bayescr.cohort.labels import coefficient_labels
from bayescr.cohort.survival.time_grid import quantile_cuts
from bayescr.errors import SpecError, listing
from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.estimands.common import intervals
from bayescr.messages import Message, named
from bayescr.support.printing import with_note


def check(posterior: Posterior, level: float = 0.95) -> pd.DataFrame:
    """Refit with effects split at the median event time, and test each one's change."""
    cuts = quantile_cuts(posterior.cohort.follow_up, 2)
    terms = steady_terms(posterior.structure)
    if not terms or not cuts:
        raise SpecError(
            "There is nothing to check: no term has one effect over two or more event times."
        )
    split = refit(posterior, split_in_time(posterior.spec, terms, cuts), cut=posterior.cut)
    structure = split.cohort.structure
    column_of = [structure.design.columns[each.column] for each in structure.coefficients]
    early = np.flatnonzero([column.term in terms and column.after is None for column in column_of])
    before, after = split.beta[:, early], split.beta[:, early + 1]
    labels = {
        "outcome": [structure.coefficients[position].outcome for position in early],
        "term": [column_of[position].source for position in early],
        "hr_early": np.exp(before.mean(axis=0)),
        "hr_late": np.exp(after.mean(axis=0)),
    }
    change = intervals.from_draws(after - before, level)
    table = intervals.table(labels, change).assign(p=intervals.wald_p(change))

    knot = f"{cuts[0]:.4g}"
    when = f"before and after {posterior.structure.time(cuts[0], 4)}"
    failing = (table["p"] < 0.05 / len(table)).to_numpy()
    other = "other " if posterior.structure.design.knots else ""
    note = f"No {other}hazard ratio differs clearly {when} (5% level, Bonferroni)."
    labelled = (table["outcome"] + ": " + table["term"])[failing].tolist()
    remedy = ""
    if failing.any():
        cure = {column_of[position].term: [float(knot)] for position in early[failing]}
        nouns = coefficient_labels.nouns(posterior.spec, posterior.structure)
        are_ratios = {nouns[label] for label in labelled} == {coefficient_labels.RATIO}
        noun = coefficient_labels.RATIO if are_ratios else "effect"
        note = f"The {noun} of {listing(labelled, quote=named)} differs {when}."
        remedy = f"Pass {advice.time_varying(cure)}{advice.python_or_cli(' to Model', '')}."
    if split.k_hat > diagnostics.K_HAT:
        note += " The check is rough, because the normal approximation is poor here."
    if posterior.origin:
        note += " It is made on the model as stated, without anything that was added in PyMC."
    parts = {"finding": Message.of(note), "cure": Message.of(remedy)}
    return with_note(table, f"{note} {remedy}".strip(), failing=labelled, **parts)

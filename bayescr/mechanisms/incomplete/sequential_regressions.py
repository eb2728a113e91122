"""Every combination of a subject's missing values, and the design of each covariate's regression.

The incomplete covariates x_1, x_2, ... have the joint density

    p(x_1 | complete covariates) p(x_2 | x_1, complete covariates) ...

as in Ibrahim, Lipsitz and Chen (1999) and docs/methods.md, "Gaps in covariates". Each regression is
a link of the chain, and the candidates are multiplied out one link at a time.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design.latent_covariates import IMPOSSIBLE, LatentCovariates, with_values
from bayescr.errors import DataError, listing
from bayescr.formula import rank, syntax
from bayescr.formula.encoder import Encoder
from bayescr.mechanisms.incomplete import nodes
from bayescr.mechanisms.incomplete.variables import IncompleteCovariate, hidden_predictors
from bayescr.spec.priors import plug_in
from bayescr.support.arrays import Array, distinct_rows, runs
from bayescr.values import columns

_MANY = 200_000  # candidates, beyond which there are fewer nodes
_MOST_STRATA = 30  # that get a column each
_AT_ONCE = 250_000  # candidate rows whose formulas are evaluated together


class ChainRegression(NamedTuple):
    """One covariate's regression."""

    variable: IncompleteCovariate
    terms: list[str]  # of the columns of `design`
    design: Array  # (distinct, m) standardised
    shifted: Array  # (distinct,) what a shift of 1 adds to the linear predictor
    row: Array  # (candidates,) each one's row of `design`
    value: Array  # (candidates,) as `IncompleteCovariate.modelled`
    nodes: tuple[int, int]  # the fewest and the most values that a gap is given


class _SoFar(NamedTuple):
    """The candidates as far as the chain has gone. Each array is by candidate."""

    source: Array  # among the candidates of the true classes alone
    log_weight: Array
    is_likely: Array
    regressions: list[ChainRegression]

    def take(self, chosen: Array) -> _SoFar:
        """Return the `chosen` candidates, which may repeat."""
        regressions = [
            own._replace(row=own.row[chosen], value=own.value[chosen]) for own in self.regressions
        ]
        return _SoFar(
            self.source[chosen], self.log_weight[chosen], self.is_likely[chosen], regressions
        )


class Chain:
    """The regressions, and the candidates that they weigh. `finer` gives quadratures more nodes.

    Attributes:
        regressions: One for each of the `variables`.
        candidates: Each subject's possible covariate values, crossed with any true classes.
    """

    def __init__(
        self, variables: Sequence[IncompleteCovariate], cohort: Cohort, *, finer: bool
    ) -> None:
        self.variables, self.cohort = variables, cohort
        self.base = cohort.candidates_by_class()
        self.subjects = cohort.follow_up.take(cohort.follow_up.first_rows)
        source = np.flatnonzero(self.base.log_weight > IMPOSSIBLE)
        so_far = _SoFar(source, np.zeros(source.size), np.isin(source, self.base.likely), [])
        for position, counts in enumerate(self._counts(source, finer)):
            so_far = self._with_link(so_far, position, counts)
        self.regressions, self.candidates = so_far.regressions, self._candidates(so_far)

    def _counts(self, source: Array, finer: bool) -> list[Array]:
        classes = np.bincount(self.base.subject[source])

        def combinations(counts: list[Array]) -> Array:
            return np.prod([classes, *counts], axis=0, dtype=float)

        usual = combinations(nodes.counts(self.variables, nodes.USUAL, finer=False))
        is_few = usual.sum() <= _MANY and usual.max() <= limits.GAP_COMBINATIONS
        counts = nodes.counts(self.variables, nodes.USUAL if is_few else nodes.FEWER, finer=finer)
        self._check_size(combinations(counts))
        return counts

    def _check_size(self, combinations: Array) -> None:
        cohort, worst = self.cohort, int(combinations.argmax())
        cure = (
            "Merge levels, take an incomplete covariate out of the formula, or take out the rows "
            "that lack the most."
        )
        if combinations[worst] > limits.GAP_COMBINATIONS:
            labels = cohort.row_labels(cohort.follow_up.first_rows)
            lacking = [each.header for each in self.variables if each.gap[worst]]
            raise DataError(
                f"The gaps in {columns.rows(labels, combinations > limits.GAP_COMBINATIONS)} have "
                f"more than the limit of {limits.GAP_COMBINATIONS:,} combinations each: up to "
                f"{combinations[worst]:,.0f}, for {listing(lacking, 20)}. {cure}"
            )
        cells = combinations[cohort.follow_up.subject].sum() * cohort.x.shape[1]
        if cells > limits.GAP_CELLS:
            raise DataError(
                f"The gaps' combinations would make a design of {cells:,.0f} cells, more than the "
                f"limit of {limits.GAP_CELLS:,}. {cure}"
            )

    def _with_link(self, so_far: _SoFar, position: int, counts: Array) -> _SoFar:
        variable, subject = self.variables[position], self.base.subject[so_far.source]
        terms, design = self._design(variable, so_far)
        row, choice = runs(np.zeros(subject.size, dtype=int), counts[subject])
        of_row, value = variable.gap[subject], variable.modelled[subject[row]]
        gap, longer = of_row[row], so_far.take(row)
        if variable.bands is not None:
            for size in np.unique(counts[variable.gap]).tolist():
                own, spread = gap & (counts[subject[row]] == size), variable.bands.nodes(size)
                value[own] = spread.value[choice[own]]
                longer.log_weight[own] += spread.log_weight[choice[own]]
                longer.is_likely[own] &= spread.is_likely[choice[own]]
        elif variable.scale is None:
            value[gap] = choice[gap]
            usual = np.bincount(variable.recorded[~variable.gap].astype(int)).argmax()
            longer.is_likely[gap] &= choice[gap] == usual
        else:
            partial = nodes.Partial(subject, design, so_far.is_likely)
            mean, sd = nodes.predicted(self.variables, position, partial, self.subjects.weight)
            mean += plug_in(variable.shifts.get("", 0.0))[0] / variable.scale.spread
            count = counts[subject[row[gap]]]
            u, log_weight = nodes.standard(count, choice[gap])
            value[gap] = mean[row[gap]] + sd[row[gap]] * u
            longer.log_weight[gap] += log_weight + np.log(sd[row[gap]])
            longer.is_likely[gap] &= choice[gap] == count // 2
        sizes = int(counts[variable.gap].min()), int(counts.max())
        shifted = of_row / (1.0 if variable.scale is None else variable.scale.spread)
        longer.regressions.append(
            ChainRegression(variable, terms, design, shifted, row, value, sizes)
        )
        return longer

    def _design(self, variable: IncompleteCovariate, so_far: _SoFar) -> tuple[list[str], Array]:
        """Return a regression's terms and its standardised design (candidates, m).

        Each subject's likely candidate sets the units, so that the nodes do not change them.
        """
        formula, repeats = variable.declared.formula, self.subjects.repeats
        by_name = self._default(so_far) if formula is None else self._stated(formula, so_far)
        matrix = np.reshape(list(by_name.values()), (len(by_name), so_far.source.size)).T
        varies = np.flatnonzero(np.ptp(matrix[so_far.is_likely], axis=0) > 1e-12)
        kept = varies[rank.independent_columns(matrix[so_far.is_likely][:, varies])]
        matrix = matrix[:, kept]
        matrix -= np.average(matrix[so_far.is_likely], axis=0, weights=repeats)
        matrix /= np.sqrt(np.average(matrix[so_far.is_likely] ** 2, axis=0, weights=repeats))
        names = list(by_name)
        terms = ["Intercept", *(names[position] for position in kept)]
        return terms, np.column_stack([np.ones(len(matrix)), matrix])

    def _default(self, so_far: _SoFar) -> dict[str, Array]:
        """Return the default predictors: complete columns, strata, entry and earlier covariates."""
        cohort, subjects = self.cohort, self.subjects
        subject = self.base.subject[so_far.source]
        candidate_rows = self.base.candidate_rows_of(cohort.follow_up.first_rows)[1][so_far.source]
        by_name: dict[str, Array] = {}
        for column, values in zip(cohort.structure.design.columns, self.base.x.T, strict=True):
            if not cohort.has_gaps(column.uses):  # the periods of a column add up to it
                by_name[column.source] = by_name.get(column.source, 0.0) + values[candidate_rows]
        if hidden := hidden_predictors(cohort):
            by_name |= self._stated(hidden, so_far)
        if len(names := cohort.structure.stratum_names) <= _MOST_STRATA:
            for stratum, name in enumerate(names[1:], start=1):
                by_name[f"stratum {name}"] = 1.0 * (subjects.stratum[subject] == stratum)
        if cohort.follow_up.staggered:  # those who enter late have had to survive until then
            by_name["time of entry"] = subjects.entry[subject]
        for link in so_far.regressions:
            by_name |= link.variable.as_predictors(link.value)
        return by_name

    def _stated(self, formula: str, so_far: _SoFar) -> dict[str, Array]:
        table = self.cohort.table.iloc[self.subjects.row[self.base.subject[so_far.source]]]
        table = with_values(table, self._values(so_far), np.arange(len(table)))
        encoder, _ = Encoder.fit(formula, table[so_far.is_likely], self.subjects.repeats)
        return dict(zip(encoder.names, encoder.matrix(table).T, strict=True))

    def _values(self, so_far: _SoFar) -> dict[str, Any]:
        subject = self.base.subject[so_far.source]
        values = {header: own.take(so_far.source) for header, own in self.base.values.items()}
        for link in so_far.regressions:
            values[link.variable.header] = link.variable.in_table(subject, link.value)
        return values

    def _candidates(self, so_far: _SoFar) -> LatentCovariates:
        cohort, follow_up, base = self.cohort, self.cohort.follow_up, self.base
        subject, values = base.subject[so_far.source], self._values(so_far)
        counts = np.bincount(subject)
        first = counts.cumsum() - counts
        row, candidate = runs(first[follow_up.subject], counts[follow_up.subject])
        x = np.ascontiguousarray(cohort.x)[row]
        doubted = np.flatnonzero(cohort.incomplete[row] | (cohort.classes is not None))
        for start in range(0, doubted.size, _AT_ONCE):
            chunk = doubted[start : start + _AT_ONCE]
            table = cohort.table.iloc[follow_up.row[row[chunk]]]
            table = with_values(table, values, candidate[chunk])
            x[chunk] = cohort.structure.design.matrix(table, follow_up.time[row[chunk]])
        return LatentCovariates(
            subject=subject,
            true_class=base.true_class[so_far.source],
            log_weight=so_far.log_weight,
            likely=np.flatnonzero(so_far.is_likely),
            row=row,
            candidate=candidate,
            x=x,
            values=values,
            keys=[self._records(), *base.keys],
            bands={each.header: each.bands.summary() for each in self.variables if each.bands},
        )

    def _records(self) -> Array:
        """Return (rows,): a number shared by rows that agree in all that the chain is made of."""
        cohort, follow_up = self.cohort, self.cohort.follow_up
        names = list(cohort.structure.design.variables)
        for each in self.variables:
            names += syntax.parse(each.declared.formula or "1", cohort.table.columns).variables
        keys = [pd.factorize(columns.find(cohort.table, name))[0][follow_up.row] for name in names]
        period = np.searchsorted(cohort.structure.design.knots, follow_up.time)
        return distinct_rows([*keys, period, follow_up.stratum, follow_up.entry])[1]

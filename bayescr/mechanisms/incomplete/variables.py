"""The covariates that have gaps, each on the scale of its own regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayescr import advice
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.design import covariates
from bayescr.cohort.design.selection import header_of
from bayescr.errors import SpecError, listing
from bayescr.formula import syntax
from bayescr.mechanisms.incomplete.bands import Bands, bands_of, partners
from bayescr.mechanisms.incomplete.declaration import Incomplete
from bayescr.mechanisms.per_subject import check_weights, per_subject
from bayescr.spec.fields import label_key
from bayescr.spec.priors import Normal
from bayescr.support.arrays import Array
from bayescr.values import columns

_SKEWED = 0.5  # the skewness above which the log is taken, if that lessens it
_CONSTANT = (
    "Gaps can be modelled only in what is the same in all of a subject's rows. Fill them, as by "
    f"carrying a value forward, or pass {advice.option('missing', 'drop')}."
)


class NormalScale(NamedTuple):
    """The transformation from a measurement to z, which is normal given the other covariates."""

    offset: float | None  # added before the log is taken; None if it is not
    centre: float
    spread: float
    span: tuple[float, float]  # of the recorded values

    def standard(self, values: Array) -> Array:
        """Return z for these `values`."""
        modelled = values if self.offset is None else np.log(values + self.offset)
        return (modelled - self.centre) / self.spread

    def natural(self, z: Array) -> Array:
        """Invert `standard` within the recorded range, beyond which a formula may be wild."""
        values = self.centre + self.spread * z
        return np.clip(values if self.offset is None else np.exp(values) - self.offset, *self.span)

    def words(self, name: str) -> str:
        """Write the modelled scale as a formula's term, such as `log(psa + 0.1)`."""
        if self.offset is None:
            return name
        return f"log({name} + {self.offset:g})" if self.offset else f"log({name})"


@dataclass(frozen=True)
class IncompleteCovariate:
    """One covariate with gaps: a factor, a normal measurement, or a measurement in bands."""

    declared: Incomplete
    header: str
    recorded: Array  # (subjects,) a level's position, or a number; NaN for a gap
    levels: list[str]  # of a factor, of a number that has few values, or of bands
    examples: Any = None  # (levels,) as the table's column holds them
    scale: NormalScale | None = None  # of a measurement that is normal
    bands: Bands | None = None  # of any other

    @property
    def has_nodes(self) -> bool:
        """True if the sum over its values is a quadrature, and so not exact."""
        return self.scale is not None or (self.bands is not None and not self.bands.is_flat)

    @property
    def gap(self) -> Array:
        """The mask (subjects,) of those who lack it."""
        return np.isnan(self.recorded)

    @property
    def modelled(self) -> Array:
        """The value (subjects,) as modelled: a level's position, z, or a banded number itself."""
        return self.recorded if self.scale is None else self.scale.standard(self.recorded)

    @property
    def shifts(self) -> dict[str, float | Normal]:
        """The stated shifts by level. A measurement's one has the key ""."""
        stated = self.declared.shift
        if not isinstance(stated, Mapping):
            return {} if stated is None else {"": stated}
        kind = f"level of {self.header} called"
        return {
            self.levels[columns.position(kind, level, self.levels)]: shift
            for level, shift in stated.items()
        }

    def shift_name(self, level: str) -> str:
        """Return the name of the bias parameter for a level's shift."""
        return f"{self.header} shift: {level}" if level else f"{self.header} shift"

    def level_of(self, modelled: Array) -> Array:
        """Return the position of each `modelled` value's level or band."""
        return modelled.astype(int) if self.bands is None else self.bands.of(modelled)

    def as_predictors(self, modelled: Array) -> dict[str, Array]:
        """Return its columns in a later covariate's regression, by name."""
        if self.scale is not None:
            return {self.scale.words(self.header): modelled}
        own, later = self.level_of(modelled), enumerate(self.levels[1:], start=1)
        return {f"{self.header}[T.{level}]": 1.0 * (own == code) for code, level in later}

    def in_table(self, subject: Array, modelled: Array) -> Any:
        """Return the `modelled` values as the table's column would hold them."""
        if self.bands is not None:
            return modelled
        if self.scale is None:
            return self.examples.take(modelled.astype(int))
        return np.where(self.gap[subject], self.scale.natural(modelled), self.recorded[subject])


def read_variables(declared: Sequence[Incomplete], cohort: Cohort) -> list[IncompleteCovariate]:
    """Read the covariates with gaps, ordered so that each depends only on those before it."""
    by_key = {label_key(mechanism.column): mechanism for mechanism in declared}
    in_model = set(map(label_key, cohort.structure.design.variables))
    if strays := [mechanism.column for key, mechanism in by_key.items() if key not in in_model]:
        raise SpecError(
            f"{listing(strays)} is declared as incomplete but is in no formula. Add it, or leave "
            "it out."
        )
    if cohort.missing_covariates:
        check_weights(cohort, "Where gaps are modelled, a subject must have one weight.")
    variables = [
        _read(by_key.get(label_key(header)) or Incomplete(header), header, cohort)
        for header in cohort.missing_covariates
    ]
    variables.sort(key=lambda each: (each.scale is not None, each.gap.sum(), each.header))
    return _after_their_predictors(variables, list(cohort.table.columns))


def _after_their_predictors(
    waiting: list[IncompleteCovariate], headers: list[str]
) -> list[IncompleteCovariate]:
    def is_ready(variable: IncompleteCovariate) -> bool:
        used = syntax.parse(variable.declared.formula or "1", headers).variables
        needed = {header_of(name, headers) for name in used}
        return needed.isdisjoint(other.header for other in waiting)

    chain = []
    while waiting:
        ready = next(filter(is_ready, waiting), None)
        if ready is None:
            raise SpecError(
                f"The formulas of the incomplete {listing(each.header for each in waiting)} go "
                "round in a circle. Of two covariates with gaps, only one may depend on the other, "
                "which is enough to tie them."
            )
        chain.append(ready)
        waiting = [other for other in waiting if other is not ready]
    return chain


def _read(declared: Incomplete, header: str, cohort: Cohort) -> IncompleteCovariate:
    covariate = covariates.find(cohort.covariates, header)
    by_row = covariates.as_recorded(cohort.table, covariate).astype(float)
    by_row[cohort.missing_covariates[header]] = np.nan
    recorded = per_subject(by_row, header, cohort, _CONSTANT)
    if covariate.levels:
        if declared.scale or declared.nodes:
            raise SpecError(f"{header!r} is summed over its levels, so it takes no scale or nodes.")
        _check_shift(declared, covariate.levels, f"{header!r} has levels")
        rows = [int(np.argmax(by_row == code)) for code in range(len(covariate.levels))]
        examples = cohort.table[header].array.take(rows)
        return IncompleteCovariate(declared, header, recorded, covariate.levels, examples)
    if not declared.scale and (bands := bands_of(header, recorded, cohort)) is not None:
        listed = listing(bands.names)
        reason = f"Unless you state a scale, {header!r} is modelled in the bands {listed}"
        _check_shift(declared, bands.names, reason)
        return IncompleteCovariate(declared, header, recorded, bands.names, bands=bands)
    if isinstance(declared.shift, Mapping):
        raise SpecError(f"{header!r} is a measurement, so its shift is one number or Normal.")
    scale = _scale(header, declared.scale, recorded, cohort)
    return IncompleteCovariate(declared, header, recorded, [], scale=scale)


def _check_shift(declared: Incomplete, levels: list[str], reason: str) -> None:
    if not isinstance(declared.shift, Mapping | None):
        raise SpecError(f"{reason}, so give its shift as {{{levels[-1]!r}: log odds ratio}}.")
    for level in declared.shift or ():
        columns.position(f"level of {declared.column} called", level, levels)


def hidden_predictors(cohort: Cohort) -> str:
    """Return a formula of the complete covariates that the hazards use only beside a gap's."""
    design, headers = cohort.structure.design, list(cohort.table.columns)
    complete = [column for column in design.columns if not cohort.has_gaps(column.uses)]
    shown = {header_of(name, headers) for column in complete for name in column.uses}
    terms = []
    for header in partners(design, list(cohort.missing_covariates), headers):
        if header in shown:
            continue
        if covariates.find(cohort.covariates, header).levels:
            terms.append(f"C(`{header}`)")
        else:
            first = cohort.follow_up.row[cohort.follow_up.first_rows]
            values = covariates.numbers(cohort, header)[first]
            terms.append(_scale(header, None, values, cohort).words(f"`{header}`"))
    return " + ".join(terms)


def _scale(header: str, stated: str | None, recorded: Array, cohort: Cohort) -> NormalScale:
    seen = ~np.isnan(recorded)
    values, weights = recorded[seen], cohort.follow_up.weight[cohort.follow_up.first_rows][seen]
    span = float(values.min()), float(values.max())

    def with_skewness(offset: float | None) -> tuple[NormalScale, float]:
        modelled = NormalScale(offset, 0.0, 1.0, span).standard(values)
        centre = np.average(modelled, weights=weights)
        spread = np.sqrt(np.average((modelled - centre) ** 2, weights=weights))
        skewness = np.average(((modelled - centre) / spread) ** 3, weights=weights)
        return NormalScale(offset, float(centre), float(spread), span), float(skewness)

    plain, skewness = with_skewness(None)
    if span[0] < 0 and stated == "log":
        raise SpecError(f"{header!r} has negative values, so it cannot take scale='log'.")
    if span[0] < 0 or stated == "identity":
        return plain
    logged, of_log = with_skewness(0.0 if span[0] > 0 else float(values[values > 0].min()))
    return logged if stated or skewness > max(_SKEWED, abs(of_log)) else plain

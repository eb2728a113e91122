"""The list of coefficients: which column each multiplies, and in which states' hazards."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayescr.cohort.design.matrix import Design
from bayescr.cohort.survival.states import Contrast, States
from bayescr.errors import SpecError, listing
from bayescr.spec.fields import label_key
from bayescr.spec.outcome import EFFECT_ORDERS
from bayescr.spec.specification import Specification
from bayescr.support.arrays import Array
from bayescr.values import columns

COMMON = "all"
REFERENCE = "reference"


class Coefficient(NamedTuple):
    """One regression coefficient: the column that it multiplies, and in which states."""

    outcome: str
    term: str
    column: int
    loading: list[float]  # its multiplier in each state
    traits: list[str]  # those that it contrasts

    @property
    def label(self) -> str:
        """The coefficient's name, as "outcome: term"."""
        return f"{self.outcome}: {self.term}"


def formulas_by_cause(spec: Specification, causes: list[str], on_record: bool) -> list[str]:
    """Return each cause's formula.

    Unless causes are `on_record`, a single formula is for the excess over the background hazard
    alone.
    """
    if not isinstance(spec.formula, Mapping):
        plain = None if on_record else label_key(spec.background_cause)
        return ["1" if label_key(cause) == plain else spec.formula for cause in causes]
    stated = {
        columns.position("cause", cause, causes): formula for cause, formula in spec.formula.items()
    }
    if absent := [cause for position, cause in enumerate(causes) if position not in stated]:
        raise SpecError(
            f"There is no formula for {listing(absent)}. Give every cause one; '1' has no "
            "covariates."
        )
    return [stated[position] for position in range(len(causes))]


def list_coefficients(
    spec: Specification, states: States, design: Design, formulas: list[str]
) -> list[Coefficient]:
    """Return the coefficients: each cause's with any contrasts of traits, then the common ones."""
    names = {encoder.formula: encoder.names for encoder in design.encoders}
    common = sorted({position for term in spec.common for position in design.select(term)})
    orders = _second_stage(spec, design)
    coefficients = []
    for cause, formula in enumerate(formulas):
        specific = [
            position
            for position, column in enumerate(design.columns)
            if column.source in names[formula] and position not in common
        ]
        outcome = REFERENCE if cause == states.divided else states.causes[cause]
        contrasts = [Contrast(outcome, (), 1.0 * (states.cause == cause))]
        if cause == states.divided:
            contrasts += states.contrasts(max(orders, default=0), scored=True)
        coefficients += [
            _coefficient(contrast, design, position)
            for contrast in contrasts
            for position in specific
            if len(contrast.traits) <= orders[position]
        ]
    for position in common:
        source = design.columns[position].source
        in_formula = np.array([float(source in names[formula]) for formula in formulas])
        shared = Contrast(COMMON, (), in_formula[states.cause])
        coefficients.append(_coefficient(shared, design, position))
    return coefficients


def _coefficient(contrast: Contrast, design: Design, position: int) -> Coefficient:
    term, loading = design.columns[position].name, contrast.loading.tolist()
    return Coefficient(contrast.name, term, position, loading, list(contrast.traits))


def loadings(coefficients: list[Coefficient], states: int) -> tuple[Array, Array]:
    """Return each coefficient's column (C,) and its multiplier in each state (C, K)."""
    column = np.array([coefficient.column for coefficient in coefficients], dtype=np.int64)
    loading = np.array([coefficient.loading for coefficient in coefficients])
    return column, loading.reshape(column.size, states)


def ratio_order(spec: Specification) -> int:
    """The order of the log-linear design for the ratio of the subtypes' baselines."""
    if spec.baseline.ratio_effects:
        return EFFECT_ORDERS[spec.baseline.ratio_effects]
    effects = "additive" if spec.outcome.traits is None else spec.outcome.traits.effects
    stated = [effects] if isinstance(effects, str) else effects.values()
    return max(EFFECT_ORDERS[name] for name in ["additive", *stated])


def _second_stage(spec: Specification, design: Design) -> list[int]:
    """Return the highest order of the traits' contrasts in each column's effect."""
    effects = "none" if spec.outcome.traits is None else spec.outcome.traits.effects
    if isinstance(effects, str):
        return [EFFECT_ORDERS[effects]] * len(design.columns)
    stated = {
        position: EFFECT_ORDERS[name]
        for term, name in effects.items()
        for position in design.select(term)
    }
    return [stated.get(position, 1) for position in range(len(design.columns))]

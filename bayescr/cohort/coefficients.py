"""The list of coefficients: which column each multiplies, and in which states' hazards."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayescr.arrays import Array
from bayescr.cohort.design import Design
from bayescr.cohort.states import Contrast, States
from bayescr.errors import SpecError, listing
from bayescr.spec.outcome import EFFECT_ORDERS
from bayescr.spec.specification import Specification
from bayescr.values import columns

COMMON, REFERENCE = "all", "reference"


class Coefficient(NamedTuple):
    outcome: str
    term: str
    column: int
    loading: list[float]  # its multiplier in each state
    traits: list[str]  # those that it contrasts

    @property
    def label(self) -> str:
        return f"{self.outcome}: {self.term}"


def formulas_by_cause(spec: Specification, causes: list[str]) -> list[str]:
    if not isinstance(spec.formula, Mapping):
        return [spec.formula] * len(causes)
    stated = {
        columns.position("cause", cause, causes): formula for cause, formula in spec.formula.items()
    }
    if absent := [cause for at, cause in enumerate(causes) if at not in stated]:
        raise SpecError(
            f"There is no formula for {listing(absent)}. Give every cause one; '1' has no "
            "covariates."
        )
    return [stated[at] for at in range(len(causes))]


def list_coefficients(spec: Specification, states: States, design: Design) -> list[Coefficient]:
    names = {encoder.formula: encoder.names for encoder in design.encoders}
    formulas = formulas_by_cause(spec, states.causes)
    common = sorted({at for term in spec.common for at in design.select(term)})
    orders = _second_stage(spec, design)
    found = []
    for cause, formula in enumerate(formulas):
        own = [
            at
            for at, column in enumerate(design.columns)
            if column.source in names[formula] and at not in common
        ]
        outcome = REFERENCE if cause == states.divided else states.causes[cause]
        parts = [Contrast(outcome, (), 1.0 * (states.cause == cause))]
        if cause == states.divided:
            parts += states.contrasts(max(orders, default=0), scored=True)
        found += [
            Coefficient(name, design.columns[at].name, at, loading.tolist(), list(traits))
            for name, traits, loading in parts
            for at in own
            if len(traits) <= orders[at]
        ]
    for at in common:
        column = design.columns[at]
        loading = np.array([float(column.source in names[formula]) for formula in formulas])[
            states.cause
        ]
        found.append(Coefficient(COMMON, column.name, at, loading.tolist(), []))
    return found


def loadings(coefficients: list[Coefficient], states: int) -> tuple[Array, Array]:
    """Each coefficient's column (C,) and its multiplier in each state (C, K)."""
    column = np.array([one.column for one in coefficients], dtype=np.int64)
    return column, np.array([one.loading for one in coefficients]).reshape(column.size, states)


def ratio_order(spec: Specification) -> int:
    """The order of the log-linear design for the ratio of the subtypes' baselines."""
    effects = "additive" if spec.outcome.traits is None else spec.outcome.traits.effects
    stated = ["additive", *([effects] if isinstance(effects, str) else effects.values())]
    return max(
        EFFECT_ORDERS[name]
        for name in ([spec.baseline.ratio_effects] if spec.baseline.ratio_effects else stated)
    )


def _second_stage(spec: Specification, design: Design) -> list[int]:
    effects = "none" if spec.outcome.traits is None else spec.outcome.traits.effects
    if isinstance(effects, str):
        return [EFFECT_ORDERS[effects]] * len(design.columns)
    stated = {
        at: EFFECT_ORDERS[name] for term, name in effects.items() for at in design.select(term)
    }
    return [stated.get(at, 1) for at in range(len(design.columns))]

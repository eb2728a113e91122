"""The functions that a formula can call, beyond formulaic's own.

Importing this imports formulaic.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import scipy
from formulaic import transforms
from formulaic.utils.stateful_transforms import stateful_transform

from bayescr.errors import SpecError, listing
from bayescr.formula import dialect, syntax
from bayescr.values import columns


def context(parsed: syntax.Parsed, index: pd.Index, learnt: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the functions by name. `learnt` holds the levels, knots or centre of each call."""

    @stateful_transform
    def factor(
        column: pd.Series, reference: Any = None, levels: Any = None, _state: Any = None
    ) -> pd.Series:
        name = parsed.restore(str(getattr(column, "name", "C()")))
        column = pd.Series(column).set_axis(index).rename(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.rename_categories(syntax.unguarded)
        if "levels" not in _state:
            _state["levels"] = _ordered_levels(column, levels, reference)
        codes = columns.codes_in(column, _state["levels"])
        shown = list(map(syntax.guarded, _state["levels"]))
        return pd.Series(pd.Categorical.from_codes(codes, shown), name=column.name)

    @stateful_transform
    def r_factor(
        column: pd.Series, levels: Any = None, labels: Any = None, _state: Any = None
    ) -> pd.Series:
        if labels is not None:
            raise SpecError("factor() takes no labels here. Rename the levels in the data.")
        return factor(column, None, levels, _state=_state)

    @stateful_transform
    def relevel(column: pd.Series, ref: Any, _state: Any = None) -> pd.Series:
        if "levels" not in _state and not isinstance(ref, str):  # R takes a number for a position
            levels = list(factor(column, _state={}).cat.categories)
            is_position = ref in range(1, len(levels) + 1)
            if not is_position or (str(ref) in levels and levels[ref - 1] != str(ref)):
                raise SpecError(
                    f"ref={ref} could mean a position or a label. Give the level in quotes: "
                    f"{listing(levels)}."
                )
            ref = levels[ref - 1]
        return factor(column, ref, None, _state=_state)

    mathematics = {name: _of_numbers(getattr(np, name)) for name in syntax.MATHEMATICS}
    learning = transforms.TRANSFORMS | {
        "C": factor,
        "factor": r_factor,
        "relevel": relevel,
        "bs": basis_spline,
        "cr": cubic_regression_spline,
        "ns": natural_spline,
    }
    return {
        **{name: _remembering(learning[name], learnt) for name in syntax.LEARNING},
        "Treatment": _treatment,
        "contr": SimpleNamespace(treatment=_treatment),
        "np": SimpleNamespace(**mathematics),
        **mathematics,
        dialect.AS_NUMBER: _of_numbers(np.positive),
    }


def _remembering(function: Callable[..., Any], learnt: list[dict[str, Any]]) -> Callable[..., Any]:
    """Hand each call its own state. formulaic loses that of a repeated or a quoted one."""

    def apply(*arguments: Any, _call: int, **named: Any) -> Any:
        return function(*arguments, _state=learnt[_call], **named)

    return apply


def _ordered_levels(column: pd.Series, stated: Any, reference: Any) -> list[str]:
    kind = f"level of {column.name}"
    present = list(columns.labels(column).categories)
    levels = [present[columns.position(kind, level, present)] for level in stated or present]
    if reference is not None:
        levels.insert(0, levels.pop(columns.position(kind, reference, levels)))
    return levels


def _of_numbers(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Wrap a NumPy function to take one argument, since it would write into a second."""

    def apply(column: Any, *more: Any, **named: Any) -> Any:
        if more or named:
            raise SpecError(
                f"{function.__name__}() takes one argument. For another base, use log2() or "
                "log10()."
            )
        return function(1.0 * column)

    return apply


def _treatment(base: Any = None, *, reference: Any = None) -> Any:
    return reference if base is None else base


def _in_order(knots: Any) -> list[float] | None:
    return None if knots is None else np.sort(np.ravel(knots)).tolist()


@stateful_transform
def basis_spline(
    column: Any, df: int | None = None, knots: Any = None, *more: Any, _state: Any, **options: Any
) -> Any:
    is_new = "knots" not in _state
    spline = transforms.TRANSFORMS["bs"]
    basis = spline(column, df, _in_order(knots), *more, _state=_state, **options)
    if is_new and np.any(np.diff(_state["knots"]) < 0):
        raise SpecError("A knot of bs() is outside the range of its column. Move it inside.")
    return basis


@stateful_transform
def cubic_regression_spline(
    column: Any, df: int | None = None, _state: Any = None, *, knots: Any = None, **options: Any
) -> Any:
    options.setdefault("constraints", "center")
    spline = transforms.TRANSFORMS["cr"]
    return spline(column, df=df, knots=_in_order(knots), _state=_state, **options)


@stateful_transform
def natural_spline(
    column: Any,
    df: int | None = None,
    knots: Sequence[float] | float | None = None,
    boundary_knots: Sequence[float] | None = None,
    _state: Any = None,
) -> dict[int, Any]:
    """Return the basis of R's `ns`, with the same knots, so that coefficients can be compared.

    It extends linearly.
    """
    x = np.asarray(column, dtype=float)
    if "knots" not in _state:
        low, high = _in_order(boundary_knots) or (x.min(), x.max())
        shares = np.linspace(0, 1, (df or 1) + 1)[1:-1]
        if knots is None:
            inner = np.quantile(x[(low <= x) & (x <= high)], shares)
        else:
            inner = np.sort(np.ravel(knots))
        if np.any(inner <= low) or np.any(inner >= high):
            raise SpecError(
                "A knot of ns() is not strictly inside the range of its column. Lower df, or "
                "state knots."
            )
        _state["knots"] = np.r_[[low] * 4, inner, [high] * 4].tolist()
    all_knots = np.array(_state["knots"])
    splines = scipy.interpolate.BSpline(all_knots, np.eye(all_knots.size - 4)[:, 1:], 3)
    curvature_at_ends = splines(all_knots[[0, -1]], 2)  # (2, splines)
    straight_at_ends = np.linalg.qr(curvature_at_ends.T, "complete")[0][:, 2:]
    within = np.clip(x, all_knots[0], all_knots[-1])
    basis = (splines(within) + (x - within)[:, None] * splines(within, 1)) @ straight_at_ends
    return dict(enumerate(basis.T, 1))

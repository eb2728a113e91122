"""What the user may state about a covariate's gaps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayescr import advice
from bayescr.errors import SpecError, choose
from bayescr.spec import fields
from bayescr.spec.priors import Normal
from bayescr.spec.specification import Mechanism, Needs, Specification

_MOST_NODES = 101


@dataclass(frozen=True)
class Incomplete(Mechanism):
    """Changes how `missing="model"` treats one covariate's gaps. None is needed otherwise.

    Attributes:
        column: The covariate.
        formula: What it depends on. By default that is the model's other covariates, the strata
            and any time of entry.
        shift: How those with a gap differ from those without, given that formula: a number or a
            `Normal`. For a factor, or bands, it is `{level: log odds ratio}`. For a measurement it
            is the difference in the mean, of its log if that is the `scale`.
        scale: `"log"` or `"identity"`, on which a measurement is normal. By default it is the log
            for one that is never negative, and skewed to the right. But one with a heap at an end
            of its range, or at which a formula jumps, is by default modelled in bands.
        nodes: An odd number of them for a measurement's quadrature. By default 3 to 11, or
            3 in each band.
    """

    column: str
    formula: str | None = None
    _: KW_ONLY
    shift: Any = None
    scale: str | None = None
    nodes: int | None = None

    rank = 50
    prior_fields = ("shift",)

    def __post_init__(self) -> None:
        fields.text("Incomplete's column", self.column)
        fields.optional_text(self, "formula")
        if self.scale is not None:
            choose("scale", self.scale, ("log", "identity"))
        if self.nodes is not None:
            fields.settle(self, nodes=fields.count("nodes", self.nodes, least=3))
            if self.nodes % 2 == 0 or self.nodes > _MOST_NODES:
                raise SpecError(f"nodes must be odd, and at most {_MOST_NODES}, not {self.nodes}.")
        if isinstance(self.shift, Mapping):
            by_level = fields.mapping("shift", self.shift).items()
            fields.settle(self, shift={level: _shift(stated) for level, stated in by_level})
        elif self.shift is not None:
            fields.settle(self, shift=_shift(self.shift))

    def needs(self, spec: Specification) -> Needs:
        if spec.missing != "model":
            raise SpecError(
                f"Incomplete({self.column!r}) needs {advice.option('missing', 'model')}."
            )
        return Needs(incomplete=self.column, gap_formula=self.formula)


def _shift(stated: Any) -> float | Normal:
    return stated if isinstance(stated, Normal) else fields.number("A shift", stated)

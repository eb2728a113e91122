"""Everything that defines a model apart from its data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from bayescr.errors import SpecError, choose
from bayescr.spec import fields
from bayescr.spec.baseline import Baseline
from bayescr.spec.mechanisms import Auxiliary, Mechanism, Misattribution, Misclassified, Missingness
from bayescr.spec.outcome import Outcome
from bayescr.spec.priors import Priors

Kind = TypeVar("Kind", Misattribution, Auxiliary, Missingness, Misclassified)


@dataclass(frozen=True)
class Specification:
    """The arguments of `Model`, checked and normalised."""

    formula: str | Mapping[str, str]
    outcome: Outcome
    mechanisms: Sequence[Mechanism] = ()
    strata: Sequence[str] = ()
    weights: str | None = None
    common: Sequence[str] = ()
    baseline: Baseline = Baseline()  # noqa: RUF009 (frozen)
    priors: Priors = Priors()  # noqa: RUF009 (frozen)
    missing: str = "error"
    time_varying: Mapping[str, Sequence[float]] | None = None
    weighting: str | None = None
    cluster: Sequence[str] = ()

    def __post_init__(self) -> None:
        if isinstance(self.formula, Mapping):
            stated = fields.mapping("formula", self.formula)
            fields.settle(
                self,
                formula={cause: fields.text("A formula", terms) for cause, terms in stated.items()},
            )
        else:
            fields.text("The formula ('1' for no covariates)", self.formula)
        for name, kind in {"outcome": Outcome, "baseline": Baseline, "priors": Priors}.items():
            if not isinstance(getattr(self, name), kind):
                raise SpecError(
                    f"{name} must be a bayescr.{kind.__name__}, not {getattr(self, name)!r}."
                )
        fields.optional_text(self, "weights")
        if self.weighting is not None:
            choose("weighting", self.weighting, ("counts", "sampling"))
            if self.weights is None:
                raise SpecError(
                    f"weighting={self.weighting!r} says what weights mean. Name their column as "
                    "weights."
                )
        choose("way to treat gaps", self.missing, ("error", "drop", "drop_all"))
        varying = fields.mapping("time_varying", self.time_varying or {})
        fields.settle(
            self,
            mechanisms=fields.several(self.mechanisms),
            strata=tuple(
                fields.text("A stratum column", column) for column in fields.several(self.strata)
            ),
            cluster=tuple(
                fields.text("A cluster column", column) for column in fields.several(self.cluster)
            ),
            common=tuple(
                fields.text("A common term", term) for term in fields.several(self.common)
            ),
            time_varying={
                term: fields.increasing(f"The times for {term!r}", t) for term, t in varying.items()
            }
            or None,
        )
        self._check_mechanisms()

    @property
    def is_complex(self) -> bool:
        """The design has sampling weights or clusters, so that a likelihood's curvature does not
        give the errors.
        """
        return self.weighting == "sampling" or bool(self.cluster)

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [mechanism for mechanism in self.mechanisms if isinstance(mechanism, kind)]

    def _check_mechanisms(self) -> None:
        for mechanism in self.mechanisms:
            if not isinstance(mechanism, Mechanism):
                raise SpecError(
                    f"{mechanism!r} is not a mechanism. Use Misattribution, Auxiliary, "
                    "Missingness or Misclassified."
                )
        if len(self.of_kind(Missingness)) > 1:
            raise SpecError("A model takes one Missingness. Put all its terms in one formula.")
        traits = self.outcome.traits.columns if self.outcome.traits else ()
        roles = [(column, "a trait") for column in traits] + [
            (column, "a stratum") for column in self.strata
        ]
        roles += [(mechanism.column, "Auxiliary") for mechanism in self.of_kind(Auxiliary)]
        roles += [(mechanism.column, "Misclassified") for mechanism in self.of_kind(Misclassified)]
        seen: dict[str, str] = {}
        for column, role in roles:
            if column in seen:
                hint = (
                    " For a misread marker use Misattribution(trait=...)."
                    if seen[column] == "a trait"
                    else ""
                )
                raise SpecError(
                    f"{column!r} is declared as {seen[column]} and again as {role}. Keep one.{hint}"
                )
            seen[column] = role
        for error in self.of_kind(Misattribution):
            if error.trait is not None:
                choose("trait", error.trait, traits)

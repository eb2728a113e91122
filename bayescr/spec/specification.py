"""Everything that defines a model apart from its data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeVar

from bayescr import advice, limits
from bayescr.errors import SpecError, choose
from bayescr.spec import fields
from bayescr.spec.background import BackgroundSource
from bayescr.spec.baseline import Baseline
from bayescr.spec.outcome import Outcome
from bayescr.spec.priors import Priors


class Needs(NamedTuple):
    """The columns, formulas and background hazard that a mechanism brings to a model."""

    covariates: Sequence[str] = ()  # columns that everybody must have
    formulas: Sequence[str] = ()  # of such columns
    doubted: Sequence[str] = ()  # covariates whose recorded value may be wrong
    case_columns: Sequence[str] = ()  # known for cases only, perhaps with gaps
    case_formulas: Sequence[str] = ()  # evaluated for the cases
    sparse: Sequence[str] = ()  # columns that are filled for some subjects only
    incomplete: str | None = None  # the covariate whose gaps it models
    gap_formula: str | None = None  # of that model
    background: BackgroundSource | None = None


class Mechanism(ABC):
    """A way in which the record is wrong or incomplete, as the user declares it.

    Each kind is a frozen dataclass. `cohort.mechanism_protocol.hooks` has the rest of the protocol.
    """

    rank: ClassVar[int] = 100  # kinds are bound, and their parameters are numbered, in this order
    prior_fields: ClassVar[tuple[str, ...]] = ()  # those that a file may give a prior in

    @abstractmethod
    def needs(self, spec: Specification) -> Needs:
        """Return the columns that it reads, and refuse a specification that it does not suit."""


def kinds() -> list[type[Mechanism]]:
    """Return every kind of mechanism, in order of rank."""
    return sorted(Mechanism.__subclasses__(), key=lambda kind: kind.rank)


Kind = TypeVar("Kind", bound=Mechanism)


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
            formulas = {cause: fields.text("A formula", terms) for cause, terms in stated.items()}
            fields.settle(self, formula=formulas)
        else:
            fields.text("The formula ('1' for no covariates)", self.formula)
        for name, kind in {"outcome": Outcome, "baseline": Baseline, "priors": Priors}.items():
            if not isinstance(value := getattr(self, name), kind):
                raise SpecError(f"{name} must be a bayescr.{kind.__name__}, not {value!r}.")
        fields.optional_text(self, "weights")
        if self.weighting is not None:
            choose("weighting", self.weighting, ("counts", "sampling"))
            if self.weights is None:
                raise SpecError(
                    f"{advice.option('weighting', self.weighting)} says what weights mean. Name "
                    f"their column {advice.argument('weights', 'as')}."
                )
        choose("way to treat gaps", self.missing, ("error", "model", "drop", "drop_all"))
        varying = {
            term: fields.increasing(f"The times for {term!r}", times)
            for term, times in fields.mapping("time_varying", self.time_varying or {}).items()
        }
        periods = len({time for times in varying.values() for time in times}) + 1
        limits.check(periods, limits.PERIODS, "periods", "Give time_varying fewer times.")
        fields.settle(
            self,
            mechanisms=fields.several(self.mechanisms),
            strata=fields.texts("A stratum column", self.strata),
            cluster=fields.texts("A cluster column", self.cluster),
            common=fields.texts("A common term", self.common),
            time_varying=varying or None,
        )
        self._check_mechanisms()
        self._check_roles()

    @property
    def is_complex(self) -> bool:
        """True with sampling weights or clusters, where curvature gives no standard errors."""
        return self.weighting == "sampling" or bool(self.cluster)

    @property
    def trait_columns(self) -> Sequence[str]:
        """The columns of tumour traits, if there are any."""
        return self.outcome.traits.columns if self.outcome.traits else ()

    @property
    def needs(self) -> list[Needs]:
        """The columns that each mechanism reads."""
        return [mechanism.needs(self) for mechanism in self._by_rank()]

    @property
    def background(self) -> BackgroundSource | None:
        """The source of one cause's hazard, if a mechanism supplies it."""
        return next((needs.background for needs in self.needs if needs.background), None)

    @property
    def background_cause(self) -> str | None:
        """The cause that has a background hazard."""
        return self.background.cause if self.background else None

    @property
    def background_name(self) -> str:
        """The name of the background hazard's source in a sentence, or "" if there is none."""
        return self.background.name if self.background else ""

    def is_background_column(self, column: str) -> bool:
        """Tell whether a background hazard depends on this column."""
        return self.background is not None and self.background.reads(column)

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        """Return the declared mechanisms of this class."""
        return [mechanism for mechanism in self.mechanisms if isinstance(mechanism, kind)]

    def _by_rank(self) -> list[Mechanism]:
        return sorted(self.mechanisms, key=lambda mechanism: mechanism.rank)

    def _check_mechanisms(self) -> None:
        for mechanism in self.mechanisms:
            if not isinstance(mechanism, Mechanism):
                *others, last = (kind.__name__ for kind in kinds())
                valid = f"{', '.join(others)} or {last}"
                raise SpecError(f"{mechanism!r} is not a mechanism. Use {valid}.")

    def _check_roles(self) -> None:
        roles = [(column, "a trait") for column in self.trait_columns]
        roles += [(column, "a stratum") for column in self.strata]
        for mechanism, needs in zip(self._by_rank(), self.needs, strict=True):
            modelled = [*needs.case_columns, *needs.doubted, *fields.several(needs.incomplete)]
            roles += [(column, type(mechanism).__name__) for column in modelled]
        seen: dict[str, str] = {}
        for column, role in roles:
            if column in seen:
                problem = f"{column!r} is declared as {seen[column]} and again as {role}. Keep one."
                if seen[column] == "a trait":
                    remedy = advice.declared("Misattribution", "trait")
                    problem += f" For a misread marker use {remedy}."
                raise SpecError(problem)
            seen[column] = role

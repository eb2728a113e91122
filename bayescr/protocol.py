"""What a mechanism gives the rest of the package. The protocol is internal.

A `Mechanism` is what the user declares. A cohort's mechanisms of one kind are read together into
one `Reading`, and everything else loops over `Cohort.readings`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

if TYPE_CHECKING:
    import pandas as pd

    import frequentist as fq
    from bayescr.arrays import Array
    from bayescr.cohort.cohort import Axis, Cohort
    from bayescr.cohort.names import Names
    from bayescr.cohort.structure import Structure
    from bayescr.cohort.versions import Versions
    from bayescr.dial import Dial
    from bayescr.parameters import Beliefs, Parameters
    from bayescr.spec.specification import Specification

Side = TypeVar("Side")  # the posterior's factors, or their twins in `frequentist`


class Mechanism(ABC):
    """A way in which the record is wrong or incomplete. Each kind is a frozen dataclass."""

    rank: ClassVar[int] = 100  # kinds are read, and their parameters are numbered, in this order
    prior_fields: ClassVar[tuple[str, ...]] = ()  # those that a file may give a prior in

    @abstractmethod
    def needs(self, spec: Specification) -> Needs:
        """The columns that it reads. It refuses a specification that it does not suit."""

    @classmethod
    @abstractmethod
    def read(cls, declared: Sequence[Self], cohort: Cohort) -> Reading | None:
        """Read and check all of this kind. `cohort` has the readings of the lower ranks."""

    @classmethod
    def is_implied(cls, cohort: Cohort) -> bool:
        """The kind is read even if none is declared."""
        return False

    def paths(self, table: pd.DataFrame, spec: Specification, structure: Structure) -> Paths | None:
        """The known hazard of each row of `table`, if it supplies one. It needs no cohort."""
        return None


def kinds() -> list[type[Mechanism]]:
    return sorted(Mechanism.__subclasses__(), key=lambda kind: kind.rank)


class Reading(ABC):
    """One kind of mechanism, with its columns as arrays.

    Only the first three methods are required.
    """

    measures_errors = False  # it gives the factor between causes, and stated rates are its priors

    @abstractmethod
    def factors(self, cohort: Cohort, parameters: Parameters) -> Factors[Factor]:
        """Its part of the posterior's likelihood. It adds its own parameters to `parameters`."""

    @abstractmethod
    def twins(self, cohort: Cohort, sets: fq.RiskSets) -> Factors[fq.Factor]:
        """The same part as `frequentist` computes it, with each prior as a mean and a variance."""

    @abstractmethod
    def words(self, cohort: Cohort) -> Words: ...

    def in_brief(self, cohort: Cohort, names: Names) -> list[str]:
        """What was assumed, in sentences for a clinician."""
        words = self.words(cohort)
        return [words.assumption or words.method]

    def for_methods(self, cohort: Cohort, names: Names) -> list[str]:
        """Return sentences to follow `Words.method` in a paper, on each prior and its source."""
        return []

    def dials(self, cohort: Cohort) -> list[Dial]:
        """The bias parameters that a sweep can set."""
        return []

    def check(self, cohort: Cohort) -> None:
        """Warn where the data speak against it, before a regression that corrects for it."""
        return

    def check_groups(self, cohort: Cohort, groups: Groups) -> None:
        """The same before nonparametric curves."""
        return

    def conflicts(self, cohort: Cohort) -> list[Conflict]:
        return []

    def axes(self, cohort: Cohort) -> list[Axis]:
        """`Cohort.axes`, with whatever more it lets be read from the record."""
        return cohort.axes

    def record_weights(self, cohort: Cohort, so_far: Array) -> Array:
        """(cases, K): `Cohort.record_weights`, given what the lower ranks made of them."""
        return so_far

    def mixups(self, cohort: Cohort) -> Sequence[Mixup]:
        return ()

    def true_classes(self) -> TrueClasses | None:
        return None

    def versions(self) -> Versions | None:
        """They take in any true classes."""
        return None

    def finer(self, cohort: Cohort) -> Reading | None:
        """With the same parameters and more nodes, if it integrates by quadrature."""
        return None

    def learnt(self, cohort: Cohort) -> Beliefs | None:
        """What its evidence says of other mechanisms' bias parameters, and of its own."""
        return None

    def known_hazard(self) -> KnownHazard | None:
        return None

    def clues(self) -> list[Array]:
        """Each (cases,) or (cases, m): what it sees of the cases that may tell causes apart."""
        return []

    def further_studies(self, cohort: Cohort) -> dict[str, dict[str, float]]:
        """By name, more evidence that could be had: by how much it would multiply each rate's."""
        return {}

    def exhibits(self, cohort: Cohort) -> dict[str, Exhibit]:
        """What it shows of the data with no fit, under the name of `Model`'s method."""
        return {}


class Needs(NamedTuple):
    covariates: Sequence[str] = ()  # columns that everybody must have
    formulas: Sequence[str] = ()  # of such columns
    doubted: Sequence[str] = ()  # covariates whose recorded value may be wrong
    case_columns: Sequence[str] = ()  # known for cases only, perhaps with gaps
    case_formulas: Sequence[str] = ()  # evaluated for the cases
    sparse: Sequence[str] = ()  # columns that are filled for some subjects only
    incomplete: str | None = None  # the covariate whose gaps it models
    gap_formula: str | None = None  # of that model
    known_cause: str | None = None  # one whose hazard it supplies, and which so needs no record


@dataclass(frozen=True)
class Factors(Generic[Side]):
    of_events: Sequence[Side] = ()  # of w_ik: a unit is a case, and a state its true cause
    of_classes: Sequence[Side] = ()  # of a_ic: a unit is a subject, and a state its true class
    of_versions: Sequence[Any] = ()  # of a_ic too: each `Regression`, or its twin
    log_multiplier: int = 0  # of a known hazard: its position in theta


class Factor(Protocol):
    """The probability of something that was recorded about a *unit*, given its true *state*."""

    @property
    def keys(self) -> Sequence[Array]:
        """Arrays by unit.

        Units that agree in all of them have the same factor and record weights.
        """

    def table(self, unit: Array, state: Array) -> FactorTable:
        """The data of the given (unit, state) pairs."""


class FactorTable(Protocol):
    """A NamedTuple of arrays. In a graph, each is replaced by a symbolic one."""

    def log_probability(self, theta: Array, maths: Maths) -> Array:
        """Return (..., pairs) from whole parameter vectors (..., elements), one for each draw."""


class Regression(FactorTable, Protocol):
    """The table of a covariate's own model, with a row for each version.

    It is large and has many parameters, so it states its derivatives, and can be cut into blocks.
    """

    @property
    def elements(self) -> Array:
        """(q,): the positions in theta that it uses."""

    def take(self, rows: Array | slice) -> Regression: ...

    def in_batch(self, theta: Array) -> Array:
        """(rows, draws): `log_probability` at each column of `theta`."""

    def score(self, theta: Array, counts: Array) -> Array:
        """(q,): the derivatives of the sum over the rows, each taken `counts` times."""

    def information(self, theta: Array, counts: Array) -> Array:
        """(q, q): minus the second derivatives of that sum."""

    def scores(self, theta: Array) -> Array:
        """(rows, q)."""


class Maths(NamedTuple):
    """The functions of an array library, so that a factor need not import one."""

    exp: Callable[[Array], Array]
    log: Callable[[Array], Array]
    sigmoid: Callable[[Array], Array]
    softplus: Callable[[Array], Array]  # log(1 + exp(x))
    log_sum_exp: Callable[[Array, int], Array]  # over an axis, which is kept with length 1


class TrueClasses(NamedTuple):
    """The values that a subject's doubted covariates could truly have: c in the likelihood."""

    names: list[str]
    x: Array  # (rows, classes, P) the design in each
    possible: Array  # (subjects, classes)
    likely: Array  # (subjects,) the validated class, or else the recorded one
    values: dict[str, Any]  # by header, (classes,) as the table's column would hold them


class Paths(Protocol):
    """Some people's known hazards of one cause, on the clock of follow-up."""

    @property
    def state(self) -> int: ...

    @property
    def keys(self) -> Sequence[Array]:
        """Arrays by person. People who agree in all of them have the same hazard."""

    def take(self, people: Array | slice) -> Paths: ...

    def level(self) -> Array:
        """(people,) the hazard at the start."""

    def cumulative(self, times: Array) -> Array:
        """(people, m), up to a constant for each, at `times` (m,) or (people, m)."""


class KnownHazard(NamedTuple):
    """The part of one cause's hazard that comes from outside: the offset in the likelihood."""

    paths: Paths  # of each row of follow-up
    at_events: Array  # (cases,) the hazard itself
    expected: Array  # (rows,) its integral over the time at risk
    log_multiplier: tuple[float, float]  # the mean and variance that an estimator uses

    @property
    def state(self) -> int:
        return self.paths.state


class Exhibit(NamedTuple):
    title: str
    table: Callable[[], pd.DataFrame]  # with its note


class Mixup(Protocol):
    """Some events of one cause, or of one level of a trait, are recorded as another."""

    @property
    def axis(self) -> int:
        """Among `Cohort.axes`, so 0 for the cause."""

    @property
    def true(self) -> int: ...

    @property
    def recorded(self) -> int: ...

    @property
    def timed(self) -> bool:
        """The rate changes with time."""

    @property
    def keys(self) -> Sequence[Array]:
        """Arrays by row. Rows that agree in all of them have the same rate."""

    def rate(self, values: Mapping[str, float], rows: Array, time: Array) -> Array:
        """For `rows` at `time`, which broadcast together, given the bias parameters by name."""


class Words(NamedTuple):
    priors: Sequence[str]  # a line for each thing that was stated or is estimated
    method: str  # a sentence for a methods paragraph
    citation: str = ""  # the work that this sentence cites
    assumption: str = ""  # what the data cannot confirm
    notes: Sequence[str] = ()  # on how an estimator takes the priors
    misfit: str = ""  # completes "Look for ...", when the fitted curves miss the data
    at_random: bool = True  # unknown causes are still taken to be missing at random
    uniform: str = ""  # a sentence on the groups and periods that share its error


class Groups(NamedTuple):
    """The groups that each get their own nonparametric curves."""

    columns: Sequence[str]
    names: list[str]  # one empty name if there is no grouping
    of_row: Array


class Conflict(NamedTuple):
    """A stated value that the records rule out."""

    everywhere: bool  # in the whole cohort, and not only in a group
    columns: Sequence[int]  # of the design: those whose coefficients it decides
    reason: str  # completes "The likely reason is ..."
    cure: str


def element_key(name: str) -> str:
    """Under which `Mixup.rate` finds an element of theta, where a name gives what is reported."""
    return f"element {name}"

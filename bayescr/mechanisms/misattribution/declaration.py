"""What the user states about a misattribution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from itertools import permutations
from typing import Any, NamedTuple

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.errors import SpecError, choose
from bayescr.spec import fields, priors
from bayescr.spec.fields import Label, label_key
from bayescr.spec.priors import Logit, Rate
from bayescr.spec.specification import Mechanism, Needs, Specification


@dataclass(frozen=True)
class Misattribution(Mechanism):
    """Some events of the cause `true` are recorded as `recorded` (Ha 2011).

    Attributes:
        true: The real cause.
        recorded: The cause on record.
        rate: Pr(recorded as `recorded` | truly `true`): a number, `Validation`, `Beta`, `Between`
            or `Logit`. It is *not* the share of the `recorded` certificates that are wrong.
        where: A true/false column. Elsewhere this error does not occur.
        trait: A trait column, if `true` and `recorded` are levels of a marker that an assay
            misreads.
    """

    true: Label
    recorded: Label
    rate: Rate
    _: KW_ONLY
    where: str | None = None
    trait: str | None = None

    rank = 1
    prior_fields = ("rate",)

    def __post_init__(self) -> None:
        true, recorded = fields.label("true", self.true), fields.label("recorded", self.recorded)
        fields.settle(self, true=true, recorded=recorded)
        if label_key(true) == label_key(recorded):
            raise SpecError(f"Misattribution needs two different labels, but both are {true!r}.")
        fields.optional_text(self, "where", "trait")
        if not isinstance(self.rate, Logit):
            rate = priors.uncertain_probability("A misattribution rate", self.rate)
            fields.settle(self, rate=rate)

    def needs(self, spec: Specification) -> Needs:
        if self.trait is not None:
            choose("trait", self.trait, spec.trait_columns)
        covariates = logit_terms(self.rate, spec.outcome.time).covariates
        return Needs(covariates=[*covariates, *fields.several(self.where)])


class LogitTerms(NamedTuple):
    covariates: list[str]
    time: list[str]  # the key that names the time column, if there is one


def logit_terms(rate: Rate, time_column: str) -> LogitTerms:
    """Split a `Logit`'s slopes into covariates and time. Any other rate has neither."""
    coefficients = rate.coefficients if isinstance(rate, Logit) else ()
    keys = [key for key in coefficients if key != "Intercept"]
    time = [key for key in keys if label_key(key) == label_key(time_column)]
    return LogitTerms([key for key in keys if key not in time], time[:1])


def undeclared_rates(cohort: Cohort) -> list[BiasParameter]:
    """Return, for each ordered pair of causes, a bias parameter that adds a misattribution."""
    found = []
    for true, recorded in permutations(cohort.states.causes, 2):
        name, with_value = f"{true} -> {recorded}", partial(_added, true, recorded)
        found.append(BiasParameter(name, with_value, 0.0, true=true, recorded=recorded))
    return found


def _added(true: str, recorded: str, mechanisms: Sequence[Mechanism], rate: Any) -> list[Mechanism]:
    return [*mechanisms, Misattribution(true, recorded, rate)]

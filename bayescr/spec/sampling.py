"""How a posterior is to be drawn."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from bayescr import limits
from bayescr.errors import choose
from bayescr.spec import fields

METHODS = ("auto", "nuts", "metropolis", "laplace", "pymc")


@dataclass(frozen=True)
class Sampling:
    """The arguments of `Model.fit`.

    A seed is made up if none is given, so that every fit can be repeated.
    """

    seed: int | None = None
    draws: int = 1000
    chains: int = 4
    method: str = "auto"
    cut: bool | None = False  # None holds only the bias parameters whose priors are from outside
    progress: bool = True
    tune: int = 400
    target_accept: float | None = None  # a fit's record has the one that was chosen

    def __post_init__(self) -> None:
        choose("method of fit", self.method, METHODS)
        if self.cut is not None:
            fields.flag("cut", self.cut)
        fields.settle(
            self,
            seed=secrets.randbelow(2**31) if self.seed is None else fields.count("seed", self.seed),
            draws=fields.count("draws", self.draws, least=10),
            chains=fields.count("chains", self.chains, least=1),
            tune=fields.count("tune", self.tune, least=10),
            progress=bool(self.progress),
        )
        if self.target_accept is not None:
            stated = fields.probability("target_accept", self.target_accept, zero=False)
            fields.settle(self, target_accept=stated)

    def check_size(self, parameters: int) -> None:
        """Refuse more draws than their limits, for a model with so many parameters in a draw."""
        draws = self.chains * self.draws
        limits.check(self.chains, limits.CHAINS, "chains", "Use fewer.")
        limits.check(draws, limits.DRAWS, "draws", "Lower draws or chains.")
        limits.check(self.chains * self.tune, limits.DRAWS, "warm-up draws", "Lower tune.")
        limits.check(draws * parameters, limits.DRAWN_VALUES, "drawn values", "Lower draws.")


@dataclass(frozen=True)
class Imported:
    """Draws that the user took from the PyMC model."""

    chains: int
    draws: int
    added: str | None = None  # the user's words for what was added to that model
    method: str = "pymc"
    seed: int = 0  # of the checks that simulate or fit again
    cut: bool = False

    @property
    def words(self) -> str:
        """A methods paragraph's account of where the draws came from."""
        if self.added is not None:
            stated = self.added.strip().removesuffix(".")
            return f"The draws were taken in PyMC, with this added to the model: {stated}."
        return (
            "The draws were taken in PyMC. Anything that was added to the model there is in these "
            "results, but is not described here."
        )


def to_plain(sampling: Sampling | Imported) -> dict[str, Any]:
    """Return the keys of a saved document.

    A release that reads only "sampling" takes the method "pymc" for imported draws, and needs `cut`
    to be a flag. So that key has the nearest such values, and "sampling_exact" has the true ones.
    """
    plain, exact = asdict(sampling), dict[str, Any]()
    if isinstance(sampling, Sampling) and sampling.method == "pymc":
        plain["method"], exact["method"] = "nuts", sampling.method
    if sampling.cut is None:
        plain["cut"], exact["cut"] = True, None
    return {"sampling": plain, "sampling_exact": exact}


def from_plain(document: Mapping[str, Any]) -> Sampling | Imported:
    """Read the keys of `to_plain` from a saved document."""
    plain = document["sampling"]
    if plain["method"] == Imported.method:
        return Imported(**plain)
    return Sampling(**plain | document.get("sampling_exact", {}))

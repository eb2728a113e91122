"""A posterior's record, and the way from its draws to each estimand."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from bayescr.arrays import Array
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.structure import Structure
from bayescr.cohort.thin import ThinSpan
from bayescr.errors import DataError
from bayescr.estimands import intervals
from bayescr.estimands.curves import Request
from bayescr.estimands.intervals import Intervals
from bayescr.estimands.populations import Central, ClassWeights, Population
from bayescr.estimands.posterior_curves import CurveDraws, curve_draws
from bayescr.posterior.points import Points
from bayescr.spec.sampling import Imported, Sampling
from bayescr.spec.specification import Specification

if TYPE_CHECKING:
    from bayescr.posterior.density import Density

_CLASS_DRAWS = 100


class Record(NamedTuple):
    """Everything about a fit but the patients' rows."""

    spec: Specification
    structure: Structure
    sampling: Sampling | Imported
    tree: xr.DataTree
    warnings: tuple[str, ...]
    versions: dict[str, str]


class Posterior:
    """An `Inference`. Whatever needs the likelihood imports it late, since that loads PyTensor."""

    def __init__(self, record: Record, rows: Cohort | None) -> None:
        self.record, self.rows = record, rows
        self.spec, self.structure = record.spec, record.structure
        self.sampling, self.tree = record.sampling, record.tree

    @property
    def cohort(self) -> Cohort:
        if self.rows is None:
            raise DataError(
                "This needs the patients' rows, but the fit was saved with data=False. For curves, "
                "give newdata."
            )
        return self.rows

    @property
    def thin_spans(self) -> list[ThinSpan]:
        if self.rows is not None:
            return self.rows.thin_spans
        return [ThinSpan(*span) for span in self.structure.facts.get("thin_spans", [])]

    @property
    def is_cut(self) -> bool:
        """A cut was asked for, and there was an uncertain bias parameter to hold."""
        return "cut_group" in self.tree["sample_stats"]

    @property
    def origin(self) -> str:
        """A sentence about draws that the user took, and otherwise nothing."""
        return self.sampling.words if isinstance(self.sampling, Imported) else ""

    @property
    def points(self) -> Points:
        return Points.of(self.tree["posterior"].to_dataset())

    @cached_property
    def density(self) -> Density:
        from bayescr.posterior.density import Density

        return Density(self.cohort)

    def constant(self, name: str) -> Array:
        """A variable of the group `constant_data`, which leaves out the empty ones."""
        constants = self.tree["constant_data"]
        return constants[name].values if name in constants else np.zeros(0)

    def combine(self, rows: Array, level: float) -> Intervals:
        return intervals.from_draws(self.points.beta @ rows.T, level)

    def evidence(self, rows: Array) -> dict[str, float]:
        draws = self.points.beta @ rows.T
        mean = draws.mean(axis=0)
        precision = np.linalg.pinv(np.atleast_2d(np.cov(draws.T)))
        distance = ((draws - mean) @ precision * (draws - mean)).sum(axis=1)
        return {
            "prob_positive": float(np.mean(draws > 0)) if len(rows) == 1 else np.nan,
            "tail_probability": float(np.mean(distance > mean @ precision @ mean)),
        }

    def curve(self, request: Request, population: Population) -> Intervals:
        return intervals.from_draws(self.curve_draws(request, population).values, request.level)

    def curve_draws(self, request: Request, population: Population) -> CurveDraws:
        is_sampled = self.spec.is_complex and population.subjects is not None
        error = self._sampling_error if is_sampled else None
        return curve_draws(request, population, self.points, error)

    def curve_source(self, newdata: object) -> tuple[Posterior, str]:
        return self, ""

    def central(self) -> Central:
        edges, mean = self.structure.edges, self.points.mean()
        baseline = np.exp(mean.log_baseline[0])

        def cumulative(times: Array, stratum: int) -> Array:
            time_in_interval = np.clip(times[:, None] - edges[:-1], 0, np.diff(edges))
            return time_in_interval @ baseline[:, stratum].T

        return Central(self.structure.by_state(mean.beta[0]), 0.0, cumulative)

    def case_mix(self) -> Array | None:
        return None if self.structure.states.divided is None else self.constant("case_mix")

    def state_probabilities(self) -> Array:
        from bayescr.posterior import subjects

        return subjects.state_probabilities(self.density, self.points)

    def class_weights(self) -> ClassWeights | None:
        if self.cohort.classes is None:
            return None
        from bayescr.posterior import subjects

        in_draw = subjects.classes_in_draw(self.density, self.points, given_outcome=False)
        return ClassWeights(subjects.mean(in_draw, self.points, _CLASS_DRAWS), in_draw)

    @cached_property
    def _sampling_error(self) -> Callable[[Array], Array]:
        from bayescr.posterior import rescaling

        return rescaling.SamplingError(self.density, self.tree[rescaling.GROUP].to_dataset())

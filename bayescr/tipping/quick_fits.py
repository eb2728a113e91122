"""Quick fits of one cohort under changing mechanisms."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from bayescr.checks.sampling import diagnostics
from bayescr.cohort.building import at_face_value, with_mechanisms
from bayescr.cohort.cache import Cache
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.mechanism_protocol.bias_parameter import BiasParameter
from bayescr.cohort.structure import Structure
from bayescr.estimands.bayesian.posterior import Posterior, Record
from bayescr.fitting import sampling_plan
from bayescr.fitting.sampling_plan import Drawn
from bayescr.posterior.density import Density
from bayescr.spec.sampling import Sampling
from bayescr.spec.specification import Specification
from bayescr.support.settings import one_thread
from bayescr.warning import recording

Draw = Callable[[Density, Sampling], Drawn]


class Cohorts:
    """One table under changing mechanisms. It is read once for each set of columns they need."""

    def __init__(self, data: pd.DataFrame, saved: Structure | None = None) -> None:
        self.data, self.saved, self.face_values = data, saved, Cache()

    def of(self, spec: Specification) -> Cohort:
        """Return the cohort with the mechanisms of `spec` bound to it."""
        needs = repr([need for need in spec.needs if any(need)])

        def read() -> Cohort:
            return replace(at_face_value(spec, self.data, self.saved), cache=Cache())

        with recording(mute=True):
            return with_mechanisms(self.face_values.once(needs, read), spec)


class QuickFit(NamedTuple):
    """A posterior with its least bulk effective sample size, and any fault of its sampler."""

    posterior: Posterior
    ess: float  # the least
    fault: str  # of its sampler

    @classmethod
    def of(cls, record: Record, cohort: Cohort) -> QuickFit:
        """Wrap a fit's record, and diagnose its sampler."""
        checks = diagnostics.checks(record.tree)
        ess = checks["value"][checks["check"] == "ess_bulk"].min()
        return cls(Posterior(record, cohort), ess, " ".join(diagnostics.problems(checks)))


def quick_fit(cohort: Cohort, sampling: Sampling, draw: Draw) -> QuickFit:
    """Fit a cohort with the sampler's diagnostics, but no check of the model."""
    with recording(mute=True), one_thread():
        sampling, tree, _ = draw(Density(cohort), sampling)
    return QuickFit.of(Record(cohort.spec, cohort.structure, sampling, tree, (), {}), cohort)


class QuickFits:
    """A model's fits with one bias parameter fixed at each value. `swept` are fitted already."""

    def __init__(
        self,
        spec: Specification,
        parameter: BiasParameter,
        cohorts: Cohorts,
        sampling: Sampling,
        swept: Mapping[float, Record],
        draw: Draw = sampling_plan.draw_one_of_many,
    ) -> None:
        self.spec, self.parameter, self.cohorts, self.sampling = spec, parameter, cohorts, sampling
        self.swept, self.draw, self._found = swept, draw, Cache()

    def at(self, value: float) -> QuickFit:
        """Return the fit with the bias parameter at `value`, which is made only once."""
        return self._found.once(value, lambda: self._fit(value))

    def _fit(self, value: float) -> QuickFit:
        mechanisms = self.parameter.with_value(self.spec.mechanisms, value)
        cohort = self.cohorts.of(replace(self.spec, mechanisms=mechanisms))
        if value in self.swept:
            return QuickFit.of(self.swept[value], cohort)
        return quick_fit(cohort, self.sampling, self.draw)

"""A cohort's posterior density: its parameters, priors and likelihood put together."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from bayescr.cohort.cohort import Cohort
from bayescr.cohort.mechanism_protocol.factors import CovariateRegression, Factors, LikelihoodFactor
from bayescr.parameters.vector import Parameters
from bayescr.posterior.likelihood.background_departures import departures_of
from bayescr.posterior.likelihood.collapsing import Collapsed, Collapser
from bayescr.posterior.log_posterior import LogPosterior
from bayescr.posterior.priors import baseline_prior, hazard_ratio_prior
from bayescr.posterior.priors.hazard_map import HazardMap
from bayescr.support.arrays import Array

_BELIEVED_DRAWS = 1000  # evenly spaced quantiles that stand for the mechanisms' priors


class Density:
    """The posterior of one cohort, over the vector that `parameters` describes.

    Attributes:
        mechanisms: The elements that belong to the mechanisms. They come first, so their positions
            do not depend on the baseline.
        causes_in_doubt: Some bias parameter bears on which cause an event had.
    """

    def __init__(self, cohort: Cohort) -> None:
        cohort.require_events()
        self.cohort, self.parameters = cohort, Parameters()
        self.causes_in_doubt = False
        of_events: list[LikelihoodFactor] = []
        of_classes: list[LikelihoodFactor] = []
        of_candidates: list[CovariateRegression] = []
        log_multiplier = 0
        for mechanism in cohort.bound_mechanisms.values():
            reported = len(self.parameters.quantities)
            factors = mechanism.factors(cohort, self.parameters)
            of_events += factors.of_events
            of_classes += factors.of_classes
            of_candidates += factors.of_candidates
            log_multiplier += factors.log_multiplier
            bears_on_causes = factors.of_events or factors.log_multiplier
            if bears_on_causes and len(self.parameters.quantities) > reported:
                self.causes_in_doubt = True
        self.mechanisms = slice(1, len(self.parameters.items))
        self.collapser = Collapser(cohort, Factors(of_events, of_classes, of_candidates))
        self.hazards = HazardMap(
            hazard_ratio_prior.coefficient_prior(cohort, self.parameters),
            baseline_prior.baseline_prior(cohort, self.parameters, log_multiplier),
            departures_of(cohort),
        )

    @property
    def mechanism_names(self) -> list[str]:
        """The names of the mechanisms' elements, in the order of theta."""
        return [item.name for item in self.parameters.items[self.mechanisms]]

    def believed(self, *, within_record: bool = False) -> Array:
        """Return prior draws, (draws, elements up to the mechanisms' last), at even quantiles."""
        size = self.mechanisms.stop
        evenly = np.tile((np.arange(_BELIEVED_DRAWS)[:, None] + 0.5) / _BELIEVED_DRAWS, size)
        levels = np.random.default_rng(0).permuted(evenly, axis=0)
        return self.parameters.first(size).quantiles(levels, within_record=within_record)

    @cached_property
    def on_nodes(self) -> Collapsed:
        """The likelihood's tables, with covariates or times on Chebyshev nodes where that helps."""
        return self.collapser.for_total(exact=False)

    def log_posterior(self, *, exact: bool) -> LogPosterior:
        """Return the log posterior. Unless `exact`, covariates or times may be on nodes."""
        collapsed = self.collapser.for_total(exact=True) if exact else self.on_nodes
        return LogPosterior(self.parameters, self.hazards, collapsed.tables, self.cohort.cache)

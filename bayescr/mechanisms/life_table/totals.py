"""What the life table and the recorded totals alone say of the misattribution rates.

With m the multiplier, E the expected deaths, and r and s the rates out of that cause and into it,
the deaths that are recorded as it are Poisson, with the mean

    (1 - r) m E + s x the true deaths of the other causes

No hazard's form plays any part, so no misfit of one can pass for misattribution.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from bayescr.cohort.background import BackgroundHazard
from bayescr.cohort.cohort import Cohort
from bayescr.cohort.screening.assumptions import LEVEL
from bayescr.errors import PriorWarning
from bayescr.mechanisms.life_table import multiplier
from bayescr.mechanisms.life_table.expected import counted_as, recorded_shares, variance_of_a_death
from bayescr.mechanisms.misattribution.bound_mechanism import stated_rates_of
from bayescr.mechanisms.misattribution.factor import add_parameters
from bayescr.mechanisms.misattribution.rates import StatedRate
from bayescr.messages import named
from bayescr.parameters.vector import LearntPriors, Parameters, like
from bayescr.spec.priors import Beta, Normal
from bayescr.support.arrays import Array
from bayescr.warning import warn

_HELD, _TRIED, _KEPT = 256, 8192, 32  # draws of what a cut holds, and for each those of the rates
_GRID = 50_001  # values of the log multiplier
_MATERIAL = 0.01  # of the expected deaths: a smaller discrepancy draws no warning


class _RateDraws(NamedTuple):
    stated: StatedRate
    elements: Array  # (draws, its parameters)
    mean: Array  # (draws,) over the events of its true cause


class RecordedTotals:
    """The priors' draws of the multiplier and of the rates that bear on its cause."""

    def __init__(self, cohort: Cohort, hazard: BackgroundHazard) -> None:
        rows = cohort.follow_up
        self.cohort, self.cause = cohort, cohort.states.cause[hazard.state]
        by_row = np.bincount(rows.cases, counted_as(cohort, hazard), rows.time.size)
        self.observed = rows.stated_weight @ by_row
        self.expected = rows.stated_weight @ hazard.expected
        self.worth = variance_of_a_death(cohort, by_row, hazard.expected)
        self.recorded = rows.stated_weight[rows.cases] @ recorded_shares(cohort, hazard)

        self.rng, self.parameters = np.random.default_rng(0), Parameters()
        of_causes = [stated for stated in stated_rates_of(cohort) if not stated.axis]
        stated_rates = [each for each in of_causes if self.cause in (each.true, each.recorded)]
        positions = [add_parameters(stated, cohort, self.parameters) for stated in stated_rates]
        evenly = (np.arange(_TRIED)[:, None] + 0.5) / _TRIED + np.zeros(len(self.parameters.items))
        theta = self.parameters.quantiles(self.rng.permuted(evenly, axis=0), within_record=True)
        self.rates: list[_RateDraws] = []
        for stated, own in zip(stated_rates, positions, strict=True):
            means = stated.mean_rate(theta[:, own], cohort, cohort.axes[0].allowed[:, stated.true])
            self.rates.append(_RateDraws(stated, theta[:, own], means))
        mean, self.variance = hazard.log_multiplier
        scores = scipy.special.ndtri((np.arange(_HELD) + 0.5) / _HELD)
        self.log_multiplier = mean + np.sqrt(self.variance) * scores

    def due(self, log_multiplier: Array, means: list[Array]) -> Array:
        """Return the mean of the recorded deaths, at each rate's `means`, broadcast together."""
        true = self.expected * np.exp(log_multiplier)
        total = true
        for cause in np.delete(np.arange(self.recorded.size), self.cause):
            pairs = list(zip(self.rates, means, strict=True))
            leaving = sum(mean for rate, mean in pairs if rate.stated.recorded == cause)
            arriving = sum(mean for rate, mean in pairs if rate.stated.true == cause)
            rightly_recorded = np.maximum(self.recorded[cause] - leaving * true, 0)
            others = rightly_recorded / np.maximum(1 - arriving, 1e-3)
            total = total - leaving * true + arriving * others
        return np.maximum(total, 1e-9)

    def beliefs(self) -> LearntPriors | None:
        """Update the uncertain rates out of the cause, or failing those the rates into it.

        Everything else keeps its prior. None if no rate is uncertain.
        """
        uncertain = [rate for rate in self.rates if np.ptp(rate.mean) > 0]
        learnt = [rate.stated.name for rate in uncertain if rate.stated.true == self.cause]
        if not (learnt := learnt or [rate.stated.name for rate in uncertain]):
            return None
        means = [
            rate.mean if rate.stated.name in learnt else rate.mean[:_HELD, None]
            for rate in self.rates
        ]
        due = self.due(self.log_multiplier[:, None], means) / self.worth
        chances = scipy.special.softmax(self.observed / self.worth * np.log(due) - due, axis=1)
        levels = (np.arange(_KEPT) + self.rng.uniform(size=(_HELD, 1))) / _KEPT
        tried = np.concatenate(
            [own.cumsum().searchsorted(level) for own, level in zip(chances, levels, strict=True)]
        )
        tried, held = np.minimum(tried, _TRIED - 1), np.repeat(np.arange(_HELD), _KEPT)

        priors = {item.name: item.belief for item in self.parameters.items}
        by_name: dict[str, Beta | Normal] = {}
        draws, shapes = [], {}
        if self.variance:
            by_name[multiplier.NAME] = Normal(self.log_multiplier.mean(), np.sqrt(self.variance))
            draws.append(self.log_multiplier[held])
        for stated, elements, _ in uncertain:
            for name, values in zip(stated.priors, elements.T, strict=True):
                if (prior := priors[name]) is None:
                    continue
                draws.append(values[tried if stated.name in learnt else held])
                by_name[name] = prior
                if stated.name in learnt:
                    # 1 - observed / (m E) is skewed left, and a beta of its moments right.
                    by_name[name], shapes[name] = like(prior, draws[-1]), np.sort(draws[-1])
        return LearntPriors.of(by_name, draws)._replace(shapes=shapes)

    def multiplier_beliefs(self) -> LearntPriors | None:
        """Update an uncertain multiplier by the recorded deaths, where every rate is fixed."""
        if not self.variance:
            return None
        mean, means = self.log_multiplier.mean(), [rate.mean[0] for rate in self.rates]
        crude = np.log((self.observed + self.worth) / self.expected)
        reach = 6 * np.sqrt(self.variance)
        grid = np.linspace(min(mean - reach, crude - 1), max(mean + reach, crude + 1), _GRID)
        due = self.due(grid, means) / self.worth
        log_prior = -((grid - mean) ** 2) / (2 * self.variance)
        weights = scipy.special.softmax(log_prior + self.observed / self.worth * np.log(due) - due)
        centre = weights @ grid
        sd = max(np.sqrt(weights @ (grid - centre) ** 2), 1e-9)
        return LearntPriors({multiplier.NAME: Normal(centre, sd)}, np.eye(1))

    def check_plausible(self) -> None:
        """Warn if the recorded deaths are far from what the rates and the multiplier predict."""
        cohort, observed, worth = self.cohort, self.observed, self.worth
        due = self.due(np.resize(self.log_multiplier, _TRIED), [rate.mean for rate in self.rates])
        on_record = cohort.axes[0].known.any()
        fewer = scipy.special.gammaincc(observed / worth + 1, due / worth).mean()
        more = 1.0
        if on_record:
            more = scipy.special.gammainc(max(observed / worth, 1e-300), due / worth).mean()
        # A vague prior spreads thinly over all that is possible, so it fails only beyond its reach.
        beyond = max(observed - np.quantile(due, 0.999), np.quantile(due, 0.001) - observed)
        is_vague = due.std() > 0.1 * self.expected and beyond < 3 * np.sqrt(worth * observed)
        is_slight = abs(observed - np.median(due)) < _MATERIAL * self.expected
        if min(fewer, more) > LEVEL / 2 or is_vague or is_slight:
            return
        if not on_record:
            warn(
                PriorWarning,
                "no_excess",
                f"There are {observed:,.0f} deaths in all, but the life table alone expects "
                f"{np.median(due):,.0f}, which leaves no excess. Count every death as an event, "
                "and check the multiplier and the unit of time.",
            )
            return
        names = " and ".join(named(rate.stated.name) for rate in self.rates)
        rates = f"what is stated for {names}" if names else "no misattribution"
        cure = "Give the rate a vague prior, or the multiplier a wider one."
        if observed > np.median(due):
            cure = "Raise the multiplier, or allow for errors into that cause."
        low, high = np.quantile(worth * self.rng.poisson(due / worth), [0.025, 0.975])
        warn(
            PriorWarning,
            "rate_against_life_table",
            f"With {rates}, the life table and its multiplier expect {low:,.0f} to {high:,.0f} "
            f"deaths recorded as {cohort.states.causes[self.cause]!r}, but there are "
            f"{observed:,.0f}. So that is implausible, or else the multiplier is: with no error "
            f"it would be {observed / self.expected:.3g}. {cure}",
        )

"""Whether the cohort has updated the bias parameters, judged from the joint draws alone.

The joint and the cut posterior share p(estimand | bias parameters, data), which a linear regression
over the draws describes. Feeding it the bias parameters' prior in place of their posterior gives
the cut's mean and variance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from bayescr import advice
from bayescr.cohort.labels import coefficient_labels
from bayescr.errors import PriorWarning
from bayescr.messages import named
from bayescr.posterior.density import Density
from bayescr.posterior.draws.flat_draws import FlatDraws
from bayescr.spec.priors import Beta
from bayescr.support.arrays import Array
from bayescr.warning import warn

NARROWER_RATIO = 0.25  # a share of the cut's width
NARROWER_CURVE = 0.35  # more, since a curve is nearly the rate over again
SHIFTED = 0.75  # of the cut's s.d.
_MOVED, _NARROWED = 1.5, 0.5  # of a rate: prior s.d.s, and its posterior s.d. over its prior's
_CLEAR = 0.5  # a conclusion differs if the two intervals' ends are this many s.d. apart, about zero
_Z = 1.96


class Comparison(NamedTuple):
    """The joint posterior beside the approximate cut. Each field is (estimands,)."""

    names: list[str]
    is_ratio: Array
    joint_mean: Array
    joint_sd: Array
    cut_mean: Array
    cut_sd: Array

    @property
    def narrower(self) -> Array:
        """The share of the cut's width that the joint interval lacks."""
        return 1 - self.joint_sd / self.cut_sd

    @property
    def shift(self) -> Array:
        """The distance between the two means, in the cut's s.d."""
        return np.abs(self.joint_mean - self.cut_mean) / self.cut_sd

    @property
    def concludes_otherwise(self) -> Array:
        """Mark the hazard ratios for which clearly only one of the two intervals excludes 1."""
        joint = np.abs(self.joint_mean) - _Z * self.joint_sd  # positive if the interval excludes 0
        cut = np.abs(self.cut_mean) - _Z * self.cut_sd
        return self.is_ratio & (joint * cut < 0) & (np.abs(joint - cut) > _CLEAR * self.cut_sd)

    @property
    def severity(self) -> Array:
        """The largest of the three differences, each over its threshold. Above 1 is material."""
        limit = np.where(self.is_ratio, NARROWER_RATIO, NARROWER_CURVE)
        signs = [self.narrower / limit, self.shift / SHIFTED, 1.01 * self.concludes_otherwise]
        return np.max(signs, axis=0)


def check_moved(density: Density, points: FlatDraws, caveat: str) -> bool:
    """Warn of each bias parameter that the data have changed much, and tell if there is one."""
    parameters, moved = density.parameters, False
    for quantity, draws in zip(parameters.quantities, points.rates.T, strict=True):
        if not parameters.bias[quantity.elements].any():
            continue
        prior_mean, prior_sd = parameters.moments(quantity)
        mean, sd = draws.mean(), draws.std()
        if abs(mean - prior_mean) > _MOVED * prior_sd or sd < _NARROWED * prior_sd:
            moved = True
            warn(
                PriorWarning,
                "rate_updated",
                f"The {'fit' if caveat else 'data'} moved or narrowed {named(quantity.name)} from "
                f"{prior_mean:.3g} (s.d. {prior_sd:.2g}) to {mean:.3g} (s.d. {sd:.2g}). "
                f"{caveat}Only the model's form identifies it, so a small misfit can do this, and "
                f"bias the hazard ratios. Use {advice.FIT_CUT}, which keeps the prior.",
                name=quantity.name,
            )
    return moved


def compare_with_cut(density: Density, points: FlatDraws) -> Comparison | None:
    """Approximate the cut from the joint draws. Return None if there is nothing to compare."""
    parameters = density.parameters
    names, values = _estimands(density, points)
    if not parameters.bias.any() or not names:
        return None
    bias = parameters.bias[density.mechanisms]
    beliefs = [item.belief for item in parameters.items[density.mechanisms]]
    is_probability = np.array([isinstance(belief, Beta) for belief in beliefs])[bias]

    def natural(mechanism: Array) -> Array:
        return np.where(is_probability, scipy.special.expit(mechanism[:, bias]), mechanism[:, bias])

    joint = natural(points.mechanism)
    prior = natural(density.believed(within_record=True)[:, density.mechanisms])
    centred = joint - joint.mean(axis=0)
    slopes = np.linalg.lstsq(centred, values - values.mean(axis=0), rcond=None)[0]
    given_bias = (values - centred @ slopes).var(axis=0)
    under_prior = (prior - joint.mean(axis=0)) @ slopes
    return Comparison(
        names,
        is_ratio=np.arange(len(names)) < points.beta.shape[1],
        joint_mean=values.mean(axis=0),
        joint_sd=values.std(axis=0),
        cut_mean=values.mean(axis=0) + under_prior.mean(axis=0),
        cut_sd=np.sqrt(np.maximum(given_bias + under_prior.var(axis=0), 1e-300)),
    )


def _estimands(density: Density, points: FlatDraws) -> tuple[list[str], Array]:
    """Return the names and draws (draws, estimands) of what is compared.

    These are the log hazard ratios and, if causes are in doubt, each cause's cumulative baseline
    hazard up to the median event time.
    """
    cohort, states, follow_up = density.cohort, density.cohort.states, density.cohort.follow_up
    nouns = coefficient_labels.nouns(cohort.spec, cohort.structure)
    names = [f"the {noun} of {named(label)}" for label, noun in nouns.items()]
    if not density.causes_in_doubt:
        return names, points.beta
    cases = follow_up.take(follow_up.cases)
    early, median = np.quantile(
        cases.time, [0.05, 0.5], weights=cases.repeats, method="inverted_cdf"
    )
    widths = np.diff(np.clip(cohort.structure.edges, early if follow_up.entry.any() else 0, median))
    by_state = (np.exp(points.log_baseline) @ widths).mean(axis=2)
    by_cause = by_state @ np.eye(len(states.causes))[states.cause]
    names += [f"the incidence of {cause!r}" for cause in states.causes]
    return names, np.hstack([points.beta, by_cause])


def check_cut(density: Density, points: FlatDraws, caveat: str) -> None:
    """Warn if the cut posterior would differ materially from this joint one."""
    compared = compare_with_cut(density, points)
    if compared is None or compared.severity.max() <= 1:
        return
    material = compared.severity > 1
    material_ratios = material & compared.is_ratio
    worst = int(np.argmax(compared.severity * (material_ratios if material_ratios.any() else 1)))
    figures = ""
    if compared.is_ratio[worst]:
        joint = _ratio_words(compared.joint_mean[worst], compared.joint_sd[worst])
        cut = _ratio_words(compared.cut_mean[worst], compared.cut_sd[worst])
        figures = f" ({joint}, against about {cut})"
    narrower = compared.narrower[worst]
    width = f"{abs(narrower):.0%} {'narrower' if narrower > 0 else 'wider'}"
    others = f", and {material.sum() - 1} more results differ" if material.sum() > 1 else ""
    warn(
        PriorWarning,
        "cut_differs",
        f"The cut posterior would tell another story: for {compared.names[worst]}, the joint "
        f"interval is {width} and lies {compared.shift[worst]:.1f} s.d. from the "
        f"cut's{figures}{others}. {caveat}The cohort has updated the bias parameters through the "
        f"model's form alone, which a small misfit can also do. Use {advice.FIT_CUT}, which keeps "
        "their prior.",
        name=compared.names[worst],
        shift=compared.shift[worst],
    )


def _ratio_words(mean: float, sd: float) -> str:
    ratio, lower, upper = np.exp(mean + _Z * sd * np.array([0, -1, 1]))
    return f"{ratio:.3g}, {lower:.3g} to {upper:.3g}"

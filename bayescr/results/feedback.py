"""Whether the cut posterior would tell another story than the joint one, judged from the joint
draws alone.

Both share p(estimand | bias parameters, data), which a linear regression over the draws describes.
Feeding it the bias parameters' prior in place of their posterior gives the cut's mean and variance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
import xarray as xr

from bayescr.arrays import Array
from bayescr.errors import PriorWarning, warn
from bayescr.posterior.density import Density
from bayescr.spec.priors import Beta

# Shares of the cut's width; a curve is nearly the rate over again.
NARROWER_RATIO, NARROWER_CURVE = 0.25, 0.35
SHIFTED = 0.75  # of the cut's standard deviation
# A conclusion differs if the two intervals' ends are this many s.d. apart, about zero.
_Z, _CLEAR = 1.96, 0.5


class Comparison(NamedTuple):
    """Each is (estimands,)."""

    names: list[str]
    is_ratio: Array
    joint_mean: Array
    joint_sd: Array
    cut_mean: Array
    cut_sd: Array

    @property
    def narrower(self) -> Array:
        return 1 - self.joint_sd / self.cut_sd

    @property
    def shift(self) -> Array:
        return np.abs(self.joint_mean - self.cut_mean) / self.cut_sd

    @property
    def concludes_otherwise(self) -> Array:
        joint = np.abs(self.joint_mean) - _Z * self.joint_sd
        cut = np.abs(self.cut_mean) - _Z * self.cut_sd
        return self.is_ratio & (joint * cut < 0) & (np.abs(joint - cut) > _CLEAR * self.cut_sd)

    @property
    def severity(self) -> Array:
        """Above 1 is material."""
        limit = np.where(self.is_ratio, NARROWER_RATIO, NARROWER_CURVE)
        return np.max(
            [self.narrower / limit, self.shift / SHIFTED, 1.01 * self.concludes_otherwise], axis=0
        )


def compare_with_cut(density: Density, posterior: xr.Dataset) -> Comparison | None:
    parameters = density.parameters
    names, is_ratio, values = _estimands(density, posterior)
    if not parameters.bias.any() or not names:
        return None
    bias = parameters.bias[density.mechanisms]
    probability = np.array(
        [isinstance(item.belief, Beta) for item in parameters.items[density.mechanisms]]
    )[bias]

    def natural(theta: Array) -> Array:
        return np.where(probability, scipy.special.expit(theta[:, bias]), theta[:, bias])

    joint = natural(posterior["mechanism"].values.reshape(len(values), -1))
    prior = natural(density.believed()[:, 1:])
    centred = joint - joint.mean(axis=0)
    slopes = np.linalg.lstsq(centred, values - values.mean(axis=0), rcond=None)[0]
    given_bias = (values - centred @ slopes).var(axis=0)
    under_prior = (prior - joint.mean(axis=0)) @ slopes
    return Comparison(
        names,
        is_ratio,
        values.mean(axis=0),
        values.std(axis=0),
        values.mean(axis=0) + under_prior.mean(axis=0),
        np.sqrt(np.maximum(given_bias + under_prior.var(axis=0), 1e-300)),
    )


def _estimands(density: Density, posterior: xr.Dataset) -> tuple[list[str], Array, Array]:
    """The log hazard ratios, and where the causes are in doubt, each one's cumulative hazard at the
    median event.
    """
    cohort = density.cohort
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    names = [f"the hazard ratio of {one.label!r}" for one in cohort.structure.coefficients]
    values = posterior["beta"].values.reshape(total, -1) if names else np.zeros((total, 0))
    ratios = len(names)
    if cohort.errors or cohort.missingness is not None:
        rows, states = cohort.follow_up, cohort.states
        first, median = np.quantile(
            rows.time[rows.cases],
            [0.05, 0.5],
            weights=rows.repeats[rows.cases],
            method="inverted_cdf",
        )
        widths = np.diff(np.clip(cohort.structure.edges, first if rows.entry.any() else 0, median))
        hazard = (np.exp(posterior["log_baseline"].values) @ widths).mean(axis=3).reshape(total, -1)
        values = np.hstack([values, hazard @ np.eye(len(states.causes))[states.cause]])
        names += [f"the incidence of {cause!r}" for cause in states.causes]
    return names, np.arange(len(names)) < ratios, values


def check_cut(density: Density, posterior: xr.Dataset) -> None:
    found = compare_with_cut(density, posterior)
    if found is None or found.severity.max() <= 1:
        return
    material = found.severity > 1
    at = int(
        np.argmax(
            found.severity * (material & found.is_ratio if np.any(material & found.is_ratio) else 1)
        )
    )
    figures = ""
    if found.is_ratio[at]:
        pairs = (found.joint_mean, found.joint_sd), (found.cut_mean, found.cut_sd)
        joint, cut = (np.exp(mean[at] + _Z * sd[at] * np.array([0, -1, 1])) for mean, sd in pairs)
        figures = " ({:.3g}, {:.3g} to {:.3g}, against about {:.3g}, {:.3g} to {:.3g})".format(
            *joint, *cut
        )
    width = f"{abs(found.narrower[at]):.0%} {'narrower' if found.narrower[at] > 0 else 'wider'}"
    others = f", and {material.sum() - 1} more results differ" if material.sum() > 1 else ""
    warn(
        PriorWarning,
        f"The cut posterior would tell another story: for {found.names[at]}, the joint interval "
        f"is {width} and lies {found.shift[at]:.1f} s.d. from the cut's{figures}{others}. The "
        "cohort has updated the bias parameters through the model's form alone, which a small "
        "misfit can also do. Use fit(cut=True), which keeps their prior.",
    )

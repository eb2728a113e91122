"""The one likelihood. Subject i contributes

    sum_c a_ic * [sum_k w_ik h_k(t_i | x_ic)]^event_i * exp(-sum_k H_k(entry_i, t_i | x_ic))

where `w_ik` is Pr(what was recorded | true state k) and `a_ic` is Pr(true class c | what was
recorded). Both are products of `factors`, and both sums are taken in the graph.
"""

from __future__ import annotations

from typing import Any

import pytensor.tensor as pt

from bayescr.posterior.factors import log_sum_exp
from bayescr.posterior.row_sum import ExpectedEvents


def likelihood(
    coefficients: Any, log_hazard: Any, theta: Any, tables: dict[str, Any]
) -> dict[str, Any]:
    """Graphs of the log-likelihood and of its parts.

    Returns:
        `outcome`, the log of the product above. With units, also `covariates`, the log probability
        of the recorded values of misclassified covariates; `by_unit`, of the outcome;
        `both_by_unit`; and the posterior shares of classes and states.
    """
    beta = tables["effects"]["picks"] @ (coefficients[:, None] * tables["effects"]["loading"])
    hazard = pt.exp(log_hazard)

    events = tables["events"]
    linear = (events["x"] @ beta).ravel()[events["linear"]] + log_hazard.ravel()[events["hazard"]]
    pairs = pt.exp(linear + _log_product(events, theta))
    recorded_hazard = pt.zeros_like(events["count"])[events["event"]].inc(pairs)
    observed = events["count"] * pt.log(recorded_hazard)

    if "exposure" in tables:
        expected = pt.exp(tables["exposure"]["x"] @ beta) * (tables["exposure"]["time"] @ hazard.T)
        return {"outcome": observed.sum() - expected.sum()}
    spans = tables["spans"]
    by_stratum = hazard.reshape((-1, spans["run_widths"].shape[0]))
    # (K, strata x runs)
    over_run = (by_stratum @ spans["run_widths"]).reshape((hazard.shape[0], -1))
    if "classes" not in tables:
        rows = (spans[name] for name in ("x", "pattern", "run", "whole", "cell", "part"))
        return {"outcome": observed.sum() - ExpectedEvents()(beta, over_run, hazard, *rows)[0]}

    cumulative = (
        spans["whole"][:, None] * over_run.T[spans["run"]]
        + spans["part"][:, None] * hazard.T[spans["cell"]]
    )
    expected = pt.exp(spans["x"] @ beta)[spans["pattern"]] * cumulative
    classes = tables["classes"]
    shape = (classes["weight"].shape[0], -1)
    prior = _log_product(classes, theta)
    joint = (
        prior[events["owner"]]
        .inc(observed)[tables["spans"]["owner"]]
        .inc(-expected.sum(axis=1))
        .reshape(shape)
    )
    marginal = log_sum_exp(joint, 1)
    of_covariates = log_sum_exp(prior.reshape(shape), 1)
    class_shares = pt.exp(joint - marginal)
    by_unit = (marginal - of_covariates)[:, 0]
    return {
        "outcome": (classes["weight"] * by_unit).sum(),
        "covariates": (classes["weight"] * of_covariates[:, 0]).sum(),
        "by_unit": by_unit,
        "both_by_unit": marginal[:, 0],
        "class_priors": pt.exp(prior.reshape(shape) - of_covariates),
        "class_shares": class_shares,
        "pair_shares": pairs
        * (class_shares.ravel()[events["owner"]] / recorded_hazard)[events["event"]],
    }


def _log_product(table: dict[str, Any], theta: Any) -> Any:
    return sum(
        (one["log"](theta, one["arrays"])[one["profile"]] for one in table["factors"]),
        table["fixed"],
    )

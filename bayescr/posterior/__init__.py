"""The Bayesian side's likelihood and priors."""

from bayescr.posterior.pymc import compile_cache

compile_cache.prepare()

"""The Bayesian side's likelihood and priors."""

from bayescr.posterior import cache

cache.prepare()

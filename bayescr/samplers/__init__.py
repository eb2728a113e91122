"""The ways to draw from a posterior."""

from bayescr.posterior.pymc import compile_cache

compile_cache.prepare()

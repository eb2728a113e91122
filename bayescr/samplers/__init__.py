"""The ways to draw from a posterior."""

from bayescr.posterior import cache

cache.prepare()

"""The Bayesian side, and the only importer of PyMC, PyTensor and nutpie."""

from bayescr.posterior import cache

cache.prepare()

"""Estimands from an estimator, with errors by the delta method."""

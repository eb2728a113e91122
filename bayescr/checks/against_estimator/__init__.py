"""The cross-check of a posterior against a frequentist estimator."""

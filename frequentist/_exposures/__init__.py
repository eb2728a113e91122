"""Estimators for misclassified covariates."""

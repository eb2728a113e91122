"""Partial-likelihood estimators for wrong and missing causes."""

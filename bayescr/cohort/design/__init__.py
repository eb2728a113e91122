"""Covariates: their columns, coefficients, weights and clusters, and their latent values."""

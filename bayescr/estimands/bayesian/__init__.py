"""Estimands from a posterior's draws."""

"""Curves with no model for the hazards."""

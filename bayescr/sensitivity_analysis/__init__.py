"""Sensitivity analysis: one model fitted under many beliefs about its errors."""

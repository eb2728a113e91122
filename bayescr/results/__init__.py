"""Fits and estimates, and every table that they give."""

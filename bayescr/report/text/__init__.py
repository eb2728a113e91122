"""Printed models and results, and a paper's sentences."""

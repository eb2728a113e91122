"""The full likelihood, its factors, and its maximisation."""

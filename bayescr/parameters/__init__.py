"""The parameter vector that every part of a model adds to, and its prior."""

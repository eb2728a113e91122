"""The log-likelihood's score and observed information."""

"""Whether the fitted model follows the data."""

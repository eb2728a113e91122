"""What the data say against a model, before it is fitted."""

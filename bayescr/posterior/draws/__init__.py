"""Draws once they are taken: their labels, their rescaling, and what they say of each subject."""

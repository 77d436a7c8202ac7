"""Predicting a resolution, its cost and its error."""

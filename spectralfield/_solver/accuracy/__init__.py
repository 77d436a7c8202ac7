"""Predict a resolution, estimate its error, and refine within the budget."""

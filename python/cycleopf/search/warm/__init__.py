"""Solving a study from the optimum of a similar one, its base case, and with its structure."""

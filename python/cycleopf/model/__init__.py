"""The optimisation problems, as data that an engine can solve."""

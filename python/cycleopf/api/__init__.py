"""The public calls. Each reads a case, builds a study, runs the search, and returns a result."""

from cycleopf.api.solving import solve

__all__ = ["solve"]

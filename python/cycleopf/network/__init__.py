"""A case as per-unit arrays, with its cycles, its objective and the AC check."""

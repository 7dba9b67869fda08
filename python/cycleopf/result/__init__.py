"""A result's data."""

"""Affine expressions, and conic and nonlinear programs. Nothing here knows of power systems."""

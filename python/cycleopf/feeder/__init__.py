"""Unbalanced feeders from OpenDSS files; docs/feeders.md describes them, and `calls` leads in."""

"""A dispatch that survives each of a list of outages; docs/security.md has the method."""

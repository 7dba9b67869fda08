"""Contingency generation: the plug-in that makes a dispatch survive its outages."""

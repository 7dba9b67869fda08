"""The one search behind every study: a dispatch loop, a bound loop, and their plug-ins."""

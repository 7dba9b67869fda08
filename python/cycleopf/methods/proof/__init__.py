"""Proving a gap: semidefinite relaxations, narrowed ranges, and branch and bound."""

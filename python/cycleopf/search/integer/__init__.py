"""Integer choices: plug-ins that fix them, so that the search can solve the rest."""

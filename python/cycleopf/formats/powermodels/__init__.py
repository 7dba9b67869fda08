"""PowerModels' network data."""

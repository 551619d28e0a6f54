"""A plan carried forward year by year, for `project`, `compare --project` and `solve`."""

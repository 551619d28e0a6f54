"""Pictures of results, for `--plot` and the report."""

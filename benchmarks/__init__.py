"""The benchmarks. `python -m benchmarks` runs them; docs/performance.md gives the method."""

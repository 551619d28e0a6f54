"""Templates, and invented people for examples, tests and benchmarks."""

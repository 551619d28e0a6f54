"""Invented people, for examples, tests and benchmarks."""

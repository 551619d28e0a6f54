"""The basis: its declared keys, its formulas and its tables."""

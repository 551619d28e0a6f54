"""Compiled arithmetic on arrays. Importing the package alone does not load numba."""

"""The census: reading, screening and inventing members."""

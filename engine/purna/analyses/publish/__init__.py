"""Loading a result into a warehouse: Delta, Iceberg or PostgreSQL."""

"""A fast batch engine for valuing defined-benefit pension plans."""

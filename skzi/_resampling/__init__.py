"""Seeded batches of draws, p-values and corrections."""

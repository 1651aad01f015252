"""Compiling, limits, messages and saved state."""

"""The sections of ``python -m skzi``, one per family."""

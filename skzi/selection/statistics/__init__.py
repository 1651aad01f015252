"""The statistics under any arrangement, and their p-values."""

"""Size limits. Each lies above real use, and is checked before the work starts."""

# Levels of one categorical feature that is encoded as dummies.
MAX_LEVELS = 10_000
# Cells of a table that is held in full.
MAX_CELLS = 10_000_000
# Bytes of stored draws, posterior or null.
MAX_STORED_BYTES = 2 * 1024**3
# Bytes that the dummies of all categorical features may take in a dense design.
MAX_DUMMY_BYTES = 8 * 1024**3

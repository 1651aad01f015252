"""From a fit to tables, tests and warnings."""

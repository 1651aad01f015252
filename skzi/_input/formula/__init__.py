"""Formulas: text (`syntax`), terms (`terms`), values (`evaluation`), and a design (`design`).

The columns are computed from the typed columns of a table, so that a fitted formula is plain data
and means what it means in R.
"""

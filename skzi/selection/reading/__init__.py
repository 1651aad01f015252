"""The user's options, table and labels, read as typed columns and a layout of pairs."""

"""The zero-inflated Dirichlet model, whose unit is a block of rows with shares of one whole."""

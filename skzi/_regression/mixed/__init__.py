"""Random effects for any law.

A part's predictor gains z' Λ v for each of its terms, with v standard normal in each level of the
term's grouping. `structure` numbers the entries of v, `mode` finds their most likely values, and
`laplace` or `quadrature` integrates them out. `search` maximises the result, `estimates` and
`components` report it, and `model` predicts from it.
"""

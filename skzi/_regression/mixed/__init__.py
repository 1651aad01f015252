"""Random effects for any law, as one more objective for the search.

A part's predictor gains z' Λ v for each of its terms, with v standard normal in each level of the
term's grouping. `structure` numbers the entries of v, `mode` finds their most likely values, and
`laplace` or `quadrature` integrates them out, which gives the `likelihood`. `search` maximises
that, `fit` and `components` report the result, and `model` predicts from it.
"""

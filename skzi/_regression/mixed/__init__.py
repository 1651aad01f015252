"""Random effects for any law, as one more objective for the search.

A part's predictor gains z' Λ v for each of its terms, with v standard normal in each level of the
term's grouping. `structure` numbers the entries of v, `mode` finds their most likely values, and
`laplace` integrates them out. `quadrature` improves on that within `blocks` of effects, on as many
`nodes` as the data need. Both take their derivatives through `jacobians`. That gives the
`likelihood`, which `search` maximises. `fit`, `components` and `few_groups` report the result and
its errors, and `model` predicts from it.
"""

"""Permutation tests of terms, by their score statistics (Barry and others, 2024).

A response is fitted once without the term. The statistic is the product of its rows' scores with
the term's columns, and a draw moves those columns. So nothing is fitted again, and one draw serves
any number of responses.

- `schemes`: which rows or groups move, and how.
- `scores`: a hypothesis becomes the columns that move, and each fit the scores that stay.
- `draws`: the statistics under the draws, and their p-values.
- `tables`: the user's arguments, the caption and the warnings.
"""

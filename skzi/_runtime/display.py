"""Result tables whose names a notebook shows as they are."""

import re
from typing import Any

import pandas as pd

# What MathJax starts a formula with. pandas escapes HTML by itself.
_MATH = re.compile(r"\$|\\[(\[]|\\begin")


class PlainFrame(pd.DataFrame):
    """A DataFrame that MathJax leaves alone, so that "$10-$20" is no formula."""

    @property
    def _constructor(self) -> type:
        return PlainFrame

    def __reduce_ex__(self, protocol: Any) -> Any:
        # Saved as an ordinary frame, which loads without this module, and without skzi.
        return pd.DataFrame, (), self.__getstate__()

    def _repr_html_(self) -> str | None:
        with pd.option_context("display.html.use_mathjax", False):
            return super()._repr_html_()


def plain_table(table: pd.DataFrame) -> pd.DataFrame:
    """The table itself, or a `PlainFrame` if its text could be taken for mathematics."""
    texts = [*getattr(table.index, "levels", [table.index]), table.index.names]
    texts += [column.unique() for _, column in table.items() if column.dtype.kind == "O"]
    if any(_MATH.search(str(value)) for values in texts for value in values):
        return PlainFrame(table)
    return table

"""Result tables whose names a notebook shows as they are."""

import html
import re
from typing import Any

import pandas as pd

# What MathJax starts a formula with. pandas escapes HTML by itself.
_MATH = re.compile(r"\$|\\[(\[]|\\begin")


class PlainFrame(pd.DataFrame):
    """A DataFrame that MathJax leaves alone, so that "$10-$20" is no formula.

    It shows any ``attrs["caption"]`` below itself.
    """

    @property
    def _constructor(self) -> type:
        return PlainFrame

    def __reduce_ex__(self, protocol: Any) -> Any:
        # Saved as an ordinary frame, which loads without this module, and without skzi.
        return pd.DataFrame, (), self.__getstate__()

    def __repr__(self) -> str:
        caption = self.attrs.get("caption")
        return repr(pd.DataFrame(self)) + (f"\n{caption}" if caption else "")

    def _repr_html_(self) -> str | None:
        with pd.option_context("display.html.use_mathjax", False):
            table = super()._repr_html_()
        caption = self.attrs.get("caption")
        return f"{table}<p>{html.escape(caption)}</p>" if table and caption else table


def plain_table(table: pd.DataFrame, caption: str = "") -> pd.DataFrame:
    """The table itself, or a `PlainFrame` if it has a caption or text that looks like TeX."""
    if caption:
        table = PlainFrame(table)
        table.attrs["caption"] = caption
        return table
    texts = [*getattr(table.index, "levels", [table.index]), table.index.names]
    texts += [column.unique() for _, column in table.items() if column.dtype.kind == "O"]
    if any(_MATH.search(str(value)) for values in texts for value in values):
        return PlainFrame(table)
    return table

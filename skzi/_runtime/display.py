"""Result tables that show their names as they are, and hide no p-value."""

import html
import re
import shutil
import textwrap
from typing import Any

import pandas as pd

# What MathJax starts a formula with. pandas escapes HTML by itself.
_MATH = re.compile(r"\$|\\[(\[]|\\begin")
# A larger table, such as a covariance, is cut short as pandas cuts any.
_MOST_ROWS, _MOST_COLUMNS = 200, 20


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
        caption = (textwrap.fill(line, 80) for line in self.attrs.get("caption", "").splitlines())
        return "\n".join([_in_full(pd.DataFrame(self)), *caption])

    def _repr_html_(self) -> str | None:
        most = pd.get_option("display.max_rows")
        most = most and max(most, _MOST_ROWS)
        with pd.option_context("display.html.use_mathjax", False, "display.max_rows", most):
            table = super()._repr_html_()
        caption = self.attrs.get("caption")
        return f"{table}<p>{html.escape(caption)}</p>" if table and caption else table


def _in_full(table: pd.DataFrame) -> str:
    """All columns: with fewer digits if they do not fit a line, and else continued below."""
    if table.shape[1] > _MOST_COLUMNS or table.empty:
        return repr(table)
    is_terminal = pd.get_option("display.max_columns") == 0
    width = shutil.get_terminal_size().columns if is_terminal else pd.get_option("display.width")
    options: dict[str, Any] = {"float_format": pd.get_option("display.float_format")}
    if (most := pd.get_option("display.max_rows")) and len(table) > max(most, _MOST_ROWS):
        options |= {"max_rows": most, "min_rows": pd.get_option("display.min_rows")}
        options["show_dimensions"] = True
    text = table.to_string(**options)
    if width is None or _widest(text) <= width:
        return text
    options["float_format"] = options["float_format"] or _briefly
    continued = table.to_string(line_width=width, **options)
    # Beside labels that fill the line by themselves, each column would make a table of its own.
    return continued if _widest(continued) <= width else table.to_string(**options)


def _widest(text: str) -> int:
    return max(map(len, text.splitlines()))


def _briefly(value: float) -> str:
    return f"{value:.3f}" if value == 0 or 0.01 <= abs(value) < 1e5 else f"{value:.2g}"


def plain_table(table: pd.DataFrame, caption: str = "") -> pd.DataFrame:
    """The table itself, or a `PlainFrame` if it has a caption, p-values or text like TeX."""
    if caption:
        plain = PlainFrame(table)
        plain.attrs = table.attrs | {"caption": caption}
        return plain
    texts = [*getattr(table.index, "levels", [table.index]), table.index.names]
    texts += [column.unique() for _, column in table.items() if column.dtype.kind == "O"]
    if "pvalue" in table or any(_MATH.search(str(value)) for values in texts for value in values):
        return PlainFrame(table)
    return table

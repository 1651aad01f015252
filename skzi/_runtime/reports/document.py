"""The report that every estimator returns."""

from collections.abc import Iterable

from . import html, latex, markdown, text
from .blocks import Block, Facts, Table, printable


class Report:
    """Results laid out for reading: print it, show it in a notebook, or export it.

    It comes from an estimator's `report` method, or from `report_models`. Printed, it fits 80
    columns. Names and labels stay plain text in every format.
    """

    def __init__(self, title: str, blocks: Iterable[Block]) -> None:
        self._title = title
        self._blocks = [printable(block) for block in blocks if not _is_empty(block)]

    def __repr__(self) -> str:
        return text.render(self._title, self._blocks)

    def _repr_html_(self) -> str:
        return html.render(self._title, self._blocks)

    def to_html(self) -> str:
        """Return HTML, to put in a page or to save as a file in UTF-8."""
        return f'<meta charset="utf-8">\n{self._repr_html_()}\n'

    def to_markdown(self) -> str:
        """Return Markdown with pipe tables."""
        return markdown.render(self._title, self._blocks)

    def to_latex(self) -> str:
        """Return LaTeX for the body of a document. It needs no package.

        Under pdfLaTeX, a character that the default fonts lack loses its accent, or shows as its
        code point. XeLaTeX and LuaLaTeX get the character itself.
        """
        return latex.render(self._title, self._blocks)


def _is_empty(block: Block) -> bool:
    if isinstance(block, Facts):
        return not block.pairs
    return not (block.body if isinstance(block, Table) else block.text)

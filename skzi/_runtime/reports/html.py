"""A report as HTML that needs no style sheet, and that MathJax leaves alone."""

from collections.abc import Iterator, Sequence
from html import escape

from .blocks import Block, Facts, Note, Table

_TEXT = "text-align:left"
_LONGEST_LINE = 28  # of a cell that never wraps
_RULE = "border-bottom:1px solid"
_TABLE = '<table style="border-collapse:collapse;margin:1em 0;table-layout:auto">'


def render(title: str, blocks: Sequence[Block]) -> str:
    lines = ['<div class="skzi-report tex2jax_ignore mathjax_ignore" style="max-width:52em">']
    lines.append(f"<h3>{escape(title)}</h3>")
    for block in blocks:
        if isinstance(block, Note):
            name = f"<strong>{escape(block.name)}:</strong> " if block.name else ""
            lines.append(f'<p style="overflow-wrap:anywhere">{name}{escape(block.text)}</p>')
        else:
            rows = _facts(block) if isinstance(block, Facts) else _table(block)
            lines += [_TABLE, *(f"<tr>{row}</tr>" for row in rows), "</table>"]
    return "\n".join([*lines, "</div>"])


def _facts(facts: Facts) -> Iterator[str]:
    for name, value in facts.pairs:
        yield _cell("th", name, _TEXT) + _cell("td", value, _TEXT)


def _table(table: Table) -> Iterator[str]:
    align = f"text-align:{'center' if table.centred else 'right'}"
    titles = "".join(_cell("th", title, f"{align};{_RULE}") for title in table.header[1:])
    yield _cell("th", table.header[0], f"{_TEXT};{_RULE}") + titles
    for row in table.rows:
        if isinstance(row, str):
            yield _cell("th", row, f"{_TEXT};padding-top:0.7em", f' colspan="{len(table.header)}"')
        else:
            values = "".join(_cell("td", cell, align) for cell in row[1:])
            yield _cell("td", row[0], _TEXT) + values


def _cell(tag: str, text: str, style: str, attributes: str = "") -> str:
    wrapping = "overflow-wrap:anywhere" if len(text) > _LONGEST_LINE else "white-space:nowrap"
    style = f"padding:0.15em 0.6em;vertical-align:top;{wrapping};{style}"
    return f'<{tag}{attributes} style="{style}">{escape(text)}</{tag}>'

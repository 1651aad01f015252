"""A report as plain text of at most 80 columns."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

from .blocks import Block, Facts, Note, Row, Table, width_of

WIDTH = 80
_GAP = 2
_WIDEST_NAME = 20


def render(title: str, blocks: Sequence[Block]) -> str:
    paragraphs = [[*_wrap(title, WIDTH), "=" * min(width_of(title), WIDTH)]]
    for block in blocks:
        if isinstance(block, Facts):
            paragraphs.append(list(_facts(block)))
        elif isinstance(block, Note):
            paragraphs.append(_wrap(f"{block.name}: " * bool(block.name) + block.text, WIDTH))
        else:
            paragraphs += (list(_table(piece)) for piece in block.split(WIDTH, _GAP))
    return "\n\n".join("\n".join(line.rstrip() for line in lines) for lines in paragraphs)


def _facts(facts: Facts) -> Iterator[str]:
    indent = min(max(width_of(name) for name, _ in facts.pairs), _WIDEST_NAME) + 2
    for name, value in facts.pairs:
        names, values = _wrap(f"{name}:", indent - 1), _wrap(value, WIDTH - indent)
        for left, right in zip_longest(names, values, fillvalue=""):
            yield _left(left, indent) + right


def _table(table: Table) -> Iterator[str]:
    first, *widths = table.widths()
    first = min(first, WIDTH - sum(widths) - _GAP * len(widths))

    def line(row: Row) -> str:
        cells = [_left(row[0], first)]
        for cell, width in zip(row[1:], widths, strict=True):
            spare = width - width_of(cell)
            cells.append(_left(" " * (spare // 2 if table.centred else spare) + cell, width))
        return (" " * _GAP).join(cells)

    titles = [_wrap(*each) for each in zip(table.header, [first, *widths], strict=True)]
    yield from map(line, zip_longest(*titles, fillvalue=""))
    yield "-" * (first + sum(widths) + _GAP * len(widths))
    for position, row in enumerate(table.rows):
        if isinstance(row, str):
            yield from [""] * bool(position) + _wrap(row, WIDTH)
        elif width_of(row[0]) <= first:
            yield line(row)
        else:  # a long label stays whole, above its values
            yield from [*_wrap(row[0], WIDTH), line(["", *row[1:]])]


def _left(text: str, width: int) -> str:
    return text + " " * (width - width_of(text))


def _wrap(text: str, width: int) -> list[str]:
    """Lines that break at spaces where they can. `textwrap` knows no wide characters."""
    lines = []
    while width_of(text) > width:
        end = used = 0
        while (used := used + width_of(text[end])) <= width:
            end += 1
        space = text.rfind(" ", 0, end + 1)
        end = space if space > 0 else max(end, 1)
        lines.append(text[:end])
        text = text[end:].lstrip(" ")
    return [*lines, text]

"""A report as Markdown with pipe tables, as GitHub, pandoc and MkDocs read it."""

import re
from collections.abc import Iterator, Sequence

from .blocks import Block, Facts, Note, Row, Table

# Between two spaces, as in a formula, * and ~ mean nothing.
_SPECIAL = re.compile(r"[\\`_\[\]|<>&$^@]|(?<! )[*~]|[*~](?! )")
# Not every reader lets a backslash escape these.
_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"} | {c: f"&#{ord(c)};" for c in "$~^@"}


def render(title: str, blocks: Sequence[Block]) -> str:
    paragraphs = [f"### {_escape(title)}"]
    for block in blocks:
        if isinstance(block, Note):
            paragraphs.append(_named(block.name, block.text))
        elif isinstance(block, Facts):
            paragraphs.append("\n".join(f"- {_named(*pair)}" for pair in block.pairs))
        else:
            paragraphs.append("\n".join(_table(block)))
    return "\n\n".join(paragraphs) + "\n"


def _named(name: str, text: str) -> str:
    return f"**{_escape(name.strip())}:** " * bool(name) + _escape(text)


def _table(table: Table) -> Iterator[str]:
    n_values = len(table.header) - 1
    yield _line([_escape(title) for title in table.header])
    yield _line([":--", *[":-:" if table.centred else "--:"] * n_values])
    for row in table.rows:
        if isinstance(row, str):
            yield _line([f"**{_escape(row.strip())}**", *[""] * n_values])
        else:
            yield _line([_escape(cell) for cell in row])


def _line(cells: Row) -> str:
    return f"| {' | '.join(cells)} |"


def _escape(text: str) -> str:
    return _SPECIAL.sub(lambda match: _ENTITIES.get(match[0], "\\" + match[0]), text)

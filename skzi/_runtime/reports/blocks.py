"""What a report is made of, and how its tables fit a width. No text here holds any markup."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

Row = Sequence[str]

# A table with many columns is split, so that its labels keep this much room.
_LEAST_FOR_LABELS = 18
# A longer title of a column wraps, unless its values are as long.
_TITLE_WIDTH = 16


@dataclass(frozen=True)
class Facts:
    """Named values, one to a line."""

    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Note:
    """A paragraph, after an optional name in bold."""

    text: str
    name: str = ""


@dataclass(frozen=True)
class Table:
    """Labels in the first column, and short values in the others."""

    header: Row
    rows: Sequence[Row | str]  # a string is a heading across the table
    centred: bool = False  # otherwise the values align on the right

    @property
    def body(self) -> list[Row]:
        return [row for row in self.rows if not isinstance(row, str)]

    def widths(self) -> list[int]:
        """In characters, the room that each column asks for."""
        widths = []
        for title, *cells in zip(self.header, *self.body, strict=True):
            widths.append(max(min(width_of(title), _TITLE_WIDTH), *map(width_of, cells), 1))
        return [max(widths[0], width_of(self.header[0])), *widths[1:]]

    def split(self, room: int, gap: int) -> Iterator["Table"]:
        """As few tables as fit the room, each with the labels and some of the values."""
        labels, *widths = self.widths()
        room -= min(labels, _LEAST_FOR_LABELS)
        chosen: list[int] = []
        used = 0
        for column, width in enumerate(widths, start=1):
            if chosen and used + gap + width > room:
                yield self._with_columns([0, *chosen])
                chosen, used = [], 0
            chosen.append(column)
            used += gap + width
        yield self if len(chosen) == len(widths) else self._with_columns([0, *chosen])

    def _with_columns(self, columns: list[int]) -> "Table":
        """The table without the other columns, nor the rows and headings that this empties."""
        rows: list[Row | str] = []
        heading: list[str] = []
        for row in self.rows:
            if isinstance(row, str):
                heading = [row]
            elif any(row[j] for j in columns[1:]):
                rows += [*heading, [row[j] for j in columns]]
                heading = []
        return replace(self, header=[self.header[j] for j in columns], rows=rows)


Block = Facts | Note | Table


def width_of(text: str) -> int:
    """The columns that text takes in a terminal, where a Chinese character takes two."""
    if text.isascii():
        return len(text)
    shown = (each for each in text if unicodedata.category(each) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else 1 for each in shown)


def printable(block: Block) -> Block:
    """The block, with line breaks and other control characters spelled out as in Python."""
    if isinstance(block, Note):
        return Note(_spelled(block.text), _spelled(block.name))
    if isinstance(block, Facts):
        return Facts([(_spelled(name), _spelled(value)) for name, value in block.pairs])
    rows = [
        _spelled(row) if isinstance(row, str) else [_spelled(cell) for cell in row]
        for row in block.rows
    ]
    return replace(block, header=[_spelled(title) for title in block.header], rows=rows)


def _spelled(text: str) -> str:
    # Persian and Indic words need the two joiners.
    return "".join(c if c.isprintable() or c in "\u200c\u200d" else repr(c)[1:-1] for c in text)

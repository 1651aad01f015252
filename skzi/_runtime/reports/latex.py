"""A report as LaTeX that needs no package, and fits the text of a plain article."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence

from .blocks import Block, Facts, Note, Row, Table

# In digits of the small font, each half an em wide: a line of an article, and between columns.
_WIDTH, _GAP = 78, 2
_LEAST_FOR_TITLES = 10
# A tabular cannot break across pages, so one of more lines is continued in another.
_MOST_LINES = 46
_FEWEST_CONTINUED = 5  # rows

_OPENING = r"\begingroup\footnotesize\raggedright\setlength{\tabcolsep}{0.5em}"
# XeLaTeX and LuaLaTeX take any character, but pdfLaTeX stops at one that it does not know.
_GLYPH = r"\providecommand{\skziglyph}[2]{\ifdefined\Umathcode#1\else#2\fi}"

_LETTERS = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho"
_LETTERS += " varsigma sigma tau upsilon phi chi psi omega"
_MATH = {chr(ord("α") + k): "\\" + name for k, name in enumerate(_LETTERS.split())}  # noqa: RUF001
_MATH |= {letter: _MATH[letter.lower()].title() for letter in "ΓΔΘΛΞΠΣΦΨΩ"}
_MATH |= {"\N{GREEK SMALL LETTER OMICRON}": "o", "\N{MICRO SIGN}": r"\mu"}
_MATH |= {"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": r"\times", "±": r"\pm"}
_MATH |= {"≤": r"\leq", "≥": r"\geq", "°": r"^\circ", "²": "^2", "³": "^3"}
_COMMANDS = {letter: rf"\ensuremath{{{command}}}" for letter, command in _MATH.items()}
_COMMANDS |= {letter: "\\" + letter for letter in "#$%&_{}"}
_COMMANDS |= {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
}
# What pdfLaTeX sets in its default fonts: these, and Latin letters with one of these accents.
_KNOWN = "ßæœøłÆŒØŁı£§€—…“”\N{EN DASH}\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"


def render(title: str, blocks: Sequence[Block]) -> str:
    paragraphs = [rf"{{\large\bfseries {_escape(title)}\par}}"]
    for block in blocks:
        if isinstance(block, Note):
            paragraphs.append(_named(block.name, block.text))
        elif isinstance(block, Facts):
            lines = (rf"\hangindent=2em {_named(*pair)}\par" for pair in block.pairs)
            paragraphs.append("\n".join(lines))
        else:
            for piece in block.split(_WIDTH, _GAP):
                paragraphs += _tabulars(piece)
    body = "\n\\par\\medskip\n".join(paragraphs)
    opening = [_OPENING, _GLYPH] if r"\skziglyph" in body else [_OPENING]
    return "\n".join([r"\par", *opening, body, r"\par\endgroup", ""])


def _named(name: str, text: str) -> str:
    return rf"\textbf{{{_escape(name)}:}} " * bool(name) + _escape(text)


def _tabulars(table: Table) -> Iterator[str]:
    """One for each page."""
    widths = table.widths()[1:]
    room = _WIDTH - sum(widths) - _GAP * len(widths)
    wraps = any(_length(row[0]) > room for row in table.body)
    columns = rf"p{{{room / 2:g}em}}" if wraps else "l"
    columns += ("c" if table.centred else "r") * len(widths)
    titles = [_title(*each) for each in zip(table.header, [room, *widths], strict=True)]
    opening = [rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}", r"\hline", _line(titles), r"\hline"]
    pages: list[list[str]] = [[]]
    used = 0
    for position, row in enumerate(table.rows):
        # A row stays with its heading, and one without a label with the row above.
        is_tied = not row[0] or isinstance(table.rows[position - 1], str)
        if used >= _MOST_LINES and not is_tied and len(table.rows) - position >= _FEWEST_CONTINUED:
            pages.append([])
            used = 0
        if isinstance(row, str):
            heading = rf"\rule{{0pt}}{{3ex}}\textbf{{{_escape(row)}}}"
            pages[-1].append(_line([rf"\multicolumn{{{len(titles)}}}{{@{{}}l}}{{{heading}}}"]))
        else:
            label = (r"\raggedright " if wraps else "") + _escape(row[0], room)
            pages[-1].append(_line([label, *map(_value, row[1:])]))
        used += max(math.ceil(_length(row[0]) / room), 1)
    for lines in pages:
        yield "\n".join([*opening, *lines, r"\hline", r"\end{tabular}"])


def _title(text: str, width: int) -> str:
    width = max(width, _LEAST_FOR_TITLES)
    if _length(text) <= width:
        return _escape(text)
    return rf"\parbox[b]{{{width / 2:g}em}}{{\centering\strut {_escape(text, width)}\strut}}"


def _length(text: str) -> float:
    """Roughly, in digits. Capitals are wider, and so is a character that shows as a code point."""
    n_points = sum(_letter(letter).endswith("]}") for letter in text)
    return len(text) + 0.5 * sum(map(str.isupper, text)) + 8 * n_points


def _line(cells: Row) -> str:
    # The braces keep a label that begins with [ or * from being read as part of the line's end.
    guard = "{}" if cells[0].lstrip().startswith(("[", "*")) else ""
    return guard + " & ".join(cells) + r" \\"


def _value(cell: str) -> str:
    return re.sub(r"-(?=\d|inf)", r"$-$", _escape(cell))


def _escape(text: str, room: float = _WIDTH / 2) -> str:
    """The text as it reads. A word that is longer than the `room` may break anywhere."""
    words = []
    for word in unicodedata.normalize("NFC", text).split(" "):
        between = r"\allowbreak{}" if _length(word) > room else ""
        words.append(r"\ensuremath{\sim}" if word == "~" else between.join(map(_letter, word)))
    return re.sub("-(?=-)", "-{}", " ".join(words))  # two hyphens would make a dash


def _letter(letter: str) -> str:
    if letter in _COMMANDS or letter.isascii() or letter in _KNOWN:
        return _COMMANDS.get(letter, letter)
    base, *accents = list(unicodedata.normalize("NFD", letter))
    is_latin = base.isascii() and base.isalpha()
    if is_latin and letter < "\u0180" and accents[0] in _ACCENTS:
        return letter
    return rf"\skziglyph{{{letter}}}{{{base if is_latin else f'[U+{ord(letter):04X}]'}}}"

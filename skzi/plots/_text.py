"""The user's names as text in a figure: literal, of a readable length, and in any script."""

import textwrap
from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import Any

_LONGEST_TICK = 64


def plain(text: Any, width: int = 56) -> str:
    """A name wrapped to `width` characters, which matplotlib does not read as mathematics."""
    lines = textwrap.wrap(str(text), width, break_on_hyphens=False, drop_whitespace=False)
    return "\n".join(lines).replace("$", r"\$")


def tick_labels(names: Iterable[Any]) -> list[str]:
    """Names on one line each. Long ones lose their middle, unless they would then look alike."""
    full, half = [str(name) for name in names], _LONGEST_TICK // 2
    short = [f"{s[:half]}…{s[1 - half :]}" if len(s) > _LONGEST_TICK else s for s in full]
    alike = Counter(short)
    chosen = (cut if alike[cut] == 1 else name for name, cut in zip(full, short, strict=True))
    return [plain(name, len(name) + 1) for name in chosen]


def value_labels(values: Iterable[Any]) -> list[str]:
    """`tick_labels` of levels or numbers, with no more digits than tell the numbers apart."""
    values = list(values)
    for digits in (3, 6, 17):
        names = [_number(v, digits) if isinstance(v, float) else str(v) for v in values]
        if len(set(names)) == len(names):
            break
    return tick_labels(names)


def _number(value: float, digits: int) -> str:
    return f"{value:.0f}" if value.is_integer() and abs(value) < 1e9 else f"{value:.{digits}g}"


def add_fallback_fonts(figure: Any) -> None:
    """Add installed fonts to each text whose own font lacks some of its characters."""
    from matplotlib.font_manager import findfont, get_font
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            font = get_font(findfont(text.get_fontproperties()))
            lacking = {c for c in text.get_text() if c > "~" and not font.get_char_index(ord(c))}
            if families := _families_for(frozenset(lacking)):
                text.set_fontfamily([*text.get_fontfamily(), *families])


@cache
def _families_for(characters: frozenset[str]) -> tuple[str, ...]:
    from matplotlib.font_manager import fontManager, get_font

    families: list[str] = []
    upright = (e for e in fontManager.ttflist if e.style == "normal" and "Last" not in e.name)
    for entry in sorted(upright, key=lambda e: (e.weight != 400, "Sans" not in e.name, e.name)):
        if not characters:
            break
        try:
            font = get_font(entry.fname)
        except (OSError, RuntimeError):
            continue  # matplotlib's list outlives a font that was removed
        if covered := {c for c in characters if font.get_char_index(ord(c))}:
            families.append(entry.name)
            characters -= covered
    return tuple(families)

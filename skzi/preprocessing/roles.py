"""What the names of columns say about which holds the receivers and which the sources."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any

from .._runtime.messages import warn
from ..exceptions import MisreadInputWarning

_WORDS = {
    "receiver": {
        *("receiver", "recv", "recep", "receptor", "recipient", "to", "target", "sink"),
        *("destination", "dest", "dst", "infectee", "importer"),
    },
    "source": {
        *("source", "src", "from", "sender", "donor", "origin", "orig", "infector"),
        *("transmitter", "exporter"),
    },
}


def words_of(name: Any) -> set[str]:
    """The words of a name such as "ID.source", "from_farm" or "sourceID", in lower case."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))}


def _role_of(name: Any) -> str | None:
    """The one role that a column's name speaks of, if any."""
    words = words_of(name)
    words |= {word.removesuffix(ending) for word in words for ending in ("s", "id")}
    roles = [role for role, known in _WORDS.items() if words & known]
    return roles[0] if len(roles) == 1 else None


def warn_if_misnamed(names: Sequence[str], receiver: Any, source: Any, has_direction: bool) -> None:
    """Warn if the label columns are the first two by default, against the names of the columns.

    Unless the result `has_direction`, those two may be swapped freely.
    """
    by_position = isinstance(receiver, Integral) and isinstance(source, Integral)
    if not by_position or (receiver, source) != (0, 1):
        return
    named = _named_positions(names)
    if named != (0, 1) and (has_direction or named != (1, 0)):
        warn(
            f"The column {names[0]!r} is read as the receiver and {names[1]!r} as the source, "
            f"against the names of the columns. Set receiver={names[named[0]]!r}, "
            f"source={names[named[1]]!r}; or, if the order is right, receiver={names[0]!r}, "
            f"source={names[1]!r}.",
            MisreadInputWarning,
        )


def _named_positions(names: Sequence[str]) -> tuple[int, int]:
    """Where the names put the receiver and the source; (0, 1) unless they speak against it."""
    roles = [_role_of(name) for name in names]
    if roles[0] == "receiver" or roles[1] == "source":
        return 0, 1
    if "receiver" in roles and "source" in roles:
        named = roles.index("receiver"), roles.index("source")
        # Beside two neutral label columns, "from_age" and "to_age" are likely attributes.
        if any(roles[:2]) or all(len(words_of(names[j]) - {"id"}) == 1 for j in named):
            return named
    return (1, 0) if roles[0] == "source" or roles[1] == "receiver" else (0, 1)

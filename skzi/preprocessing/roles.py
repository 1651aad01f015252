"""What the names of columns say about which holds the receivers and which the sources."""

import re
from collections.abc import Sequence
from numbers import Integral
from typing import Any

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


def role_of(name: Any) -> str | None:
    """The one role that a column's name speaks of, if any."""
    words = words_of(name)
    words |= {word.removesuffix(ending) for word in words for ending in ("s", "id")}
    roles = [role for role, known in _WORDS.items() if words & known]
    return roles[0] if len(roles) == 1 else None


def has_default_positions(receiver: Any, source: Any) -> bool:
    """Whether the label columns are taken to be the first two, the receiver first."""
    positions = isinstance(receiver, Integral) and isinstance(source, Integral)
    return positions and (receiver, source) == (0, 1)


def named_positions(names: Sequence[str]) -> tuple[int, int]:
    """Where the names put the receiver and the source; (0, 1) unless they speak against it."""
    roles = [role_of(name) for name in names]
    if roles[0] == "receiver" or roles[1] == "source":
        return 0, 1
    if "receiver" in roles and "source" in roles:
        # Beside two neutral label columns, "from_age" and "to_age" are likely attributes.
        if any(roles[:2]) or all(map(_is_label_name, _first_of_each(names, roles))):
            return roles.index("receiver"), roles.index("source")
    return (1, 0) if roles[0] == "source" or roles[1] == "receiver" else (0, 1)


def advice(names: Sequence[str], positions: tuple[int, int]) -> str:
    """The arguments that read the columns at `positions`, or that confirm the default."""
    receiver, source = (names[position] for position in positions)
    return (
        f"Set receiver={receiver!r}, source={source!r}; or, if the order is right, "
        f"receiver={names[0]!r}, source={names[1]!r}."
    )


def _first_of_each(names: Sequence[str], roles: list[str | None]) -> list[str]:
    return [names[roles.index(role)] for role in _WORDS]


def _is_label_name(name: str) -> bool:
    return len(words_of(name) - {"id"}) == 1

"""Finding the columns that an argument gives by name, position or mask."""

import difflib
import re
from collections.abc import Hashable, Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._runtime.messages import listed, warn
from ..exceptions import AbsentColumnWarning
from .misreads import separator_advice

Labels = tuple[Any, ...] | None  # column names as a frame has them; None for an array


class ArrayNames(Sequence[str]):
    """The names "x0", "x1", ... of an array's columns, each made only when it is asked for."""

    def __init__(self, width: int) -> None:
        self._positions = range(width)

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, position: Any) -> Any:
        return f"x{self._positions[position]}"

    def __iter__(self) -> Iterator[str]:
        return (f"x{position}" for position in self._positions)


def locate(spec: Any, names: Sequence[str], labels: Labels, argument: str) -> list[int]:
    """Positions of the columns given by names, positions or a mask. A name wins over a position."""
    positions, unknown = _search(spec, names, labels, argument)
    if unknown:
        raise _unknown_column(unknown[0], names, labels, argument)
    return positions


def locate_remaining(spec: Any, names: Sequence[str], labels: Labels, argument: str) -> list[int]:
    """`locate`, but a name that a frame lacks only gets a warning: a selector may have cut it."""
    positions, unknown = _search(spec, names, labels, argument)
    for key in unknown:
        if labels is None or not _could_be_label(key, labels):
            raise _unknown_column(key, names, labels, argument)
    if unknown:
        hints = "".join(nearest_name(key, names) for key in unknown[:5])
        warn(
            f"{argument} names {listed(unknown)}, which X does not have; the fit goes on without. "
            "That is expected if an earlier step drops columns. Otherwise check the spelling."
            f"{hints} The columns are {listed(names, 10)}.",
            AbsentColumnWarning,
        )
    return positions


def _search(
    spec: Any, names: Sequence[str], labels: Labels, argument: str
) -> tuple[list[int], list[Any]]:
    """The positions that were found, and the keys that were not."""
    width = len(names)
    known = {label: position for position, label in enumerate(labels or ())}
    single = not np.iterable(spec) or isinstance(spec, str)
    if single or (isinstance(spec, tuple) and spec in known):
        keys = [spec]
    else:
        keys = spec.tolist() if isinstance(spec, np.ndarray) else list(spec)
    key_types = set(map(type, keys))
    if keys and key_types <= {bool, np.bool_}:
        if len(keys) != width:
            raise ValueError(
                f"{argument} is a mask of length {len(keys)}, but X has {width} columns."
            )
        return np.flatnonzero(keys).tolist(), []
    if labels is None:
        if key_types == {int} and min(keys) >= 0 and max(keys) < width:
            return list(dict.fromkeys(keys)), []
        if any(issubclass(key_type, str) for key_type in key_types):
            known = {name: position for position, name in enumerate(names)}
    positions, unknown = [], []
    for key in keys:
        if isinstance(key, Hashable) and key in known:
            positions.append(known[key])
        elif isinstance(key, Integral) and -width <= int(key) < width:
            positions.append(int(key) % width)
        else:
            unknown.append(key)
    return list(dict.fromkeys(positions)), unknown


def _could_be_label(key: Any, labels: tuple[Any, ...]) -> bool:
    """Whether a key is a name, rather than a position out of range or no key at all."""
    if isinstance(key, Integral):
        return any(isinstance(label, Integral) for label in labels)
    return isinstance(key, str) or type(key) in set(map(type, labels))


def _unknown_column(key: Any, names: Sequence[str], labels: Labels, argument: str) -> ValueError:
    no_names = " X has no column names: pass a frame, or a position."
    hint = no_names if labels is None else nearest_name(key, names)
    if not hint and len(names) == 1:
        hint = separator_advice(names)
    return ValueError(
        f"{argument} names the unknown column {key!r}. The columns are {listed(names, 30)}.{hint}"
    )


def nearest_name(key: Any, names: Sequence[str]) -> str:
    """A sentence on the column that was probably meant, if there is one."""
    if not isinstance(key, str):
        return ""
    for name in names:
        if key in name and (separator := re.search(r"[;\t|,]", name)):
            if key in (part.strip(' "') for part in name.split(separator[0])):
                return f" {key!r} is part of {name!r}. Read the file with sep={separator[0]!r}."
    folded = {name.strip().casefold(): name for name in names}
    nearest = difflib.get_close_matches(key.strip().casefold(), folded, n=1, cutoff=0.5)
    return f" The nearest name to {key!r} is {folded[nearest[0]]!r}." if nearest else ""

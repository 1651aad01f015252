"""Saved state: a public class, a format number and plain values.

A file that names none of our private modules and holds no object of pandas outlives changes to
both. Whatever is not plain is written as a *record*: a dict whose entry `TAG` says what it was.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from . import foreign
from .messages import recording

# Raise this when a release stores something that the one before would misread. Files of
# release 0.1.0 have no number, and count as format 0.
FORMAT = 3
FORMAT_KEY = "_skzi_format"
TAG = "__skzi__"

_ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes, *np.sctypeDict.values()})
_CLASS_OF_TAG: dict[str, type] = {}
_TAG_OF_CLASS: dict[type, str] = {}

_Class = TypeVar("_Class", bound=type)
_Fit = TypeVar("_Fit", bound=Callable[..., Any])


class SavedState:
    """Mixin that saves an estimator or a splitter as plain values. List it first of the bases."""

    _result_names: tuple[str, ...]  # the attributes that the last fit has set

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # A user's own __setstate__ expects attributes, not records, and may not call ours.
        if (own := vars(cls).get("__setstate__")) is not None:

            @functools.wraps(own)
            def __setstate__(self: Any, state: Any) -> None:
                own(self, _unpack(self, state) if isinstance(state, dict) else state)
                _bring_up_to_date(self)

            cls.__setstate__ = __setstate__  # type: ignore[method-assign]

    def __getstate__(self) -> dict[str, Any]:
        return _pack(super().__getstate__() or {})  # type: ignore[arg-type]

    def __reduce_ex__(self, protocol: Any) -> Any:
        reduced = super().__reduce_ex__(protocol)
        # A user's own __getstate__ may not call ours, and its result would pass for format 0.
        if len(reduced) > 2 and isinstance(reduced[2], dict) and FORMAT_KEY not in reduced[2]:
            return (*reduced[:2], _pack(reduced[2]), *reduced[3:])
        return reduced

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore = getattr(super(), "__setstate__", vars(self).update)
        restore(_unpack(self, state))
        _bring_up_to_date(self)

    def _migrate(self, state: dict[str, Any], saved_format: int) -> None:
        """Bring the attributes of an older format up to date, in place.

        `state` is this object's own ``__dict__``, so attributes and methods can be used as well.
        It may be that of an unfitted estimator. Format 0 is release 0.1.0.
        """


def _bring_up_to_date(estimator: SavedState) -> None:
    """Give attributes that were just loaded what their format lacked."""
    state = vars(estimator)
    saved_format = state.pop(FORMAT_KEY, FORMAT)
    state.update(_constructor_defaults(type(estimator)) | state)
    if saved_format < FORMAT:
        estimator._migrate(state, saved_format)
    # The first releases did not note which attributes their fit had set.
    if results := _fitted_attributes(estimator):
        state.setdefault("_result_names", tuple(results))


def replaces_results(fit: _Fit) -> _Fit:
    """Make a method that fits begin by deleting the fitted attributes that its last call set.

    If it then fails, no old result answers for the new columns. A subclass's own attributes stay.
    The warnings of the call are kept too, for the estimator's report.
    """

    @functools.wraps(fit)
    def fit_anew(self: Any, *args: Any, **kwargs: Any) -> Any:
        for name in getattr(self, "_result_names", ()):
            vars(self).pop(name, None)
        before = _fitted_attributes(self)
        try:
            with recording() as warned:
                return fit(self, *args, **kwargs)
        finally:
            self._warnings = tuple(dict.fromkeys(warned))
            self._result_names = tuple(
                name
                for name, value in _fitted_attributes(self).items()
                if name not in before or value is not before[name]
            )

    return cast(_Fit, fit_anew)


def _fitted_attributes(estimator: Any) -> dict[str, Any]:
    attributes = vars(estimator).items()
    return {name: v for name, v in attributes if name.endswith("_") and not name.startswith("_")}


def saved(tag: str) -> Callable[[_Class], _Class]:
    """Let estimators store a dataclass, field by field, under a lasting tag.

    The class may then move or be renamed, so long as ``import skzi`` imports it; its tag may not
    change. A field that a file lacks takes its default. For other changes, give the class a static
    method ``_migrate(fields, saved_format)`` that edits an older format's fields in place.
    """

    def register(cls: _Class) -> _Class:
        # The same name is no conflict: the module was reloaded.
        if tag in _BUILDERS or _CLASS_OF_TAG.get(tag, cls).__qualname__ != cls.__qualname__:
            raise ValueError(f"The tag {tag!r} is taken.")
        if not dataclasses.is_dataclass(cls):
            raise TypeError(f"Only a dataclass can be saved, and {cls.__name__} is not one.")
        _CLASS_OF_TAG[tag], _TAG_OF_CLASS[cls] = cls, tag
        # For objects that are pickled on their own, as results are, and as 0.1.0 did with all.
        cls.__getstate__ = lambda item: _pack(_fields(item))  # type: ignore
        cls.__setstate__ = lambda item, state: _fill(item, _unpack(item, state))  # type: ignore
        return cls

    return register


def class_of(tag: str) -> type:
    """The class that records with this tag load as."""
    if tag not in _CLASS_OF_TAG:
        raise ValueError(
            f"The file holds a record with the unknown tag {tag!r}. If a newer skzi saved it, "
            "upgrade skzi. If the tag is your own, import the module that defines it first."
        )
    return _CLASS_OF_TAG[tag]


def _pack(attributes: dict[str, Any]) -> dict[str, Any]:
    return _Converter(_encode).convert_each(attributes) | {FORMAT_KEY: FORMAT}


def _unpack(owner: Any, state: dict[str, Any]) -> dict[str, Any]:
    saved_format = state.get(FORMAT_KEY, 0)
    if saved_format > FORMAT:
        raise ValueError(
            f"This {type(owner).__name__} was saved by a newer skzi, in format {saved_format}; "
            f"the installed one reads formats up to {FORMAT}. Upgrade skzi to load it."
        )
    if saved_format == 0:
        return state | {FORMAT_KEY: 0}
    return _Converter(functools.partial(_decode, saved_format)).convert_each(state)


def _constructor_defaults(cls: type) -> dict[str, Any]:
    defaults = {}
    # The bases count too: a user's subclass need not list the arguments that they gained.
    for base in reversed(cls.__mro__):
        if base.__module__.partition(".")[0] == "skzi" and "__init__" in vars(base):
            for name, parameter in inspect.signature(vars(base)["__init__"]).parameters.items():
                if parameter.default is not parameter.empty:
                    defaults[name] = parameter.default
    return defaults


def _fields(item: Any) -> dict[str, Any]:
    return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}


def _fill(item: Any, fields: dict[str, Any]) -> None:
    """Set a dataclass's fields. Those that it has lost stay, for an estimator's hook to read."""
    saved_format = fields.pop(FORMAT_KEY)
    if saved_format < FORMAT and hasattr(item, "_migrate"):
        item._migrate(fields, saved_format)
    for field in dataclasses.fields(item):
        if field.default is not dataclasses.MISSING:
            fields.setdefault(field.name, field.default)
        elif field.default_factory is not dataclasses.MISSING:
            fields.setdefault(field.name, field.default_factory())
    for name, value in fields.items():
        object.__setattr__(item, name, value)


def _all_atoms(values: Any) -> bool:
    return _ATOMS.issuperset(map(type, values))


class _Converter:
    """Converts the values within lists, tuples and dicts. What is shared stays shared.

    Any other value goes to ``convert_other(value, converter)``.
    """

    def __init__(self, convert_other: Callable[[Any, "_Converter"], Any]) -> None:
        self.convert_other = convert_other
        # By id, each value and its result. Holding the value keeps its id from being used again.
        self.seen: dict[int, tuple[Any, Any]] = {}

    def convert(self, value: Any) -> Any:
        kind = type(value)
        if kind in _ATOMS or (kind in (list, tuple) and _all_atoms(value)):
            return value
        if id(value) in self.seen:
            return self.seen[id(value)][1]
        # A list or dict is noted before it is filled, since it may hold itself.
        result: Any
        if kind is list:
            self.seen[id(value)] = value, (result := [])
            result.extend(map(self.convert, value))
        elif kind is dict and TAG not in value and _all_atoms(value):
            self.seen[id(value)] = value, (result := {})
            result.update(self.convert_each(value))
        elif kind is tuple:
            result = tuple(map(self.convert, value))
        else:
            result = self.convert_other(value, self)
        self.seen[id(value)] = value, result
        return result

    def convert_each(self, fields: dict[Any, Any]) -> dict[Any, Any]:
        return {name: self.convert(value) for name, value in fields.items()}


def _encode(value: Any, converter: _Converter) -> Any:
    """An object's record. One of an unknown kind is left to pickle."""
    parts = _take_apart(value)
    return value if parts is None else {TAG: parts[0]} | converter.convert_each(parts[1])


def _take_apart(value: Any) -> foreign.Parts | None:
    kind = type(value)
    if kind is dict:
        return "dict", {"keys": list(value), "values": list(value.values())}
    if kind in (set, frozenset) and not _all_atoms(value):
        return kind.__name__, {"items": list(value)}
    if kind is np.ndarray:
        is_plain = value.dtype != object or _all_atoms(value.flat)
        return None if is_plain else ("objects", {"items": list(value.flat), "shape": value.shape})
    if kind in _TAG_OF_CLASS:
        return _TAG_OF_CLASS[kind], _fields(value)
    return foreign.take_apart(value)


def _decode(saved_format: int, value: Any, converter: _Converter) -> Any:
    """The object that a record stands for."""
    if type(value) is not dict or TAG not in value:
        return value
    fields = converter.convert_each(value)
    tag = fields.pop(TAG)
    if tag in _BUILDERS:
        return _BUILDERS[tag](**fields)
    item: Any = object.__new__(class_of(tag))
    _fill(item, fields | {FORMAT_KEY: saved_format})
    return item


def _object_array(items: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "set": lambda items: set(items),
    "frozenset": lambda items: frozenset(items),
    "objects": _object_array,
    **foreign.BUILDERS,
}

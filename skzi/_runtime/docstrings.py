"""Fill shared descriptions into docstrings, so that each is written once and help() shows all.

An argument that a docstring leaves out takes its entry from the glossary, and so does an attribute
that it names without a text. An entry that begins "As for `other`." keeps its further sentences.
"""

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from . import glossary

_Class = TypeVar("_Class", bound=type)
_Function = TypeVar("_Function", bound=Callable[..., Any])

_HEADING = re.compile(r"\n\n(\w[\w ]*)\n-{3,}\n")
_ENTRY = re.compile(r"^(\S.*)((?:\n .*)*)", re.MULTILINE)
_REFERENCE = re.compile(r"\n +As for `[^`]+`[^.]*\. ?")


class Entry(NamedTuple):
    """One item of a numpydoc list: "names : kind", and below it the indented text."""

    names: str
    kind: str
    text: str

    def __str__(self) -> str:
        return f"{self.names}{' : ' * bool(self.kind)}{self.kind}{self.text}"


def described(cls: _Class) -> _Class:
    """Complete the docstrings of an estimator and of its public methods, inherited ones too."""
    options = dict(_entries(glossary.OPTIONS))
    # What a base class describes holds for its subclasses, before the glossary.
    for base in reversed([base for base in cls.__mro__[1:] if _is_ours(base)]):
        options |= _entries("\n".join(_sections(base)[1].values()))
    _complete(cls, options)
    arguments = _entries(glossary.ARGUMENTS)
    for method in public_methods(cls).values():
        # A method that only some estimators have is wrapped anew each time that it is looked up.
        _complete(inspect.unwrap(method, stop=_is_own), arguments)
    return cls


def described_like(source: Any) -> Callable[[_Function], _Function]:
    """Complete a function's docstring from that of another function or class."""

    def describe(function: _Function) -> _Function:
        _complete(function, _entries(_sections(source)[1].get("Parameters", "")))
        return function

    return describe


def described_function(function: _Function) -> _Function:
    """Complete a function's docstring from the glossary."""
    _complete(function, _entries(glossary.ARGUMENTS))
    return function


def public_methods(cls: type) -> dict[str, Callable[..., Any]]:
    """By name, those that skzi defines."""
    methods = inspect.getmembers(cls, inspect.isfunction)
    return {name: method for name, method in methods if name[0] != "_" and _is_ours(method)}


def _is_ours(item: Any) -> bool:
    return bool(item.__module__.partition(".")[0] == "skzi")


def _is_own(function: Any) -> bool:
    """Whether the code is skzi's, and not a wrapper that has taken over the module's name."""
    return bool(function.__globals__["__name__"].partition(".")[0] == "skzi")


def _complete(item: Any, shared: Mapping[str, Entry]) -> None:
    if not item.__doc__:  # as under python -OO
        return
    summary, sections = _sections(item)
    own = _entries(sections.pop("Parameters", ""))
    parameters = inspect.signature(item).parameters.values()
    entries = [_of_argument(each, own.get(each.name), shared.get(each.name)) for each in parameters]
    sections = {"Parameters": _listed(entries), **sections}
    if "Attributes" in sections:
        attributes = _entries(sections["Attributes"]).items()
        sections["Attributes"] = _listed([e if e.text else shared[name] for name, e in attributes])
    headed = (f"{title}\n{'-' * len(title)}\n{body}" for title, body in sections.items() if body)
    item.__doc__ = "\n\n".join([summary, *headed])


def _of_argument(
    parameter: inspect.Parameter, own: Entry | None, shared: Entry | None
) -> Entry | None:
    """The docstring's own entry, or else the shared one with this signature's default."""
    reference = own and _REFERENCE.match(own.text)
    if shared is None or (own and not reference):
        return own
    kind = re.sub(", (default=.*|optional)", "", shared.kind)
    if parameter.default is not parameter.empty:
        kind += f", default={parameter.default!r}".replace("'", '"')
    further = own.text[reference.end() :].strip() if own and reference else ""
    return Entry(parameter.name, kind, shared.text + (f"\n    {further}" if further else ""))


def _sections(item: Any) -> tuple[str, dict[str, str]]:
    """A docstring's opening, and its sections by title."""
    summary, *rest = _HEADING.split(inspect.cleandoc(item.__doc__ or ""))
    return summary, dict(zip(rest[::2], rest[1::2], strict=True))


@functools.cache
def _entries(section: str) -> Mapping[str, Entry]:
    """By each name that it describes, an entry."""
    entries: dict[str, Entry] = {}
    for head, text in _ENTRY.findall(section):
        names, _, kind = head.partition(" : ")
        entries |= {name.strip("* "): Entry(names, kind, text) for name in names.split(",")}
    return entries


def _listed(entries: list[Any]) -> str:
    return "\n".join(str(entry) for entry in dict.fromkeys(entries) if entry)

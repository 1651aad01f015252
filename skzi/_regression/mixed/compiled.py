"""The names of `kernels`, fetched on first use, so that importing skzi does not import Numba."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    from . import kernels

    globals()[name] = getattr(kernels, name)
    return globals()[name]

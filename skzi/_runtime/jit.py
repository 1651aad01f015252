"""The one way kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(func: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with Numba, cached and without the GIL; use bare or with Numba's options."""
    if func is None:
        return lambda f: kernel(f, **options)
    try:
        return numba.njit(cache=True, nogil=True, **options)(func)
    except RuntimeError:
        # Neither the package folder nor the user's cache folder is writable.
        return numba.njit(nogil=True, **options)(func)

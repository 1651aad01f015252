"""The one way kernels are compiled."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from .cache import PACKAGE, cache_folder

_CONFIG: Any = numba.config
_SETTING_LOCK = threading.Lock()


def kernel(func: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with Numba, cached and without the GIL; use bare or with Numba's options."""
    if func is None:
        return lambda f: kernel(f, **options)
    options = {"nogil": True, **options}
    # The cache's key covers our own files alone.
    if Path(func.__code__.co_filename).resolve().is_relative_to(PACKAGE):
        cached = _cached(func, options)
        if cached is not None:
            return cached
    return numba.njit(**options)(func)


def _cached(func: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The kernel with a cache in our folder, or None if that cannot be had."""
    with _SETTING_LOCK:
        users_setting = _CONFIG.CACHE_DIR
        folder = cache_folder(users_setting)
        if folder is None:
            return None
        # Numba reads this setting once, as it decorates, so other packages keep theirs.
        _CONFIG.CACHE_DIR = str(folder)
        try:
            compiled = numba.njit(cache=True, **options)(func)
        except RuntimeError:
            return None
        finally:
            _CONFIG.CACHE_DIR = users_setting
    if _CONFIG.DISABLE_JIT:
        return compiled
    # Numba can be told to look elsewhere, where it would miss a change in a called kernel.
    return compiled if Path(compiled.stats.cache_path).is_relative_to(folder) else None

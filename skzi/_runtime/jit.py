"""The one way kernels are compiled, and the folders that keep them.

Numba builds called kernels and global constants into a kernel, yet checks only the kernel's own
file for changes. So a module's kernels are kept in a folder that is named after all that the module
imports. It lies outside the package, since pip leaves behind the files that it did not install.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from numbers import Number
from pathlib import Path
from typing import Any

import numba
import numpy as np

_PACKAGE = __name__.partition(".")[0]
_CONFIG: Any = numba.config
_SETTING_LOCK = threading.Lock()
# Folders that are kept for one module, by last use. Several installations may share them.
_KEPT = 10


def kernel(func: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with Numba, cached and without the GIL; use bare or with Numba's options."""
    if func is None:
        return lambda f: kernel(f, **options)
    options = {"nogil": True, **options}
    return _cached(func, options) or numba.njit(**options)(func)


def _cached(func: Callable[..., Any], options: dict[str, Any]) -> Any:
    """The kernel with a cache in our folder, or None if that cannot be had."""
    if _CONFIG.DISABLE_JIT or not _is_ours(func.__module__):
        return None
    with _SETTING_LOCK:
        users_setting = _CONFIG.CACHE_DIR
        folder = _folder(func.__module__, users_setting)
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
    # Numba can be told to look elsewhere, where it would miss a change in a called kernel.
    return compiled if Path(compiled.stats.cache_path).is_relative_to(folder) else None


@functools.cache
def _folder(module: str, numba_cache_dir: str) -> Path | None:
    """A writable folder for this version of a module's kernels, or None if there is none."""
    for root in _roots(numba_cache_dir):
        try:
            version = hashlib.sha256(b"\0".join(_contents(sys.modules[module], set())))
            folder = root / "skzi" / module / version.hexdigest()[:16]
            is_new = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # Another process may be tidying too, and files may belong to another user.
        with contextlib.suppress(OSError):
            os.utime(folder)
            if is_new:
                _remove_old_code(folder.parent)
        return folder
    return None


def _contents(value: Any, seen: set[str]) -> Iterator[bytes]:
    """A constant's value. For code of ours, its module's file and the contents of its globals."""
    if isinstance(value, Number | np.generic | str):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.tolist())).encode()
    elif isinstance(value, set | frozenset):
        yield from sorted(_contents(tuple(value), seen))
    elif isinstance(value, tuple):
        for item in value:
            yield from _contents(item, seen)
    home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
    if _is_ours(home) and home not in seen:
        seen.add(home)
        yield Path(inspect.getfile(sys.modules[home])).read_bytes()
        yield from _contents(tuple(vars(sys.modules[home]).values()), seen)


def _is_ours(module: Any) -> bool:
    return str(module).partition(".")[0] == _PACKAGE


def _roots(numba_cache_dir: str) -> Iterator[Path]:
    """The user's choice for Numba, then the system's place for a user's caches."""
    if numba_cache_dir:
        yield Path(numba_cache_dir).absolute()
    variable, default = {
        "win32": ("LOCALAPPDATA", "~/AppData/Local"),
        "darwin": ("XDG_CACHE_HOME", "~/Library/Caches"),
    }.get(sys.platform, ("XDG_CACHE_HOME", "~/.cache"))
    root = Path(os.path.expanduser(os.environ.get(variable) or default))
    if root.is_absolute():  # not so for a user without a home
        yield root


def _remove_old_code(versions: Path) -> None:
    # A process that still uses a removed folder only compiles again.
    for folder in sorted(versions.iterdir(), key=os.path.getmtime)[:-_KEPT]:
        shutil.rmtree(folder, ignore_errors=True)
    # Release 0.1.0 cached its kernels in the package, where they would outlast an uninstall.
    for path in list(Path(__file__).parents[1].rglob("__pycache__/*.nb[ic]")):
        path.unlink()

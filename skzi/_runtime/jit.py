"""The one way kernels are compiled, and the folders that keep them.

Numba builds called kernels and global constants into a kernel, yet checks only the kernel's own
file for changes. So a module's kernels are kept in a folder that is named after all that the module
imports. It lies outside the package, since pip leaves behind the files that it did not install.
"""

import contextlib
import functools
import gc
import hashlib
import inspect
import multiprocessing
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from numbers import Number
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import lower_builtin, type_callable
from tqdm import tqdm

_PACKAGE = __name__.partition(".")[0]
_CONFIG: Any = numba.config
_SETTING_LOCK = threading.Lock()
# Folders that are kept for one module, by last use. Several installations may share them.
_KEPT = 10
# Seconds of compiling, over all kernels, that need no explanation.
_MOMENT = 0.5
# Numba's options for a kernel that makes no array and leaves division by zero unchecked. It
# compiles sooner, as it counts no references. It may take slices, but not return or assign them,
# and would never free a random generator that Python hands it. Compiled code also spells out what
# np.clip or a slice's assignment would say in one line, as those take long to compile.
IN_PLACE: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_rewrites": True}


def kernel(func: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with Numba, cached and without the GIL; use bare or with Numba's options."""
    if func is None:
        return lambda f: kernel(f, **options)
    options = {"nogil": True, "no_cfunc_wrapper": True, **options}
    return _cached(func, options) or numba.njit(**options)(func)


def subroutine(func: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile, `IN_PLACE`, as a part of the kernels that call it. To Python it stays Python.

    This spares the code that unpacks Python's arguments, which is often longer than the function.
    """
    if func is None:
        return lambda f: subroutine(f, **options)
    # Left unset, fastmath would be that of whichever caller happens to be compiled first.
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options = {**IN_PLACE, **unwrapped, "fastmath": False, **options}
    compiled = numba.njit(**options)(func)
    if not _CONFIG.DISABLE_JIT:
        # Numba asks a global for its type in this way, and the type only refers weakly to the code.
        vars(func).update(_numba_type_=numba.typeof(compiled), _compiled=compiled)
    return func


def keep_short() -> None:
    """Call this first in compiled code whose loops are short, or would not gain from vectors.

    The compiler then neither unrolls its loops nor copies long subroutines into it. Either makes
    the code several times longer, and it is optimised anew within every caller.
    """


@type_callable(keep_short)
def _type_keep_short(context: Any) -> Any:
    return lambda: numba.void


@lower_builtin(keep_short)
def _compile_keep_short(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()


class _Compilations(event.Listener):
    """Says once, on a terminal, why the user is waiting. Loading from the cache is no event.

    Numba compiles under a lock, so the events come one at a time, nested as the calls are.
    """

    def __init__(self) -> None:
        self.depth, self.seconds, self.has_told = 0, 0.0, False

    def on_start(self, compilation: Any) -> None:
        if not _is_ours(compilation.data["dispatcher"].py_func.__module__):
            return
        self.depth += 1
        if self.depth == 1:
            self.start, self.was_collecting = time.monotonic(), gc.isenabled()
            # The compiler's many small objects would set off searches of all the process's objects.
            gc.disable()
            self.timer = threading.Timer(_MOMENT - self.seconds, self._tell)
            if not self.has_told and _is_watched():
                self.timer.start()

    def on_end(self, compilation: Any) -> None:
        if not _is_ours(compilation.data["dispatcher"].py_func.__module__):
            return
        self.depth -= 1
        if self.depth == 0:
            self.timer.cancel()
            self.seconds += time.monotonic() - self.start
            if self.was_collecting:
                gc.enable()

    def _tell(self) -> None:
        self.has_told = True
        line = "skzi: compiling for first use, which takes some seconds."
        # Unlike print, this keeps clear of a progress bar.
        tqdm.write(line, sys.stderr, nolock=True)


event.register("numba:compile", _Compilations())


def _is_watched() -> bool:
    """Whether this is the user's own process, and no worker, with a terminal for its errors."""
    try:
        return sys.stderr.isatty() and multiprocessing.current_process().name == "MainProcess"
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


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
    # Kernels that Numba has cached in the package itself are never used, and outlast an uninstall.
    for path in list(Path(__file__).parents[1].rglob("__pycache__/*.nb[ic]")):
        path.unlink()

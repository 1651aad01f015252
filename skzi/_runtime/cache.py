"""The folder of compiled kernels.

Numba builds called kernels and global constants into a kernel, yet checks only the kernel's own
file for changes. So each version of all kernel sources gets a folder to itself. It lies outside
the package, since pip leaves behind the files that it did not install.
"""

import contextlib
import functools
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .sources import kernel_sources

PACKAGE = Path(__file__).resolve().parents[1]

# Folders that are kept, by last use: of one installation, and of all together.
_KEPT_HERE = 3
_KEPT_IN_ALL = 20
_DIGITS = 12


@functools.cache
def cache_folder(numba_cache_dir: str) -> Path | None:
    """A writable folder for this version of the kernels, or None if there is none."""
    sources = kernel_sources(PACKAGE)
    if not sources:
        # Run from an archive, or without sources: nothing would tell one version from the next.
        return None
    # Installations are kept apart, so that a busy checkout does not push the others out.
    installation = _digest(os.fsencode(PACKAGE))
    version = _digest(repr(sorted(sources.items())).encode())
    for root in _roots(numba_cache_dir):
        folder = root / "skzi" / f"{installation}-{version}"
        try:
            is_new = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # Another process may be tidying too, and files may belong to another user.
        with contextlib.suppress(OSError):
            os.utime(folder)
            if is_new:
                _remove_least_used(folder.parent, installation)
                _remove_from_package()
        return folder
    return None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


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


def _remove_least_used(root: Path, installation: str) -> None:
    """A process that still uses a removed folder only compiles again."""
    digits = "[0-9a-f]" * _DIGITS
    for prefix, kept in (installation, _KEPT_HERE), (digits, _KEPT_IN_ALL):
        folders = sorted(root.glob(f"{prefix}-{digits}"), key=os.path.getmtime)
        for folder in folders[:-kept]:
            shutil.rmtree(folder, ignore_errors=True)


def _remove_from_package() -> None:
    """Release 0.1.0 cached its kernels in the package, where they would outlast an uninstall."""
    for cache in list(PACKAGE.rglob("__pycache__")):
        for path in cache.glob("*.nb[ic]"):
            path.unlink()

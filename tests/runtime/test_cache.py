"""Compiled kernels are reused until a source that they depend on changes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from skzi._runtime import cache
from skzi._runtime.sources import kernel_sources

KERNEL = "from ._runtime.jit import kernel\n"
FILES = {
    "__init__.py": "",
    "outer.py": KERNEL + "from .inner import inner\nfrom .report import show\n"
    "@kernel\ndef outer(x): return inner(x) + 1\ndef plain(): return show()\n",
    "inner.py": KERNEL + "from . import limits\n@kernel\ndef inner(x): return limits.SCALE * x\n",
    "limits.py": "from .base import unit\nSCALE = 10 * unit()\n",
    "base.py": "from .root import ONE\nfrom .report import show\n"
    "def unit(): return ONE\ndef other(): return show()\n",
    "root.py": "ONE = 1\n",
    "report.py": "def show(): return 1\n",
}
PROGRAM = """
import numba
before = numba.config.CACHE_DIR
from small.outer import outer
print(outer(1), "cached" if outer.stats.cache_hits else "compiled")
assert numba.config.CACHE_DIR == before
"""


@pytest.fixture
def package(tmp_path):
    """A small package that compiles as ours does."""
    package = tmp_path / "site" / "small"
    (package / "_runtime").mkdir(parents=True)
    for name in "__init__.py", "jit.py", "cache.py", "sources.py":
        shutil.copy(cache.PACKAGE / "_runtime" / name, package / "_runtime")
    for name, text in FILES.items():
        (package / name).write_text(text)
    return package


def run(package, **variables):
    home = str(package.parents[1] / "user")
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    env |= {"XDG_CACHE_HOME": home, "LOCALAPPDATA": home, **variables}
    command = [sys.executable, "-B", "-c", PROGRAM]
    return subprocess.check_output(command, cwd=package.parent, env=env, text=True).strip()


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def compiled_files(folder):
    return list(folder.rglob("*.nb[ic]"))


def test_an_upgrade_never_runs_old_code(package, tmp_path):
    left_by_first_release = package / "__pycache__" / "outer.outer-4.py311.nbi"
    left_by_first_release.parent.mkdir()
    left_by_first_release.touch()
    assert run(package) == "11 compiled"
    edit(package / "report.py", "1", "2")
    assert run(package) == "11 cached"
    edit(package / "inner.py", "* x", "* x * 2")
    assert run(package) == "21 compiled"
    edit(package / "root.py", "1", "3")
    assert run(package) == "61 compiled"
    assert compiled_files(tmp_path / "user" / "skzi") and not compiled_files(package)


def test_numbas_folder_is_used(package, tmp_path):
    assert run(package, NUMBA_CACHE_DIR=str(tmp_path / "chosen")) == "11 compiled"
    assert compiled_files(tmp_path / "chosen") and not (tmp_path / "user").exists()


def test_kernels_run_without_a_writable_folder(package, tmp_path):
    (tmp_path / "user").touch()
    assert run(package, NUMBA_CACHE_DIR=str(tmp_path / "user")) == "11 compiled"
    assert not compiled_files(tmp_path)


def test_only_files_that_kernels_depend_on_count(package):
    ours = {name for name in kernel_sources(package) if not name.startswith("_runtime")}
    assert ours == {"outer.py", "inner.py", "limits.py", "base.py", "root.py"}


def test_every_kernel_of_the_package_counts():
    files = {path for path in cache.PACKAGE.rglob("*.py") if b"\n@kernel" in path.read_bytes()}
    sources = {cache.PACKAGE / name for name in kernel_sources(cache.PACKAGE)}
    assert files and files <= sources
    assert cache.PACKAGE / "__init__.py" not in sources


def test_old_folders_are_removed(package, tmp_path, monkeypatch):
    root = tmp_path / "chosen"
    (root / "skzi" / "notes").mkdir(parents=True)
    used = []

    def use(installation):
        monkeypatch.setattr(cache, "PACKAGE", Path(installation))
        used.append(cache.cache_folder.__wrapped__(str(root)))
        os.utime(used[-1], (len(used), len(used)))

    use(shutil.copytree(package, tmp_path / "quiet"))
    for version in range(25):
        (package / "root.py").write_text(f"ONE = {version}")
        use(package)
    assert [folder for folder in used if folder.exists()] == [used[0], *used[-3:]]
    for number in range(25):
        use(shutil.copytree(package, tmp_path / f"copy{number}"))
    assert set((root / "skzi").iterdir()) == {root / "skzi" / "notes", *used[-20:]}

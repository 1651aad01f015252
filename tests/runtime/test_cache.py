"""Compiled kernels are reused until a source that they depend on changes, and say so if not."""

import os
import shutil
import subprocess
import sys

import pytest

from skzi._runtime import jit

KERNEL = "from ._runtime.jit import kernel, subroutine\n"
FILES = {
    "__init__.py": "",
    "outer.py": KERNEL + "from .inner import inner\nfrom .table import FAST, STEPS\n"
    "@kernel(fastmath=FAST)\ndef outer(x): return inner(x) + STEPS[0]\n",
    "inner.py": KERNEL
    + "from . import limits\n@subroutine\ndef inner(x): return limits.SCALE * x\n",
    "limits.py": "from .base import unit\nSCALE = 10 * unit()\n",
    "base.py": "from .root import ONE\ndef unit(): return ONE\n",
    "root.py": "ONE = 1\n",
    "table.py": "import numpy as np\nSTEPS = np.array([1])\nUNUSED = 5\nFAST = {'nnan', 'nsz'}\n",
}
PROGRAM = """
import gc, numba
before = numba.config.CACHE_DIR
from small.outer import outer
print(outer(1), "cached" if outer.stats.cache_hits else "compiled")
assert numba.config.CACHE_DIR == before and gc.isenabled()
"""


@pytest.fixture
def package(tmp_path):
    """A small package that compiles as ours does."""
    package = tmp_path / "site" / "small"
    (package / "_runtime").mkdir(parents=True)
    shutil.copy(jit.__file__, package / "_runtime")
    for name, text in FILES.items():
        (package / name).write_text(text)
    return package


def run(package, program=PROGRAM, stderr=None, **variables):
    home = str(package.parents[1] / "user")
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    env |= {"XDG_CACHE_HOME": home, "LOCALAPPDATA": home, **variables}
    command = [sys.executable, "-B", "-c", program]
    return (
        subprocess.check_output(command, cwd=package.parent, env=env, stderr=stderr)
        .decode()
        .strip()
    )


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def compiled_files(folder):
    return list(folder.rglob("*.nb[ic]"))


def test_an_upgrade_never_runs_old_code(package, tmp_path):
    left_in_package = package / "__pycache__" / "outer.outer-4.py311.nbi"
    left_in_package.parent.mkdir()
    left_in_package.touch()
    assert run(package) == "11 compiled"
    edit(package / "table.py", "5", "6")
    assert run(package) == "11 cached"
    edit(package / "inner.py", "* x", "* x * 2")
    assert run(package) == "21 compiled"
    edit(package / "root.py", "1", "3")
    assert run(package) == "61 compiled"
    edit(package / "table.py", "[1]", "[2]")
    assert run(package) == "62 compiled"
    edit(package / "table.py", "nsz", "arcp")
    assert run(package) == "62 compiled"
    assert compiled_files(tmp_path / "user" / "skzi") and not compiled_files(package)


def test_numbas_folder_is_used(package, tmp_path):
    assert run(package, NUMBA_CACHE_DIR=str(tmp_path / "chosen")) == "11 compiled"
    assert compiled_files(tmp_path / "chosen") and not (tmp_path / "user").exists()


def test_kernels_run_without_a_writable_folder(package, tmp_path):
    (tmp_path / "user").touch()
    assert run(package, NUMBA_CACHE_DIR=str(tmp_path / "user")) == "11 compiled"
    assert not compiled_files(tmp_path)


def on_a_terminal(package, program):
    """What the program writes to its standard error, which is a terminal."""
    screen, terminal = os.openpty()
    run(package, program, terminal)
    os.write(terminal, b"end")
    shown = b""
    while not shown.endswith(b"end"):
        shown += os.read(screen, 1000)
    os.close(screen)
    os.close(terminal)
    return shown.decode().removesuffix("end")


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_only_the_user_s_terminal_hears_of_a_long_compilation(package, tmp_path):
    def program(moment, call):
        # Each type of argument is compiled by itself.
        return (
            "from small._runtime import jit\nfrom small.outer import outer\n"
            f"import multiprocessing, numba\njit._MOMENT = {moment}\n{call}"
        )

    both = program(0, "outer(1), outer(1.0)")
    (line,) = on_a_terminal(package, both).splitlines()
    assert line.startswith("skzi: compiling")
    cached_or_not_ours = f"{both}, numba.njit(lambda: 1)()"
    worker = "multiprocessing.get_context('fork').Process(target=outer, args=[1j]).start()"
    short = "jit._MOMENT = 1000; outer(True)"
    assert not on_a_terminal(package, f"{cached_or_not_ours}\n{worker}\n{short}")
    with open(tmp_path / "errors", "w") as errors:
        run(package, program(0, "outer(numba.float32(1))"), errors)
    assert not (tmp_path / "errors").read_text()


def test_old_folders_are_removed(tmp_path, monkeypatch):
    used = []
    for version in range(15):
        monkeypatch.setattr(jit, "VERSION", version, raising=False)
        used.append(jit._folder.__wrapped__(jit.__name__, str(tmp_path)))
        os.utime(used[-1], (version, version))
    assert set(used[0].parent.iterdir()) == set(used[-10:])
